"""The data of a fit: steps from one observation to the next."""

import hashlib
from typing import NamedTuple

import numpy as np

from levytab._checks import Array

_SAME_TIME = 1e-9  # spans that differ by a smaller share differ only by rounding


class Steps(NamedTuple):
    """In the order of the tracks, and within each in the order of time."""

    x: Array  # where a step starts
    y: Array  # where it ends
    t: Array  # how long it takes
    track: Array  # a whole number that never decreases

    @property
    def size(self) -> int:
        return self.x.size

    def at(self, which: Array | slice) -> "Steps":
        return Steps(*(part[which] for part in self))

    def thinned(self, most: int) -> "Steps":
        """At most so many, from all parts of the data."""
        return self.at(slice(None, None, -(-self.size // most)))

    def usual_time(self) -> float:
        return float(np.quantile(self.t, 0.5, method="lower"))

    def strided(self, stride: int) -> "Steps":
        """The steps that are left if only one observation in `stride` is kept."""
        rank = np.arange(self.size) - np.searchsorted(self.track, self.track)
        first = np.flatnonzero(rank[: max(self.size - stride + 1, 0)] % stride == 0)
        first = first[self.track[first] == self.track[first + stride - 1]]
        spans = np.sum([self.t[first + k] for k in range(stride)], axis=0)
        return Steps(self.x[first], self.y[first + stride - 1], spans, self.track[first])

    def fingerprint(self) -> str:
        """Of the positions alone, since the unit of time does not change a likelihood."""
        digest = hashlib.sha256(np.ascontiguousarray(self.x).data)
        digest.update(np.ascontiguousarray(self.y).data)
        return digest.hexdigest()[:16]


def evened(spans: Array, rounding: float) -> Array:
    """Spans that are whole multiples of the usual one, up to rounding, are made exactly so."""
    usual = np.quantile(spans, 0.5, method="lower")
    slack = max(rounding, _SAME_TIME * usual)
    usual = spans[np.abs(spans - usual) <= slack].mean() if np.ptp(spans) else usual
    whole = np.rint(spans / usual) * usual
    return np.where((np.abs(spans - whole) <= slack) & (whole > 0), whole, spans)
