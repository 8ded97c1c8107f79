"""What a legend calls a simulated curve and a solved one."""

from levytab._results.exits import Exits
from levytab._results.paths import Paths
from levytab._results.run import Run
from levytab._results.summary import Summary

SOLVED = "master equation"


def time(t: float) -> str:
    """The stationary state stands at an infinite time."""
    return f"$t$ = {t:g}" if t < float("inf") else "stationary"


def of(result: object, detail: str | None = None) -> str | None:
    """The label of a result's curve. `detail` tells it from the result's other curves."""
    if not isinstance(result, Run | Summary | Exits | Paths):
        return detail
    return f"simulation, {detail}" if detail else "simulation"
