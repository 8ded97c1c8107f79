"""Matplotlib pictures of results. Each function draws on `ax`, or on a new one, and returns it.

A simulation is drawn in colour, with a 95 % band. A solution given as `exact` is drawn over it
as thin black lines. If it is the law of x mod period, the run is wrapped too, and the axis says so.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._plots import exits as landings
from levytab._plots import grids, maps, names, wrapping
from levytab._process.langevin import Langevin
from levytab._process.process import Process
from levytab._process.resetting import is_plain
from levytab._results.exits import Exits
from levytab._results.paths import Paths
from levytab._results.run import Run
from levytab._results.samples import Z95
from levytab._results.statistics import index_of
from levytab._survey.outline import outline

if TYPE_CHECKING:
    from levytab._fit.result import Fit
    from levytab._solver.exit_solution import ExitSolution
    from levytab._solver.solution import Solution
    from levytab._solver.steady.result import Stationary

__all__ = [
    "cdf",
    "density",
    "exits",
    "fit",
    "half_width",
    "landscape",
    "moment",
    "overshoot",
    "paths",
    "survival",
]

T = TypeVar("T")

_EXACT: dict[str, Any] = {"color": "black", "linewidth": 0.7, "zorder": 3, "label": names.SOLVED}
_TARGET: dict[str, Any] = {"color": "0.35", "linewidth": 1.2, "linestyle": (0, (1, 2)), "zorder": 4}
_MAKERS = {
    "Process": "Process(...)",
    "Langevin": "Langevin(...)",
    "Run": "simulate",
    "Summary": "accumulate",
    "Solution": "solve",
    "Paths": "sample_paths",
    "Exits": "first_passage",
    "ExitSolution": "solve_exits",
    "Fit": "fit",
}
_MOST_CURVES = 6


def landscape(process: Process | Langevin, ax: Axes | None = None, *, domain: Any = None) -> Axes:
    """Φ or U with its samples and walls, and ρ* on a second axis: what levytab has understood."""
    if not is_plain(process):
        raise ValueError(
            "this plot draws a landscape at rest; leave out the t, switches and resets"
        )
    if _given("process", process, "Process", "Langevin").dim == 2:
        assert isinstance(process, Process)
        maps.landscape(process, ax := _axes(ax), domain)
        return _finish(ax, "$x$", "$y$")
    if isinstance(process, Langevin):
        from levytab._solver.langevin.outline import outline as of_force

        x, phi, density = of_force(process, domain)
        name, unit, curve = "$U$", "", process._curve if process._given == "potential" else None
    else:
        x, phi, density = outline(process, domain)
        name, unit, curve = r"$\Phi$", " (energy over $kT$)", process._phi
    ax = _axes(ax)
    ax.plot(x, np.where(np.isfinite(phi), phi, np.nan), linewidth=2, label=name)
    walls = phi == np.inf
    if walls.any():
        full_height = ax.get_xaxis_transform()
        ax.fill_between(x, 0, 1, walls, label="wall", transform=full_height, color="0.85", lw=0)
    if curve is not None and curve.sampled and curve.hints.size <= 300:
        ax.plot(curve.hints, curve(curve.hints), "k.", markersize=4, label="samples")
    if density is not None:
        beside = ax.twinx()
        beside.plot(x, density, **_TARGET)
        beside.set(ylabel=r"$\rho_*$", ylim=(0, None))
        ax.plot([], [], label=r"$\rho_*$", **_TARGET)
    _finish(ax, "$x$", name + unit, boxed=True).set_xlim(x[0], x[-1])
    return ax


def density(
    result: "Run | Solution | Stationary",
    ax: Axes | None = None,
    *,
    times: ArrayLike | None = None,
    x: ArrayLike | None = None,
    exact: "Solution | Stationary | None" = None,
) -> Axes:
    """ρ(x, t) at `times` (by default up to six of the result's), and ρ* if there is one.

    The points `x` are the centres of the bins. By default each curve gets the widest bins that
    still show its highest peak. `exact` is drawn on a fine grid of its own. It leaves out walkers
    that are still at a point start, which make a spike in one bin.

    In the plane it is a map at one time, by default the last, under the contours of ρ*. `x` is then
    a pair of centres, along x and along y.
    """
    result, exact = _in_time(result, exact)
    chosen = _chosen(result, times)
    (result, name), ax = _alike(result, exact), _axes(ax)
    if result.dim == 2:
        if times is not None and len(chosen) > 1:
            raise ValueError("a map shows one time; give one, and draw each on an ax of its own")
        at = 0 if exact is None else index_of("t", result.times[chosen[-1]], exact)
        maps.density(result, ax, chosen[-1], x, exact, at)
        return _finish(ax, "$x$", "$y$", boxed=True)
    span = grids.span(result, chosen) if x is None else _checks.increasing("x", x)
    places = [grids.bins(result, i, span) if x is None else span for i in chosen]

    def read(source: Any, at: Array) -> Array:
        return source.density(at, float(np.diff(at).mean()) if isinstance(result, Run) else None)

    _profiles(ax, result, chosen, places, read)
    if exact is not None:
        _solved_profiles(ax, exact, result.times[chosen], span, exact.density)
    if result._target is not None and result.period is None:
        fine = grids.with_features(span, result._target.x)
        ax.plot(fine, result._target.density(fine), label=r"$\rho_*$", **_TARGET)
    ax.set_ylim(bottom=0)
    _finish(ax, f"${name}$", r"$\rho(x, t)$").set_xlim(span[0], span[-1])
    return ax


def cdf(
    result: "Run | Solution | Stationary",
    ax: Axes | None = None,
    *,
    times: ArrayLike | None = None,
    x: ArrayLike | None = None,
    exact: "Solution | Stationary | None" = None,
) -> Axes:
    """The CDF at `times`, and that of ρ* if there is one."""
    result, exact = _in_time(result, exact)
    chosen = _chosen(result, times)
    (result, name), ax = _alike(result, exact), _axes(ax)
    result._description.check_line()
    x = grids.with_features(grids.span(result, chosen), np.empty(0)) if x is None else x
    x = _checks.increasing("x", x)
    _profiles(ax, result, chosen, [x] * len(chosen), lambda source, at: source.cdf(at))
    if exact is not None:
        _solved_profiles(ax, exact, result.times[chosen], x, exact.cdf)
    if result._target is not None and result.period is None:
        fine = grids.with_features(x, result._target.x)
        ax.plot(fine, result._target.cdf(fine), label=r"$\rho_*$", **_TARGET)
    return _finish(ax, f"${name}$", rf"$P({name.replace('x', 'X_t')} \leq x)$")


def moment(
    result: Any,
    order: int = 2,
    ax: Axes | None = None,
    *,
    exact: "Solution | None" = None,
    label: str | None = None,
) -> Axes:
    """⟨x^order⟩ over time, for a Run, a Summary or a Solution."""
    _given("result", result, "Run", "Summary", "Solution")._description.check_line()
    (result, name), ax = _alike(result, exact), _axes(ax)
    label = names.of(result) if label is None else label
    _band(ax, result.times, result.moment(order), result.error.moment(order), label)
    if exact is not None:
        ax.plot(exact.times, exact.moment(order), **_EXACT)
    if order != 1:
        name = f"x^{{{order}}}" if name == "x" else f"({name})^{{{order}}}"
    return _finish(ax, "$t$", rf"$\langle {name} \rangle$")


def half_width(
    result: "Run | Solution",
    ax: Axes | None = None,
    *,
    exact: "Solution | None" = None,
    label: str | None = None,
) -> Axes:
    """The half-width at half maximum over time."""
    _given("result", result, "Run", "Solution")
    (result, name), ax = _alike(result, exact), _axes(ax)
    label = names.of(result) if label is None else label
    _band(ax, result.times, result.half_width(), result.error.half_width(), label)
    if exact is not None:
        ax.plot(exact.times, exact.half_width(), **_EXACT)
    return _finish(ax, "$t$", "half-width at half maximum" + f" of ${name}$" * (name != "x"))


def paths(result: Paths, ax: Axes | None = None) -> Axes:
    """Sample paths, drawn as steps. In the plane they run over the contours of the landscape."""
    _given("result", result, "Paths")
    ax = _axes(ax)
    if result.dim == 2:
        maps.paths(result, ax)
        return _finish(ax, "$x$", "$y$", boxed=True)
    for t, x in result:
        ax.step(np.append(t, result.t_max), np.append(x, x[-1]), where="post", linewidth=0.7)
    return _finish(ax, "$t$", "$x$")


def exits(result: Exits, ax: Axes | None = None) -> Axes:
    """Where the first jump out has landed: as points in the plane, or as a histogram."""
    _given("result", result, "Exits")
    ax = _axes(ax)
    if result.dim == 2:
        maps.exits(result, ax)
        return _finish(ax, "$x$", "$y$", boxed=True)
    landed = result.positions[result.exited]
    if landed.size:
        low, high = np.quantile(landed, [0.01, 0.99])
        counts, edges = np.histogram(landed, 60, (low, high))
        ax.stairs(counts / landed.size / np.diff(edges), edges, fill=True)
    return _finish(ax, "last position" if result.sink else "first position outside", "density")


def overshoot(
    result: "Exits | ExitSolution", ax: Axes | None = None, *, exact: "ExitSolution | None" = None
) -> Axes:
    """For each end of the interval, the probability to land more than a distance beyond it."""
    landings.overshoot(_given("result", result, "Exits", "ExitSolution"), ax := _axes(ax), exact)
    return _finish(ax, "distance beyond the end", "probability to land further")


def survival(
    result: "Exits | ExitSolution",
    ax: Axes | None = None,
    *,
    exact: "ExitSolution | None" = None,
    label: str | None = None,
) -> Axes:
    """The share of paths that have not left, on a logarithmic scale."""
    _given("result", result, "Exits", "ExitSolution")
    ax = _axes(ax)
    if isinstance(result, Exits):
        last = np.sort(result.times)[-min(10, result.paths // 10 + 1)]  # fewer paths are only noise
        last, least = min(last, result.t_max), 1 / result.paths
    else:
        last, least = result._plotted_until, 1e-6
    t = np.linspace(0, last, 400, endpoint=False)
    label = names.of(result) if label is None else label
    _band(ax, t, result.survival(t), result.error.survival(t), label)
    if exact is not None:
        ax.plot(t, exact.survival(t), **_EXACT)
    ax.set_yscale("log")
    ax.set_ylim(bottom=max(ax.get_ylim()[0], least))
    return _finish(ax, "$t$", "survival probability")


def fit(result: "Fit", axes: Any = None) -> Any:
    """The force, the stationary law over the data, and the law and the memory of the residuals.

    It draws on four `axes`, or on those of a new figure, and returns them.
    """
    from levytab._plots.fit import PANELS, four_axes

    _given("result", result, "Fit")
    axes = four_axes(axes)
    for panel, ax in zip(PANELS, axes.flat, strict=True):
        panel(result, ax)
        _finish(ax, ax.get_xlabel(), ax.get_ylabel())
    return axes


def _given(name: str, value: T, *kinds: str) -> T:
    if not any(kind.__name__ in kinds for kind in type(value).__mro__):
        makers = " or ".join(f"a {kind} from {_MAKERS[kind]}" for kind in kinds)
        raise TypeError(f"{name} is a {type(value).__name__}, but this plot needs {makers}")
    return value


def _in_time(result: Any, exact: Any) -> tuple["Run | Solution", "Solution | None"]:
    """A stationary state is drawn as a solution. Over a run it has the phase of each time."""
    if type(result).__name__ == "Stationary":
        result = result._at(np.array([np.inf]))
    if type(exact).__name__ == "Stationary":
        times = _given("result", result, "Run", "Solution").times
        repeats = exact._description.cycle and np.isfinite(times).all()
        exact = exact.at(times) if repeats else exact._at(times)
    return result, exact


def _alike(result: T, exact: "Solution | None") -> tuple[T, str]:
    """The result in the terms of `exact`, and the name of their variable in TeX."""
    if exact is not None:
        _given("exact", exact, "Solution")
    result, wrapped = wrapping.alike(result, exact)
    return result, r"x\ \mathrm{mod\ period}" if wrapped else "x"


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes")
    return ax


def _chosen(result: Any, times: ArrayLike | None) -> list[int]:
    _given("result", result, "Run", "Solution")
    if times is not None:
        return [index_of("t", t, result) for t in _checks.vector("times", times)]
    first = int(result.times[0] == 0 and result.times.size > 1)  # a point start has no density
    spread = np.geomspace(1, result.times.size - first, _MOST_CURVES) - 1 + first
    few = result.times.size - first <= _MOST_CURVES
    return (
        list(range(first, result.times.size)) if few else sorted(set(np.round(spread).astype(int)))
    )


def _profiles(
    ax: Axes,
    result: "Run | Solution",
    chosen: Sequence[int],
    places: Sequence[Array],
    read: Callable[[Any, Array], Array],
) -> None:
    for i, x in zip(chosen, places, strict=True):
        alone, row = (result._at(i), 0) if isinstance(result, Run) else (result, i)
        label = names.of(result, names.time(result.times[i]))
        _band(ax, x, read(alone, x)[row], read(alone.error, x)[row], label)


def _solved_profiles(
    ax: Axes, exact: "Solution", times: Array, ends: Array, read: Callable[[Array], Array]
) -> None:
    x = grids.solved(exact, ends)
    ax.plot(x, read(x)[[index_of("t", t, exact) for t in times]].T, **_EXACT)


def _band(ax: Axes, x: Array, value: Array, error: Array, label: str | None) -> None:
    (line,) = ax.plot(x, value, linewidth=2, label=label)
    low, high = value - Z95 * error, value + Z95 * error
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, linewidth=0)


def _finish(ax: Axes, xlabel: str, ylabel: str, boxed: bool = False) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.margins(x=0)
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if entries:
        order = sorted(entries, key=lambda label: label == names.SOLVED)
        ax.legend([entries[label] for label in order], order, frameon=boxed, fontsize="small")
    return ax
