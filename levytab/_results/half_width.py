"""The half-width at half maximum of the highest peak, of a tabulated density or of a sample.

A sample is smoothed with two Gaussian kernels, one twice as wide as the other. Smoothing widens a
round peak as the square of the kernel's width, and a cusp or a peak at a wall in proportion to
it. So the bias of the narrower kernel is a third of the difference between the two results for a
round peak, and all of it for a cusp. That bias is subtracted, and the doubt about it is in the
error.
"""

import math
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._results.samples import Z95, moved

_STEPS_PER_BANDWIDTH = 8
_MOST_STEPS = 2**16
_FEWEST_SAMPLES = 100  # within the peak
_MOST_TIES = 64
_SHARPEST = 2.5


class Peak(NamedTuple):
    place: float
    height: float
    left: float  # where the density first falls to half the height
    right: float

    @property
    def width(self) -> float:
        return (self.right - self.left) / 2


def _crossings(x: Array, density: Array, top: int, level: float) -> tuple[float, float]:
    below = np.flatnonzero(density <= level)
    left, right = below[below < top][-1], below[below > top][0]
    return (
        float(np.interp(level, density[[left, left + 1]], x[[left, left + 1]])),
        float(np.interp(level, density[[right, right - 1]], x[[right, right - 1]])),
    )


def highest_peak(x: Array, density: Array, tie: float) -> tuple[Peak, float]:
    """Of the peaks within the share `tie` of the highest, the one of middling width.

    Also gives the most by which the half-width of another of them differs.
    """
    x, density = np.pad(x, 1, "edge"), np.pad(density, 1)
    left, least, peaks = density.copy(), (1 - tie) * density.max(), list[Peak]()
    while left[top := int(np.argmax(left))] >= least and len(peaks) < _MOST_TIES:
        height = float(density[top])
        peak = Peak(float(x[top]), height, *_crossings(x, density, top, height / 2))
        left[(x >= peak.left) & (x <= peak.right)] = -np.inf
        peaks.append(peak)
    chosen = sorted(peaks, key=lambda peak: peak.width)[(len(peaks) - 1) // 2]
    return chosen, max(abs(peak.width - chosen.width) for peak in peaks)


def _smooth(x: Array, around: float, bandwidth: float) -> tuple[Array, Array]:
    """Samples per unit length, on a grid so much finer than the bandwidth that it drops out."""
    step = bandwidth / _STEPS_PER_BANDWIDTH
    low = max(x[0] - around - 8 * bandwidth, -step * _MOST_STEPS / 2)
    high = min(x[-1] - around + 8 * bandwidth, step * _MOST_STEPS / 2)
    size = math.ceil((high - low) / step) + 2
    near = x[slice(*np.searchsorted(x, [around + low, around + high]))] - around
    place = np.clip((near - low) / step, 0, size - 2)
    cell = place.astype(int)
    shared = np.bincount(cell, place - cell, size)
    weights = np.bincount(cell, minlength=size) - shared + np.roll(shared, 1)
    u = np.arange(-5 * _STEPS_PER_BANDWIDTH, 5 * _STEPS_PER_BANDWIDTH + 1) / _STEPS_PER_BANDWIDTH
    smoothed = np.convolve(weights, np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi), "same")
    return around + low + step * np.arange(size), np.pad(smoothed[1:-1], 1) / bandwidth


