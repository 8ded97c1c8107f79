"""The half-width at half maximum of a sample, without a choice of bins.

The density is estimated with a fourth-order Gaussian kernel whose bandwidth follows the
half-width itself. The bandwidth shrinks as n^(−1/7), faster than is best for the density, so
that the bias stays well below the standard error. That error comes from the influence of each
sample on the height of the peak and on the two crossings.
"""

import math

import numpy as np

from levytab._checks import Array

_BANDWIDTH = 1.0
_STEPS_PER_BANDWIDTH = 16
_MOST_STEPS = 2**17
_FEWEST_SAMPLES = 50


def peak_and_crossings(x: Array, density: Array) -> tuple[float, float, float]:
    """Where a tabulated density is highest, and where it first falls to half of that each side."""
    x = np.concatenate([x[:1], x, x[-1:]])
    density = np.concatenate([[0], density, [0]])
    top = int(np.argmax(density))
    half = density[top] / 2
    below = np.flatnonzero(density <= half)
    left, right = below[below < top][-1], below[below > top][0]
    return (
        float(x[top]),
        float(np.interp(half, density[[left, left + 1]], x[[left, left + 1]])),
        float(np.interp(half, density[[right, right - 1]], x[[right, right - 1]])),
    )


def _kernel(u: Array) -> Array:
    return (3 - u**2) / 2 * np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)


def _kernel_slope(u: Array) -> Array:
    return u * (u**2 - 5) / 2 * np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)


def _smooth(x: Array, around: float, bandwidth: float) -> tuple[Array, Array]:
    """The kernel estimate on a grid so much finer than the bandwidth that the grid drops out."""
    step = bandwidth / _STEPS_PER_BANDWIDTH
    low = max(x[0] - 6 * bandwidth, around - step * _MOST_STEPS / 2)
    high = min(x[-1] + 6 * bandwidth, around + step * _MOST_STEPS / 2)
    size = math.ceil((high - low) / step) + 2
    index, part = np.divmod((x[(x >= low) & (x <= high)] - low) / step, 1)
    cell = index.astype(int)
    weights = np.bincount(cell, 1 - part, size) + np.bincount(cell + 1, part, size)
    reach = np.arange(-6 * _STEPS_PER_BANDWIDTH, 6 * _STEPS_PER_BANDWIDTH + 1)
    kernel = _kernel(reach / _STEPS_PER_BANDWIDTH)
    return low + step * np.arange(size), np.convolve(weights, kernel, "same")


def half_width(sample: Array) -> tuple[float, float]:
    """The half-width and its standard error. Repeated values are walkers still at their start."""
    x, repeats = np.unique(sample, return_counts=True)
    still = repeats > max(4, 1e-4 * sample.size) if x.size > 1 else repeats > 1
    x = np.repeat(x[~still], repeats[~still])
    if x.size == 0:
        return 0.0, 0.0
    if x.size < _FEWEST_SAMPLES:
        return math.nan, math.nan
    third = x.size // 3
    densest = int(np.argmin(x[third:] - x[:-third]))
    peak, width = float(x[densest + third // 2]), float(x[densest + third] - x[densest])
    factor = _BANDWIDTH * x.size ** (-1 / 7)
    # Coming down from a wide kernel keeps the iteration from settling on a bump of noise.
    for _ in range(30):
        bandwidth = factor * width
        peak, left, right = peak_and_crossings(*_smooth(x, peak, bandwidth))
        width, before = (right - left) / 2, width
        if abs(width - before) < 1e-3 * width:
            break

    # A kernel rounds off a peak that stands at a wall, by about this much.
    rounding = bandwidth / 2 if min(peak - x[0], x[-1] - peak) < 3 * bandwidth else 0
    x = np.clip(x, left - 20 * bandwidth, right + 20 * bandwidth)
    at_peak = _kernel((peak - x) / bandwidth) / bandwidth
    influence = np.zeros(x.size)
    wide = 1.5 * bandwidth  # a slope needs more smoothing than a height
    for place, sign in ((left, -1), (right, 1)):
        slope = _kernel_slope((place - x) / wide).mean() / wide**2
        influence += sign * (at_peak / 2 - _kernel((place - x) / bandwidth) / bandwidth) / slope / 2
    return width, math.hypot(influence.std() / math.sqrt(x.size), rounding)
