"""Progress bars and forecasts for work that turns out to be long."""

import contextlib
import logging
import math
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

LONG = 60.0  # seconds, beyond which work gets a forecast
_UNITS = (86400 * 365, "years"), (86400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds")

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


def forecast(work: str, seconds: float, remedies: list[str]) -> None:
    """`work` ends in words such as "will take about"."""
    unit, name = next((pair for pair in _UNITS if seconds >= 2 * pair[0]), _UNITS[-1])
    amount = round(seconds / unit, 1 - math.floor(math.log10(seconds / unit)))
    message = f"levytab: {work} {amount:g} {name}. To shorten it, {'; or '.join(remedies)}"
    logging.getLogger("levytab").warning(message)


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