def _densest(x: Array) -> Peak:
    """The stretch of the sorted x whose density is highest beyond doubt, among all lengths."""
    best, count = Peak(x[0], -np.inf, x[0], x[-1]), _FEWEST_SAMPLES // 4
    while count < x.size:
        spans = x[count:] - x[:-count]
        first = int(np.argmin(spans))
        # The densest of many stretches is denser by chance, by about this many standard errors.
        chance = 1 + math.sqrt(2 * math.log(x.size))
        with np.errstate(divide="ignore"):
            least = count * (1 - chance / math.sqrt(9 * count)) ** 3 / spans[first]
        if least > best.height:
            best = Peak(x[first + count // 2], least, x[first], x[first + count])
        count = count * 3 // 2
    return best


def _beside(x: Array, peak: Peak, bandwidth: float) -> tuple[Peak, Array, Array, int]:
    """The same peak under another kernel, with the smoothed density and the index of its top."""
    grid, density = _smooth(x, peak.place, bandwidth)
    within = (grid >= peak.left - bandwidth) & (grid <= peak.right + bandwidth)
    top = int(np.argmax(density * within))
    found = Peak(grid[top], density[top], *_crossings(grid, density, top, density[top] / 2))
    return found, grid, density, top


def find_peak(x: Array) -> tuple[Peak, int]:
    """The highest peak of the sorted x, and how many samples it holds."""
    peak = _densest(x)
    for step in range(20):
        before, count = peak, _count(x, peak)
        if not peak.width > 1e-13 * abs(peak.place) or (step > 2 and count < _FEWEST_SAMPLES / 4):
            return peak, 0
        peak = _beside(x, peak, _bandwidth(peak, count))[0]
        if abs(peak.width - before.width) < 0.02 * peak.width:
            break
    return peak, _count(x, peak)


def _count(x: Array, peak: Peak) -> int:
    return int(np.diff(np.searchsorted(x, [peak.left, peak.right]))[0])


def _bandwidth(peak: Peak, count: int) -> float:
    """It shrinks fast enough with the count that the doubt about the bias stays near the noise."""
    return 1.4 * peak.width * (count + 1) ** -0.25


def half_width(sample: Array, cut: float = 0) -> tuple[float, float]:
    """With its error, which is as large as itself if the peak is not resolved.

    Walkers that are still at their start are left out. The law of a single jump has an edge at
    the length `cut`, if that is not 0.
    """
    x = moved(sample)
    if x.size == 0:
        return 0.0, 0.0
    if x.size < _FEWEST_SAMPLES / 2:
        return math.nan, math.nan
    peak, count = find_peak(x)
    if count == 0:
        return peak.width, peak.width
    bandwidth = _bandwidth(peak, count)
    noise = (2 * math.sqrt(math.pi) * bandwidth * peak.height) ** -0.5  # of the height, relative
    peak, rivals = highest_peak(*_smooth(x, peak.place, bandwidth), min(4 * noise, 0.4))
    narrow, grid, density, top = _beside(x, peak, bandwidth)
    widening = _beside(x, peak, 2 * bandwidth)[0].width - narrow.width

    # Where the density is within noise of half the height, a crossing may lie. Half of the
    # variance on each side is its own, and the rest comes from the height, which both share.
    levels = narrow.height / 2 * np.exp(np.array([-1, 1]) * min(Z95 * math.sqrt(3) * noise, 0.6))
    outer, inner = (np.array(_crossings(grid, density, top, level)) for level in levels)
    sides = np.abs(outer - inner) / (2 * Z95)
    scatter = math.sqrt((2 * sides @ sides + sides.sum() ** 2) / 3) / 2
    sharpness = max(widening / bandwidth, 0)  # near 0 if round, 1 for a cusp and 2 at a wall
    if min(narrow.place - x[0], x[-1] - narrow.place) < 3 * bandwidth:  # a wall, whatever the noise
        sharpness = max(sharpness, 1.6)
    bias = widening * min(1 / 3 + sharpness / 2, 1.2)
    scatter *= 1.15 + 0.3 * sharpness + 0.17 * sharpness**2  # the bias is noisy too
    error = math.hypot(
        scatter, bias * max(1 / 3, sharpness / 4), max(rivals - 3 * scatter, 0) / Z95
    )
    resolved = count >= _FEWEST_SAMPLES and sharpness < _SHARPEST and bias < narrow.width / 2
    # Something narrower may stand on the peak: seen in the sample, or known from the edge that
    # walkers with just one jump have.
    resolved &= _densest(x).height < narrow.height * (1 + 2 * max(bias, 0) / narrow.width)
    one_jump = (sample.size - x.size) * math.log(sample.size / max(sample.size - x.size, 1))
    resolved &= not (0 < cut < 10 * bandwidth and one_jump > 2 * noise * count)
    width = narrow.width - min(bias, narrow.width / 2)
    return width, error if resolved else max(error, width)
