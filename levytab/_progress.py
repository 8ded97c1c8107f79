"""Progress bars for work that turns out to be long."""

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_hidden = ContextVar("hidden", default=False)


class _Hidden(contextlib.nullcontext[Any]):
    """Stands in for a bar that nobody would see, and saves importing tqdm."""

    disable = True

    def __enter__(self) -> "_Hidden":
        return self

    def update(self, amount: float) -> None:
        pass


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """For a part of some larger work, which has its own bar."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


def is_wanted(show: bool | None) -> bool:
    """Whether the user may be told how the work goes."""
    return not _hidden.get() if show is None else show


def bar(label: str, total: float | None, show: bool | None, unit: str = "rows") -> Any:
    """By default the bar appears after a second, and only in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not (is_wanted(show) and (watched or show)):
        return _Hidden()
    from tqdm import tqdm

    counted = "{desc}: {n_fmt} " + unit + " [{elapsed}]"
    measured = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(
        desc=label,
        total=total,
        delay=0 if show else 1,
        leave=False,
        smoothing=0,
        bar_format=counted if total is None else measured,
    )
