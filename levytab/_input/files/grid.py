"""The grid that samples lie on, though their places may have been rounded in print."""

import itertools
from collections.abc import Iterator

import numpy as np

from levytab._checks import Array
from levytab._input.files import limits

_APART = 4  # lines of a grid are this many times further apart than the places on one of them


def snapped(places: Array) -> Array:
    """The places on the smallest grid in which no two of them share a cell that did not before."""
    ways = list(itertools.product(*(_merges(axis) for axis in places.T)))
    if len(ways) == 1:
        return places
    distinct = _cells(places)
    for (_, x), (_, y) in sorted(ways, key=lambda way: way[0][0] * way[1][0]):
        if _cells(found := np.column_stack([x, y])) == distinct:
            break
    return found


def _cells(places: Array) -> int:
    ordered = np.sort(places[:, 0] + 1j * places[:, 1])
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def _merges(axis: Array) -> list[tuple[int, Array]]:
    """Each way to merge tight groups of coordinates, with the number that is left."""
    lines, which = np.unique(axis, return_inverse=True)
    gaps, found = np.diff(lines), [(lines.size, axis)]
    sizes = np.sort(gaps)
    for step in sizes[1:][sizes[1:] > _APART * sizes[:-1]][-3:]:
        starts = np.append(True, gaps >= step)
        low, high = lines[starts], lines[np.roll(starts, -1)]
        if _APART * (high - low).max() < step:
            found.append((low.size, ((low + high) / 2)[np.cumsum(starts) - 1][which]))
    return found


def spanned(places: Array, share: float = 0.1) -> bool:
    """Whether two columns are x and y of a grid, of which they fill more than a `share`."""
    places = places[(np.abs(places) < 1e150).all(axis=1)]
    if len(places) < 4 or any(
        1.5 * min(n for n, _ in _merges(axis)) >= len(places) for axis in places.T
    ):
        return False
    if _cells(places) < 0.9 * len(places):
        return False
    sizes = [np.unique(axis).size for axis in snapped(places).T]
    return min(sizes) > 1 and len(places) > max(1.5 * max(sizes), share * sizes[0] * sizes[1])


def pairs(values: Array, columns: list[int], share: float = 0.1) -> Iterator[tuple[int, int]]:
    """Those of the columns that are `spanned`."""
    every = itertools.combinations(columns[:12], 2)
    return (pair for pair in every if spanned(values[:, pair], share))


def filled(places: Array, values: Array, blank: float) -> tuple[Array, Array]:
    """Every cell, by x and then by y. The places are distinct, and absent cells get `blank`."""
    axes = [np.unique(axis, return_inverse=True) for axis in places.T]
    if axes[0][0].size * axes[1][0].size > values.size:
        axes = [_with_absent_lines(*axis) for axis in axes]
    (x, i), (y, j) = axes
    limits.check_grid(x.size * y.size)
    every = np.full((x.size, y.size), blank)
    every[i, j] = values
    return np.column_stack([np.repeat(x, y.size), np.tile(y, x.size)]), every.ravel()


def _with_absent_lines(lines: Array, which: Array) -> tuple[Array, Array]:
    """Where cells are left out, so may whole lines be: if each step is a multiple of the least."""
    steps = np.diff(lines) / np.diff(lines).min()
    if (
        np.abs(steps - np.rint(steps)) > 0.05 * np.sqrt(steps)
    ).any() or steps.sum() > limits.MAX_SAMPLES:
        return lines, which
    index = np.append(0, np.cumsum(np.rint(steps))).astype(int)
    return np.interp(np.arange(index[-1] + 1), index, lines), index[which]


def unrounded(x: Array) -> Array | None:
    """The even steps that give `x`, with its repeats, when printed with too few digits."""
    steps, count = np.abs(np.diff(x)), np.arange(x.size)
    if (steps == 0).sum() < 2 or not steps.any():  # one repeat may as well be a step of Φ
        return None
    digit = 10.0 ** np.rint(np.log10(steps.max()))
    if not np.allclose(steps[steps > 0], digit, 1e-6, 0):
        return None
    even = np.polyval(np.polyfit(count, x, 1), count)
    return even if np.abs(even - x).max() < 0.6 * digit else None
