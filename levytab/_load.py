"""Opens any stored table or result."""

from typing import Any

from levytab import _archive
from levytab._results.exits import Exits
from levytab._results.paths import Paths
from levytab._results.run import Run
from levytab._results.summary import Summary
from levytab._table.table import Table

_READERS: dict[str, _archive.Reader[Any]] = {
    "table": Table._restore,
    "planar-table": Table._restore,
    "langevin-table": Table._restore,
    "driven-table": Table._restore,
    "run": Run._restore,
    "exits": Exits._restore,
    "paths": Paths._restore,
    "summary": Summary._restore,
}


def load(path: _archive.PathLike) -> Any:
    """The Table, Run, Exits, Paths or Summary that was saved to `path`. Nothing is unpickled."""
    return _archive.read(path, _READERS)


def load_kind(path: _archive.PathLike, kind: str) -> Any:
    return _archive.read(
        path, {name: read for name, read in _READERS.items() if name.endswith(kind)}
    )
