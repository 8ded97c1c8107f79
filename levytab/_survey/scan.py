"""Tools that find the features of a function of x from dense samples of it."""

from collections.abc import Callable

import numpy as np

from levytab._checks import Array

Function = Callable[[Array], Array]

SMALLEST_STEP = 1e-4  # a smaller jump of Φ is left to ordinary refinement


def whole_line(length: float, points: int) -> Array:
    """Points out to ±1e21 `length`, evenly spaced near 0 and geometrically beyond `length`."""
    half = length * np.sinh(np.linspace(0, np.arcsinh(1e21), points // 2 + 1))
    return np.concatenate([-half[:0:-1], half])


def add_points(f: Function, x: Array, y: Array, new: Array) -> tuple[Array, Array]:
    new = np.unique(new)
    at = np.searchsorted(x, new)
    fresh = x[np.minimum(at, x.size - 1)] != new
    return np.insert(x, at[fresh], new[fresh]), np.insert(y, at[fresh], f(new[fresh]))


def roughness(x: Array, y: Array) -> Array:
    """Per interval: how far its rise differs from what both neighbours' slopes suggest."""
    width = np.diff(x)
    with np.errstate(all="ignore"):
        slope = np.diff(y) / width
        bend = np.abs(np.diff(slope))
        return np.fmin(np.append(np.nan, bend), np.append(bend, np.nan)) * width


def densify(
    f: Function, x: Array, y: Array, matters: Callable[[Array, Array], Array]
) -> tuple[Array, Array]:
    """Add samples where the ones that matter do not yet resolve f, as in a narrow well."""
    for _ in range(10):
        live = matters(x, y)
        with np.errstate(invalid="ignore"):
            coarse = (np.abs(np.diff(y)) > 0.25) | (roughness(x, y) > 2e-5)
        split = np.flatnonzero(coarse & (live[:-1] | live[1:]))
        if not 0 < split.size < 100_000:
            break
        new = x[split, None] + np.diff(x)[split, None] * np.arange(1, 8) / 8
        x, y = add_points(f, x, y, new)
    return x, y


def find_jumps(f: Function, x: Array, y: Array, live: Array) -> tuple[Array, Array]:
    """The neighbouring floats between which f jumps: at all walls, and at steps that are live."""
    finite = np.isfinite(y)
    rough = (roughness(x, y) > SMALLEST_STEP / 2) & finite[:-1] & finite[1:]
    at = np.flatnonzero((finite[:-1] != finite[1:]) | (rough & (live[:-1] | live[1:])))
    low, high, f_low, f_high = _rank(x[at]), _rank(x[at + 1]), y[at], y[at + 1]
    with np.errstate(invalid="ignore"):
        for _ in range(64 if at.size else 0):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            f_middle = f(_unrank(middle))
            like_low = np.isfinite(f_middle) == np.isfinite(f_low)
            nearer_low = np.abs(f_middle - f_low) <= np.abs(f_middle - f_high)
            wall = np.isfinite(f_low) != np.isfinite(f_high)
            right = like_low & (wall | nearer_low)
            low, f_low = np.where(right, middle, low), np.where(right, f_middle, f_low)
            high, f_high = np.where(right, high, middle), np.where(right, f_high, f_middle)
        real = ~(np.abs(f_high - f_low) < SMALLEST_STEP + 1e-13 * np.fmin(abs(f_low), abs(f_high)))
    return _unrank(low[real]), _unrank(high[real])


def _rank(x: Array) -> Array:
    """Floats as integers in the same order, so that 64 halvings reach neighbouring floats."""
    return np.abs(x).view(np.int64) * np.where(x < 0, -1, 1)


def _unrank(rank: Array) -> Array:
    return np.abs(rank).view(np.float64) * np.where(rank < 0, -1, 1)


def around(x: Array, breaks: Array) -> Array:
    """Indices of the samples on the two sides of each break."""
    after = np.searchsorted(x, breaks)
    after = after[(after > 0) & (after < x.size)]
    return np.append(after - 1, after)


def outline(x: Array, y: Array, tolerance: float | Array, most: int, breaks: Array) -> Array | None:
    """Indices of few samples whose polygon follows y. None if it takes more than `most`.

    Halving by index, not at the worst point, keeps the choice independent of rounding in y.
    """
    allowed = np.broadcast_to(tolerance, y.shape)
    ends = np.union1d([0, x.size - 1], around(x, breaks))
    low, high, kept = ends[:-1], ends[1:], [ends]
    while low.size:
        sizes = high - low
        starts = np.cumsum(sizes) - sizes
        inner = np.arange(sizes.sum()) + np.repeat(low - starts, sizes)
        ends = np.unique(np.append(low, high))
        excess = np.abs(np.interp(x[inner], x[ends], y[ends]) - y[inner]) - allowed[inner]
        split = (np.maximum.reduceat(excess, starts) > 0) & (sizes > 1)
        middle = (low[split] + high[split]) // 2
        kept.append(middle)
        if sum(map(len, kept)) > most:
            return None
        low, high = np.sort(np.append(low[split], middle)), np.sort(np.append(middle, high[split]))
    return np.unique(np.concatenate(kept))


def deepest_minima(height: Array, most: int) -> Array:
    """Sorted indices of the local minima. Of more than `most`, the most prominent."""
    padded = np.pad(np.nan_to_num(height, nan=1e300, posinf=1e300), 1, constant_values=np.inf)
    found = np.flatnonzero((padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:]))
    if found.size <= most:
        return found
    from scipy.signal import find_peaks  # slow to import, and seldom needed

    found, own = find_peaks(-padded, prominence=0)
    return np.sort(found[np.argsort(-own["prominences"])[:most]] - 1)


def summed_from(rises: Array, origin: int) -> Array:
    """The running sum that is 0 at an index. Huge terms further out then spoil no digit there."""
    before = -np.cumsum(rises[:origin][::-1])[::-1]
    return np.concatenate([before, [0], np.cumsum(rises[origin:])])


def runs(x: Array, inside: Array) -> Array:
    """Edges [start, stop, start, stop, ...] of the stretches of samples that are `inside`."""
    change = np.flatnonzero(np.diff(np.r_[False, inside, False]))
    return np.concatenate([[-np.inf], x[1:], [np.inf]])[change]


def within(edges: Array, x: Array) -> Array:
    """Whether x lies in one of the half-open stretches that `edges` lists."""
    return np.searchsorted(edges, x, "right") % 2 == 1
