"""Estimates from independent samples, with their standard errors."""

import math

import numpy as np

from levytab._checks import Array

Estimate = tuple[Array, Array]  # a value and its error
Z95 = 1.959964  # standard errors in half of a 95 % interval

_MOST_HALVINGS = 12  # of a bin


def mean_with_error(values: Array) -> Estimate:
    """The mean over the first axis and its standard error, which is NaN for a single value."""
    count = len(values)
    with np.errstate(over="ignore", invalid="ignore"):
        spread = values.std(axis=0) / math.sqrt(count - 1) if count > 1 else np.nan * values[0]
        return values.mean(axis=0), spread


def binomial(share: Array, count: int) -> Estimate:
    """The error is Agresti and Coull's, which does not vanish where no sample was seen."""
    padded = (share * count + 2) / (count + 4)
    return share, np.sqrt(padded * (1 - padded) / (count if count > 1 else np.nan))


def quantile(sample: Array, p: Array) -> Estimate:
    """The order statistics around a quantile bound it, whatever the law."""
    reach = Z95 * np.sqrt(p * (1 - p) / sample.size)
    low, middle, high = np.quantile(sample, np.clip([p - reach, p, p + reach], 0, 1))
    # Beside a gap in the law, the bound on one side is much further off than on the other.
    error = np.maximum(high - middle, middle - low) / Z95
    return middle, error if sample.size > 1 else np.nan * error


def histogram(edges: tuple[Array, ...], *values: Array) -> Array:
    """Counts in the bins (low, high] along each axis, and below and above all of them."""
    shape = [e.size + 1 for e in edges]
    cell = np.ravel_multi_index(
        [np.searchsorted(*pair) for pair in zip(edges, values, strict=True)], shape
    )
    return np.bincount(cell, minlength=math.prod(shape)).reshape(shape)


def along(axis: str, x: Array, y: Array) -> Array:
    return {"x": x, "y": y}[axis] if axis != "r" else np.hypot(x, y)


def moved(sample: Array) -> Array:
    """Sorted, and without the values that many share: those are walkers still at their start."""
    x, repeats = np.unique(sample, return_counts=True)
    still = repeats > max(4, 1e-4 * sample.size) if x.size > 1 else repeats > 1
    return np.repeat(x[~still], repeats[~still])


def in_bins(x: Array, total: int, at: Array, width: Array | float) -> Estimate:
    """The mean density over bins centred `at`, from those of `total` samples that are in x."""
    below, above = np.searchsorted(x, [at - width / 2, at + width / 2], "right")
    share, error = binomial((above - below) / total, total)
    return share / width, error / width


def density(sample: Array, at: Array, widest: Array | float) -> Estimate:
    """The density at points. Each bin is halved until no narrower one disagrees with it."""
    x, widths = (
        moved(sample),
        np.outer(0.5 ** np.arange(_MOST_HALVINGS + 2), np.resize(widest, at.size)),
    )
    values, errors = in_bins(x, sample.size, at, widths)
    # A narrow bin's count is judged by the larger of what it holds and what it should hold.
    expected = np.maximum(values[None], values[:, None]) * widths * sample.size
    excess = np.abs(values[None] - values[:, None]) * widths * sample.size
    later = np.triu(np.ones((len(widths),) * 2, bool), 1)[..., None]
    biased = (later & (excess > 3.5 * np.sqrt(expected) + 3)).any(axis=1)
    # A wall or a step inside a bin shows sooner as a difference between its halves.
    left, right = np.diff(
        np.searchsorted(x, [at - widths / 2, at + 0 * widths, at + widths / 2]), axis=0
    )
    biased |= np.abs(right - left) > 3.5 * np.sqrt(right + left)
    biased[-1] = False
    chosen, points = np.argmin(biased, axis=0), np.arange(at.size)
    chosen = np.minimum(chosen + (chosen > 0), _MOST_HALVINGS)
    value = values[chosen, points]
    # What is left of the bias, which goes as the square of the width, shows in the next bins.
    narrower, wider = (
        values[chosen + 1, points],
        in_bins(x, sample.size, at, 2 * widths[chosen, points])[0],
    )
    bias = np.hypot(4 / 3 * (narrower - value), (wider - value) / 3)
    return value, np.hypot(errors[chosen, points], bias)
