"""The power spectrum of evenly spaced snapshots of a stationary ensemble.

It is the Fourier transform of the polygon through the autocovariance. The polygon keeps the cusp at
a lag of 0, and with it the smooth tail of the spectrum, which a periodogram would fold back. A peak
above the snapshots' own frequency is folded all the same.
"""

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._results.samples import Estimate, mean_with_error

LEAST_TIMES = 16
_GROUPS = 256  # of paths, whose scatter gives the error
_VALUES_AT_ONCE = 2**22
_SIGNIFICANT = 2  # standard errors of a difference, beyond which it counts as a bias
_DRIFTS = 5  # standard errors between the first and the last snapshot of a stationary run
_DOUBTFUL = 0.1  # a bias of this share of the value warns


def spectrum(values: Array, step: float, omega: Array, unsettled: bool) -> Estimate:
    """`values` is by path and time. The error holds the bias of the spacing and of the length.

    `unsettled` says that the walkers are known not to have the stationary law.
    """
    values = values - values.mean()
    if unsettled or _drifts(values):
        _checks.warn(
            "the run is not stationary, so it has no spectrum; start from x0='stationary', or "
            "begin the times once the law has settled"
        )
    covariances, longest = _covariances(values), values.shape[1] // 2
    whole = _transform(covariances, step, longest, omega)
    value, noise = mean_with_error(whole)

    def bias(other: Array) -> Array:
        change, scatter = mean_with_error(whole - other)
        return np.maximum(np.abs(change) - _SIGNIFICANT * scatter, 0)

    of_length = bias(_transform(covariances, step, longest // 2, omega))
    of_spacing = bias(_transform(covariances[:, ::2], 2 * step, longest // 2, omega))
    for size, cause in (of_length, "simulate for longer"), (of_spacing, "observe more often"):
        if (doubtful := size > _DOUBTFUL * np.abs(value)).any():
            _checks.warn(f"the spectrum at omega={omega[doubtful][0]:g} is blurred; {cause}")
    return value, noise + of_length + of_spacing


def _drifts(values: Array) -> bool:
    for read in np.positive, np.abs:
        change, error = mean_with_error(read(values[:, -1]) - read(values[:, 0]))
        if abs(change) > _DRIFTS * error:
            return True
    return False


def _covariances(values: Array) -> Array:
    """By group and lag. A lone path is cut into no groups, and so gets no error."""
    paths, size = values.shape
    groups = np.zeros((min(paths, _GROUPS), size + 1))
    for first in range(0, paths, rows := max(_VALUES_AT_ONCE // size, 1)):
        power = np.abs(np.fft.rfft(values[first : first + rows], 2 * size)) ** 2
        np.add.at(groups, np.arange(first, first + len(power)) % len(groups), power)
    groups /= np.bincount(np.arange(paths) % len(groups))[:, None]
    return np.fft.irfft(groups)[:, :size] / (size - np.arange(size))


def _transform(covariances: Array, step: float, longest: int, omega: Array) -> Array:
    """By group and frequency. The lags up to half the longest count whole, and then fade."""
    lags = np.arange(longest + 1)
    window = np.sin(np.pi / 2 * np.minimum(2 - 2 * lags / longest, 1)) ** 2 * np.minimum(
        lags + 1, 2
    )
    parts = np.array_split(omega, 1 + omega.size * lags.size // _VALUES_AT_ONCE)
    weighted = covariances[:, : lags.size] * window
    sums = np.hstack([weighted @ np.cos(np.outer(lags, part * step)) for part in parts])
    return step * sums * np.sinc(omega * step / (2 * np.pi)) ** 2
