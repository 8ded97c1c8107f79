"""Motion that the snapshots of a run miss: slower than the run is long, or faster than they come.

No estimate from the snapshots alone shows it. The stationary law and the observable itself do.
"""

import math

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input.observable import Function
from levytab._process.description import Description
from levytab._survey.target import Target

_LEVELS = np.linspace(0.05, 0.95, 19)  # of the CDF, at which a run is held against ρ*
_ERRORS = 5  # binomial ones, by which a stationary run may differ from ρ*,
_BIAS = 0.02  # beside this much for a rough table
_ATOM = 1e-3  # of the bulk's width: positions so close count as one
_PLACES = 4001
_BARRIER = 2.0  # the least height of one above the wells on both sides
_HIGHEST = 200.0  # a higher place, or a wall, counts as this high
_RAREST = 1e-12  # a smaller share of walkers may be only rounding
_CROSSINGS = 10  # paths that must cross a barrier, for the hops to show in the spectrum
_SLOW = 4 * math.pi  # omega times the run's length, below which hops too rare to see still count
_SHARE = 0.1  # of the spectrum at 0, from which such hops warn
_BETWEEN = 0.45  # of a step: off its middle, where a symmetric observable would hide a turn
_TURNED = 0.5  # spreads; a cosine departs so far from its chord in a third of its period
_MOST_STEPS = 2**16


def differs_from(target: Target, positions: Array) -> bool:
    """Whether the first or the last snapshot does."""
    marks = target.quantile(_LEVELS)
    near = _ATOM * np.ptp(marks)
    allowed = _ERRORS * np.sqrt(_LEVELS * (1 - _LEVELS) / len(positions)) + _BIAS
    x = positions[:, [0, -1], None]
    too_many = (x < marks - near).mean(axis=0) - _LEVELS
    too_few = _LEVELS - (x <= marks + near).mean(axis=0)
    return bool((np.maximum(too_many, too_few) > allowed).any())


def warn_about_hops(
    target: Target,
    description: Description,
    observable: Function,
    positions: Array,
    turns: float,
) -> None:
    """`turns` is the lowest frequency times the run's length.

    For a diffusion S(0) ∝ ∫ G² / ρ* dx, where G sums ρ* times the observable less its mean. That
    is used only to tell how much of S(0) is due to the barriers that hardly a path has crossed.
    """
    if turns > _SLOW:
        return
    faces = target.quantile(np.linspace(_RAREST, 1 - _RAREST, _PLACES))
    faces = np.union1d(faces, np.linspace(faces[0], faces[-1], _PLACES))
    x, widths = (faces[1:] + faces[:-1]) / 2, np.diff(faces)
    height = np.fmin(np.interp(x, target.x, target.phi) - target.phi.min(), _HIGHEST)
    mass = np.exp(-height) * widths
    if not description.langevin:  # a jump passes over whatever is narrower than itself
        height = _lowest_within(x, height, description.eps2 / 2)
    wells = np.maximum(np.minimum.accumulate(height), np.minimum.accumulate(height[::-1])[::-1])
    lowest, highest = np.sort(positions.min(axis=1)), np.sort(positions.max(axis=1))
    crossings = np.searchsorted(lowest, x) - np.searchsorted(highest, x)
    unseen = (height > wells + _BARRIER) & (crossings < min(_CROSSINGS, len(positions) / 2))
    if not unseen.any():
        return
    held, values = mass > _RAREST * mass.sum() / x.size, np.zeros(x.size)
    values[held] = observable(x[held])
    terms = held * mass * (values - mass @ values / mass.sum())
    from_below = np.cumsum(mass) < mass.sum() / 2  # each tail from its own end, for its digits
    summed = np.where(from_below, np.cumsum(terms), np.cumsum(terms[::-1])[::-1])
    parts = summed**2 * np.exp(height) * widths
    if parts[unseen].sum() > _SHARE * parts[unseen | (crossings > 0)].sum():
        _checks.warn(
            "the run is too short for its lowest frequencies: hardly a path hops over the barrier "
            f"at x={x[np.argmax(parts * unseen)]:.3g}, so the spectrum may be far too small; "
            "simulate for longer, or use stationary(model).spectrum"
        )


def _lowest_within(x: Array, height: Array, reach: float) -> Array:
    first, stop = np.searchsorted(x, x - reach), np.searchsorted(x, x + reach, "right")
    return np.minimum.reduceat(np.append(height, np.inf), np.ravel([first, stop], "F"))[::2]


def warn_about_folding(observable: Function, positions: Array, values: Array) -> None:
    """If in a typical step the observable turns on the way from one position to the next."""
    steps = np.linspace(0, positions[:, 1:].size - 1, _MOST_STEPS).astype(int)
    path, time = np.divmod(np.unique(steps), positions.shape[1] - 1)

    def between(of: Array) -> Array:
        return of[path, time] + _BETWEEN * (of[path, time + 1] - of[path, time])

    try:
        departures = np.abs(observable(between(positions)) - between(values))
    except ValueError:  # it need not be defined in a wall that walkers jump over
        return
    if np.median(departures) > _TURNED * values.std() > 0:
        _checks.warn(
            "the observable turns between one snapshot and the next, so higher frequencies are "
            "folded into this spectrum; observe more often"
        )


def warn_about_cycle(cycle: float | None, step: float) -> None:
    if cycle and cycle <= 2 * step:
        _checks.warn(
            f"the cycle of {cycle:g} holds at most two snapshots, so its line is folded into this "
            "spectrum; observe more often"
        )
