"""How far beyond each end of an interval walkers land."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from levytab._checks import Array
from levytab._plots import names
from levytab._results.exits import Exits
from levytab._results.samples import Z95

if TYPE_CHECKING:
    from levytab._solver.exit_solution import ExitSolution

_RAREST = 1e-4  # probability, down to which a solved curve is drawn


def overshoot(result: "Exits | ExitSolution", ax: Axes, exact: "ExitSolution | None") -> None:
    """For each side, the probability to land further past it than a distance."""
    for source in filter(None, (result, exact)):
        if source.splitting().ndim > 1:
            raise ValueError("the solution has several starts; solve for one x0 to plot it")
    distances = _distances(result)
    values, errors = result.overshoot(distances), result.error.overshoot(distances)
    used = values[:, 0] > 0
    for side in np.flatnonzero(used):
        value, spread = values[side], Z95 * errors[side]
        label = names.of(result, f"past {result.interval[side]:g}")
        (line,) = ax.plot(distances, value, linewidth=2, label=label)
        band = value - spread, value + spread
        ax.fill_between(distances, *band, color=line.get_color(), alpha=0.25, linewidth=0)
    if exact is not None:
        solved = exact.overshoot(distances)[used].T
        ax.plot(distances, solved, color="black", linewidth=0.7, label=names.SOLVED)
    least = 1 / result.paths if isinstance(result, Exits) else _RAREST
    ax.set(xscale="log", yscale="log", ylim=(least, 1.2))


def _distances(result: "Exits | ExitSolution") -> Array:
    """From where most overshoots are longer, to where hardly any is."""
    trial = np.geomspace(1e-30, 1e30, 241)
    longer = result.overshoot(trial).sum(axis=0)
    least = min(10 / result.paths, 0.1) if isinstance(result, Exits) else _RAREST
    last = int(np.argmax(np.append(longer[:-1] < least, True)))
    median = int(np.argmax(longer < 0.5))
    first = max(int(np.argmax(longer < 0.95)) - 1, median - 8, 0)
    return np.geomspace(trial[first], trial[last], 100)
