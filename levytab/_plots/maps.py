"""The pictures of the plane, for `plot`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from levytab._checks import Array
from levytab._input.region import Region
from levytab._plots import names
from levytab._process.process import Process
from levytab._results.exits import Exits
from levytab._results.paths import Paths
from levytab._results.run import Run
from levytab._survey.plane.frame import survey_plane
from levytab._survey.plane.scene import Scene

if TYPE_CHECKING:
    from levytab._solver.solution import Solution

_HEIGHTS = [0.25, 1, 2, 4, 7, 11]  # of the contours: where ρ* is exp(−height) of its peak
_MOST_POINTS = 5000
_FINE = 200  # points along an axis of a solved map: smooth at the size of a figure


def landscape(process: Process, ax: Axes, domain: Any) -> None:
    phi = process._surface
    assert phi is not None
    frame = survey_plane(phi, process.period or (None, None), domain)
    window = frame.window if domain is None else frame.domain
    if phi.grid is not None and domain is None:
        window = np.array([axis[[0, -1]] for axis in phi.grid])
    x, y = (np.linspace(ends[0], ends[1], 301) for ends in window)
    height = phi(x[:, None], y) - frame.lowest
    top = min(np.max(height, where=np.isfinite(height), initial=0), 15) or 1
    image = ax.pcolormesh(x, y, height.T, cmap="viridis", vmin=0, vmax=top, rasterized=True)
    label = r"$\Phi$ above its lowest point (energy over $kT$)"
    ax.figure.colorbar(image, ax=ax, label=label, extend="max" if top == 15 else "neither")
    _contours(ax, x, y, height, _HEIGHTS, "white")
    _frame(ax, window)


def density(
    result: "Run | Solution", ax: Axes, time: int, x: Any, exact: "Solution | None", at: int
) -> None:
    """At the result's time number `time`, which is number `at` of the exact solution."""
    cell = None
    if isinstance(result, Run):
        result, time = result._at(time), 0
        if exact is None and result._scene and result._scene.wraps:
            result, cell = result.wrapped(), result._scene
    if x is None:
        marks = np.array([_marks(result.marginal(axis), time) for axis in "xy"])
        reach = (marks[:, 2] - marks[:, 1])[:, None] * [-1, 1]
        window = np.clip(marks[:, ::3] + 0.1 * reach, *(marks[:, 1:3] + reach).T[:, :, None])
        window = window + (np.ptp(window, axis=1, keepdims=True) == 0) * np.array([-1, 1])
        if cell is not None:
            own = np.array([cell.x[[0, -1]], cell.y[[0, -1]]])
            window = np.where([[bool(period)] for period in result.period], own, window)
        count = (
            int(np.clip(3.5 * result.paths**0.25, 15, 150)) if isinstance(result, Run) else _FINE
        )
        x = _centres(window, count)
    else:
        window = np.array([np.asarray(axis)[[0, -1]] for axis in x])
    values = result.density(x)[time]
    image = ax.pcolormesh(*x, values.T, cmap="Blues", vmin=0, rasterized=True)
    ax.figure.colorbar(image, ax=ax, label=rf"$\rho(x, y)$, {names.time(result.times[time])}")
    _backdrop(ax, result._scene, result.period, window)
    if isinstance(result, Run):
        ax.fill([], [], color=image.cmap(0.6), label=names.of(result))
    if exact is not None:
        fine = _centres(window, _FINE)
        solved = exact.density(fine)[at]
        ax.contour(
            *fine, solved.T, solved.max() * np.array([0.05, 0.25, 0.6]), colors="C1", linewidths=1
        )
        ax.plot([], [], "C1", linewidth=1, label=names.SOLVED)
    _frame(ax, window)


def _centres(window: Array, count: int) -> Any:
    return tuple(low + (high - low) * (np.arange(count) + 0.5) / count for low, high in window)


def _marks(result: "Run | Solution", time: int) -> Array:
    p = [0.001, 0.1, 0.9, 0.999]
    return (
        np.quantile(result.positions[:, time], p)
        if isinstance(result, Run)
        else result.quantile(p)[time]
    )


def paths(result: Paths, ax: Axes) -> None:
    for _, position in result:
        (line,) = ax.plot(*position.T, linewidth=0.6)
        ax.plot(*position[-1], "o", color=line.get_color(), markeredgecolor="black", zorder=5)
    _around(ax, result, np.concatenate(result.positions), 0)
    ax.plot([], [], "C0", linewidth=0.6, label=names.of(result))


def exits(result: Exits, ax: Axes) -> None:
    points = result.positions[result.exited][:_MOST_POINTS]
    if result._scene and result._scene.wraps:
        points = result._scene.wrapped(points, result.period)
    ax.plot(
        *points.T, ".", markersize=2, alpha=0.6, label=names.of(result, "first position outside")
    )
    x, y = _around(ax, result, points if len(points) else result.positions, 0.03)
    inside = Region(str(result.interval)).inside(x[:, None] + 1j * y)
    if inside.any() and not inside.all():
        ax.contour(x, y, inside.T, [0.5], colors="C3", linewidths=1.2)
        ax.plot([], [], "C3", label="edge of the region")


def _around(ax: Axes, result: Paths | Exits, points: Array, left_out: float) -> tuple[Array, Array]:
    """Frame the points, but for a share `left_out` on each side, and the wells."""
    window = np.quantile(points, [left_out, 1 - left_out], axis=0).T
    scene = result._scene
    if scene is not None and result.period is None and np.ptp(np.minimum(scene.height, 99)) > 0:
        for ends, axis, low in zip(
            window, (scene.x, scene.y), np.nonzero(scene.height < 4), strict=True
        ):
            ends[:] = axis[low].min(initial=ends[0]), axis[low].max(initial=ends[1])
    window += (0.06 * np.ptp(window, axis=1).max() or 1) * np.array([-1, 1])
    _backdrop(ax, scene, result.period, window)
    _frame(ax, window)
    return np.linspace(window[0, 0], window[0, 1], 400), np.linspace(
        window[1, 0], window[1, 1], 400
    )


def _backdrop(ax: Axes, scene: Scene | None, period: Any, window: Array) -> None:
    if scene is None:
        return
    periods = period or (None, None)
    x, y = (
        np.linspace(ends[0], ends[1], 801)
        if length or (scene.height == scene.height.take([0], i)).all()
        else axis
        for i, (ends, length, axis) in enumerate(
            zip(window, periods, (scene.x, scene.y), strict=True)
        )
    )
    heights = _HEIGHTS[1:2] if period else _HEIGHTS  # more would hide what a lattice holds
    if _contours(ax, x, y, scene.height_at(x, y, periods), heights, "0.35"):
        name = r"contours of $\rho_*$" if scene.marginals else r"contours of $\Phi$"
        ax.plot([], [], color="0.35", linewidth=0.6, label=name)


def _contours(
    ax: Axes, x: Array, y: Array, height: Array, heights: list[float], colour: str
) -> bool:
    height = np.minimum(height.astype(float), 99)
    levels = [h for h in heights if (height < h).any() and (height > h).any()]
    if levels:
        ax.contour(x, y, height.T, levels, colors=colour, linewidths=0.6)
    return bool(levels)


def _frame(ax: Axes, window: Array) -> None:
    wide, tall = np.ptp(window, axis=1)
    aspect = "equal" if 0.25 < wide / tall < 4 else "auto"
    ax.set(xlim=window[0], ylim=window[1], aspect=aspect)
