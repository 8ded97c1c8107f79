"""Matplotlib pictures of results. Each function draws on `ax`, or on a new one, and returns it.

A simulation is drawn in colour, with a 95 % band. A solution given as `exact` is drawn over it
as thin black lines.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._results.exits import Exits
from levytab._results.paths import Paths
from levytab._results.run import Run
from levytab._results.statistics import Z95, index_of

if TYPE_CHECKING:
    from levytab._solver.solution import Solution

__all__ = ["cdf", "density", "half_width", "moment", "paths", "survival"]

_EXACT: dict[str, Any] = {"color": "black", "linewidth": 0.7, "zorder": 3}
_TARGET: dict[str, Any] = {"color": "0.35", "linewidth": 1.2, "linestyle": (0, (1, 2)), "zorder": 4}
_MOST_CURVES = 6


def density(
    result: "Run | Solution",
    ax: Axes | None = None,
    *,
    times: ArrayLike | None = None,
    x: ArrayLike | None = None,
    exact: "Solution | None" = None,
) -> Axes:
    """ρ(x, t) at `times` (by default up to six of the result's), and ρ* if there is one.

    The points `x` are the centres of the bins, which `exact` is averaged over too.
    """
    ax, chosen = _axes(ax), _chosen(result, times)
    x = _positions(result, chosen, x)
    width = float(np.diff(x).mean()) if isinstance(result, Run) else None
    _profiles(ax, result, exact, chosen, x, lambda source: source.density(x, width))
    if result._target is not None and result.period is None:
        fine = np.linspace(x[0], x[-1], 801)
        ax.plot(fine, result._target.density(fine), label=r"$\rho_*$", **_TARGET)
    ax.set_ylim(bottom=0)
    return _finish(ax, "$x$", r"$\rho(x, t)$")


def cdf(
    result: "Run | Solution",
    ax: Axes | None = None,
    *,
    times: ArrayLike | None = None,
    x: ArrayLike | None = None,
    exact: "Solution | None" = None,
) -> Axes:
    """The CDF at `times`, and that of ρ* if there is one."""
    ax, chosen = _axes(ax), _chosen(result, times)
    x = _positions(result, chosen, x)
    _profiles(ax, result, exact, chosen, x, lambda source: source.cdf(x))
    if result._target is not None and result.period is None:
        ax.plot(x, result._target.cdf(x), label=r"$\rho_*$", **_TARGET)
    return _finish(ax, "$x$", r"$P(X_t \leq x)$")


def moment(
    result: Any,
    order: int = 2,
    ax: Axes | None = None,
    *,
    exact: "Solution | None" = None,
    label: str | None = None,
) -> Axes:
    """⟨x^order⟩ over time, for a Run, a Summary or a Solution."""
    ax = _axes(ax)
    _band(ax, result.times, result.moment(order), result.error.moment(order), label)
    if exact is not None:
        ax.plot(exact.times, exact.moment(order), label="master equation", **_EXACT)
    return _finish(
        ax, "$t$", rf"$\langle x^{{{order}}} \rangle$" if order != 1 else r"$\langle x \rangle$"
    )


def half_width(
    result: "Run | Solution",
    ax: Axes | None = None,
    *,
    exact: "Solution | None" = None,
    label: str | None = None,
) -> Axes:
    """The half-width at half maximum over time."""
    ax = _axes(ax)
    _band(ax, result.times, result.half_width(), result.error.half_width(), label)
    if exact is not None:
        ax.plot(exact.times, exact.half_width(), label="master equation", **_EXACT)
    return _finish(ax, "$t$", "half-width at half maximum")


def paths(result: Paths, ax: Axes | None = None) -> Axes:
    """Sample paths, drawn as steps."""
    ax = _axes(ax)
    for t, x in result:
        ax.step(np.append(t, result.t_max), np.append(x, x[-1]), where="post", linewidth=0.7)
    return _finish(ax, "$t$", "$x$")


def survival(result: Exits, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The share of paths that have not left, on a logarithmic scale."""
    ax = _axes(ax)
    last = np.sort(result.times)[-min(10, result.paths // 10 + 1)]  # fewer paths are only noise
    t = np.linspace(0, min(last, result.t_max), 400, endpoint=False)
    _band(ax, t, result.survival(t), result.error.survival(t), label)
    ax.set_yscale("log")
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1 / result.paths))
    return _finish(ax, "$t$", "survival probability")


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes")
    return ax


def _chosen(result: Any, times: ArrayLike | None) -> list[int]:
    if times is not None:
        return [index_of("t", t, result) for t in _checks.vector("times", times)]
    first = int(result.times[0] == 0 and result.times.size > 1)  # a point start has no density
    spread = np.geomspace(1, result.times.size - first, _MOST_CURVES) - 1 + first
    few = result.times.size - first <= _MOST_CURVES
    return (
        list(range(first, result.times.size)) if few else sorted(set(np.round(spread).astype(int)))
    )


def _positions(result: Any, chosen: Sequence[int], x: ArrayLike | None) -> Array:
    if x is not None:
        return _checks.increasing("x", x)
    low, left, right, high = result.quantile([0.001, 0.1, 0.9, 0.999])[chosen].T
    reach = 1.2 * (right - left)  # keeps a heavy tail from squeezing the bulk
    low, high = np.maximum(low, left - reach).min(), np.minimum(high, right + reach).max()
    spare = 0.05 * (high - low) or 1.0
    return np.linspace(low - spare, high + spare, 121 if isinstance(result, Run) else 801)


def _profiles(
    ax: Axes, result: Any, exact: Any, chosen: Sequence[int], x: Array, read: Any
) -> None:
    values, errors = read(result), read(result.error)
    for i in chosen:
        _band(ax, x, values[i], errors[i], f"$t$ = {result.times[i]:g}")
    if exact is not None:
        for row in read(exact)[[index_of("t", result.times[i], exact) for i in chosen]]:
            ax.plot(x, row, label="master equation", **_EXACT)


def _band(ax: Axes, x: Array, value: Array, error: Array, label: str | None) -> None:
    (line,) = ax.plot(x, value, linewidth=2, label=label)
    low, high = value - Z95 * error, value + Z95 * error
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, linewidth=0)


def _finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.margins(x=0)
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if entries:
        order = sorted(entries, key=lambda label: label == "master equation")
        ax.legend([entries[label] for label in order], order, frameon=False, fontsize="small")
    return ax
