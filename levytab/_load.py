"""Opens any stored table or result."""

from typing import Any

from levytab import _archive
from levytab._results.exits import Exits
from levytab._results.paths import Paths
from levytab._results.run import Run
from levytab._results.summary import Summary
from levytab._table.table import Table


def _fit(meta: dict[str, Any], arrays: dict[str, Any]) -> Any:
    from levytab._fit.result import Fit  # it needs SciPy

    return Fit._restore(meta, arrays)


_READERS: dict[str, _archive.Reader[Any]] = {
    "table": Table._restore,
    "planar-table": Table._restore,
    "langevin-table": Table._restore,
    "driven-table": Table._restore,
    "run": Run._restore,
    "exits": Exits._restore,
    "paths": Paths._restore,
    "summary": Summary._restore,
    "fit": _fit,
}


def load(path: _archive.PathLike) -> Any:
    """The table, the result or the fit that was saved to `path`. Nothing is unpickled."""
    return _archive.read(path, _READERS)


def load_kind(path: _archive.PathLike, kind: str) -> Any:
    return _archive.read(
        path, {name: read for name, read in _READERS.items() if name.endswith(kind)}
    )
