"""Finds the few terms of a force that changes in time.

The force at any time is a mixture of the force at a few chosen times, and a few chosen places tell
which mixture. Both are the pivots of a Gaussian elimination on a grid of times and places (cross
approximation; Bebendorf, Numer. Math. 86 (2000) 565). So each term is the difference of two plain
forces, which have been surveyed and are fitted like any other.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input.timed import Timed

Force = Callable[[Array, Array], Array]  # of x and t

MOST_TERMS, MOST_SLABS = 24, 2**14
_FEWEST_SLABS = 8
_GROWTH = 2**0.5  # of the number of slabs, from one trial to the next
_CHECKS = 2**16  # even times at which the cubics are checked
_BRIEFEST = 1e-10  # of the span: what happens only so near an end does not count
_NODES = 1 + np.cos(np.pi * (np.arange(4) + 0.5) / 4)  # Chebyshev's, over two slabs


class Cross(NamedTuple):
    times: Array  # the first is that of the force at rest, and each other has a term
    places: Array  # one for each term,
    sizes: Array  # with the size of the force there

    def values(self, force: Force, t: Array) -> Array:
        """By place and then as t: the force less that at rest, over its size."""
        x, sizes = (a.reshape(-1, *[1] * t.ndim) for a in (self.places, self.sizes))
        return (force(x, t) - force(x, self.times[0])) / sizes

    def mixture(self, force: Force, values: Array) -> Array:
        """The weight of each term, in place of the value at each place."""
        own = self.values(force, self.times[1:])
        return np.linalg.solve(own, values.reshape(len(own), -1)).reshape(values.shape)


def cross(force: Force, x: Array, t: Array, speed: float, budget: float) -> Cross:
    """Right to `budget` of the force's mean size at a place, plus `speed`."""
    values = force(x, t[:, None])
    sizes = np.abs(values).mean(axis=0) + speed
    values = values / sizes
    # With an extreme as the force at rest, the mixtures of a single term stay between two forces.
    first = int(np.argmax(values[:, np.argmax(np.ptp(values, axis=0))]))
    rest, rows, columns = values - values[first], [first], list[int]()
    while True:
        row, column = divmod(int(np.argmax(np.abs(rest))), x.size)
        if abs(rest[row, column]) <= budget:
            return Cross(t[rows], x[columns], sizes[columns])
        if len(columns) == MOST_TERMS:
            raise too_many_terms(x[column])
        rest -= np.outer(rest[:, column] / rest[row, column], rest[row])
        rows.append(row)
        columns.append(column)


def too_many_terms(x: float) -> BadLandscape:
    return BadLandscape(
        f"the drive has too much detail: it is no sum of {MOST_TERMS} terms a(t) g(x), as near "
        f"x={x:.3g}. Make a feature that moves wider or move it less far, or raise tol"
    )


def checks(curve: Timed, span: float) -> Array:
    """Times at which the cubics are checked: even ones, both ends, and any pulse between them."""
    t = np.union1d(_middles(span, _CHECKS), span * np.array([_BRIEFEST, 1 - _BRIEFEST]))
    return np.union1d(t, curve.pulses(t))


def quickness(found: Cross, force: Force, span: float) -> float:
    """The drive's angular frequency, as a root mean square."""
    values = found.values(force, _middles(span, _CHECKS))
    swing = max(values.std(axis=1).max(), 1e-300)  # none, if all happens between these times
    return float(np.diff(values).std(axis=1).max() / swing * _CHECKS / span)


def weights(
    found: Cross, force: Force, t: Array, span: float, repeats: bool, least: float, budget: float
) -> Array:
    """By term, slab and power. The slabs are at `least` so many, and meet `budget` at each t."""
    count = max(least, _FEWEST_SLABS)
    true, worst = found.values(force, t), 0.0
    while (slabs := round(count)) <= MOST_SLABS:
        cubics, misses = _cubics(found, force, span, slabs, repeats), np.zeros(t.size)
        for back in 0, 1:  # a cubic serves in its own slab and in the next
            slab = np.maximum(np.floor(t * slabs / span) - back, -1 if repeats else 0)
            own = np.moveaxis(cubics[:, slab.astype(int)], 2, 0)
            fitted = np.polynomial.polynomial.polyval(t * slabs / span - slab, own, tensor=False)
            misses = np.maximum(misses, (np.abs(fitted - true) / (1 + np.abs(true))).max(axis=0))
        if misses.max() <= budget:
            return found.mixture(force, cubics)
        # A smooth drive's miss falls as the fourth power of a slab.
        worst, count = t[np.argmax(misses)], count * max(_GROWTH, (misses.max() / budget) ** 0.2)
    raise BadLandscape(
        f"the drive has too much detail in time for {MOST_SLABS} cubics, as near t={worst:.4g}. "
        "For a force that changes suddenly use Switching; for one that repeats give its shortest "
        "cycle=; otherwise shorten until=, or raise tol"
    )


def _cubics(found: Cross, force: Force, span: float, slabs: int, repeats: bool) -> Array:
    nodes = np.tile(_NODES, (slabs, 1))
    if not repeats:  # nothing is known past the end
        nodes[-1] /= 2
    values = found.values(force, (np.arange(slabs)[:, None] + nodes) * (span / slabs))
    return np.linalg.solve(nodes[:, :, None] ** np.arange(4), values[..., None])[..., 0]


def _middles(span: float, count: int) -> Array:
    return (np.arange(count) + 0.5) * (span / count)
