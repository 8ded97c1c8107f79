"""The places that the flow of a Langevin equation runs into, and their lengths and times."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._process.noise import Noise

_LENGTHS = np.geomspace(1e-30, 1e30, 601)
_MOST = 200


class Wells(NamedTuple):
    """A field without any has one made up, as wide as the noise spreads in a unit of time."""

    places: Array
    widths: Array
    time: float  # in which the quickest of them forgets its start

    @property
    def centre(self) -> float:
        return float((self.places.min() + self.places.max()) / 2)

    @property
    def scale(self) -> float:
        return float(max(np.ptp(self.places) / 2, np.median(self.widths)))

    @property
    def speed(self) -> float:
        return float(self.widths.min() / self.time)


def zeros(force: Callable[[Array], Array], x: Array, drift: float = 0) -> Array:
    """Where force + drift turns from right to left."""
    values = force(x) + drift
    x, values = x[values != 0], values[values != 0]
    at = np.flatnonzero((values[:-1] > 0) & (values[1:] < 0))
    at = at[:: 1 + at.size // _MOST]
    ends = []
    for reached in np.less_equal, np.less:  # the force may be 0 in a whole stretch
        low, high = x[at], x[at + 1]
        for _ in range(40 if at.size else 0):
            middle = (low + high) / 2
            past = reached(force(middle) + drift, 0)
            low, high = np.where(past, [low, middle], [middle, high])
        ends.append(high)
    return np.mean(ends, axis=0)


def find(
    force: Callable[[Array], Array],
    x: Array,
    rooms: Array,
    noise: Noise,
    period: float | None,
    blur: Callable[[Array], Array] = np.zeros_like,
) -> Wells:
    """`blur` gives the length below which the force around a place is not known."""
    walled = np.isfinite(rooms)
    given = np.append(rooms[walled.all(axis=1)].mean(axis=1), rooms[walled])
    lengths = _LENGTHS[_LENGTHS.searchsorted(1e-13 * np.abs(given).max(initial=0)) :]
    lengths = lengths[lengths < (period or np.inf)]
    drift = 0.0
    for _ in range(4 if noise.beta else 1):  # skewed short jumps move a well
        places = np.append(zeros(force, x, drift), given)
        places = places[
            np.searchsorted(rooms[:, 0], places, "right") > np.searchsorted(rooms[:, 1], places)
        ]
        first = np.append(places, x[np.argmin(np.abs(x))])[:1]
        places, widths = _widths(force, drift, places, blur(places), rooms, lengths, noise)
        if places.size == 0:
            places = first
            widths = np.array([period / 4 if period else noise.spread(1.0)])
        widths = np.minimum(widths, (period or np.inf) / 4)
        drift = float(noise.short(1, np.median(widths)))
    around = places[:, None] + widths[:, None] * np.linspace(-1, 1, 9)
    slopes = np.median(np.abs(np.diff(force(around))), axis=1) / (widths / 4)
    return Wells(places, widths, float(1 / np.maximum(slopes, noise.rate(widths)).max()))


def _widths(
    force: Callable[[Array], Array],
    drift: float,
    places: Array,
    blurs: Array,
    rooms: Array,
    lengths: Array,
    noise: Noise,
) -> tuple[Array, Array]:
    """Of the places whose force ever matches the noise, or else of where it comes closest."""
    floor, ceiling = rooms[np.searchsorted(rooms[:, 0], places, "right") - 1].T[:, :, None]
    below, above = places[:, None] - lengths, places[:, None] + lengths
    with np.errstate(over="ignore"):
        inward = np.minimum(
            np.where(below < floor, np.inf, force(below) + drift),
            np.where(above > ceiling, np.inf, -force(above) - drift),
        )
        ratio = inward / (lengths * noise.rate(lengths))
    resolved = lengths > (blurs + 1e-12 * np.abs(places))[:, None]
    changes = np.diff(ratio > 1) & resolved[:, :-1]
    index = np.argmax(changes, axis=1)
    kept = changes.any(axis=1)
    if not kept.any():
        index = np.argmax(np.where(resolved, ratio, 0), axis=1)
        best = ratio.max(axis=1, initial=0)
        kept = (best > 2 * np.maximum(ratio[:, 0], ratio[:, -1])) & (best > 0)
    return places[kept], lengths[index[kept]]
