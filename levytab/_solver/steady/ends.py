"""What lies beyond the open ends of a mesh. Two meshes that end alike cannot show it.

A variance or a spectrum is a sum over states. So its terms are also summed in zones near each end.
In a power-law tail the zones are shells of equal width in ln x, whose sums form a geometric series.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from levytab._checks import Array
from levytab._solver.law import Law
from levytab._solver.steady.state import State

FAR = 1e3  # widths of the bulk: an end must lie so far out for a power law to show
_BENT = 0.3  # the share of a tail's decades that the end of the mesh may bend
_SHELL = 0.12  # the share of them in each of three shells further in
_BLUR = 0.4  # of a shell's edges in ln x, so that its sum does not depend on where the states lie
_FALL = 3e3  # the last zone of a lighter tail is where its density falls by this factor
_RARE = 1e-6  # that zone holds no more walkers than this, even at the foot of a cliff
_STEADY = 0.05  # relative: the ratios of a geometric series agree so well
_LEVEL = 0.01  # a ratio so close to 1 cannot be told from 1
_UNKNOWN = 100.0  # times its last zone: the doubt about a sum that is not seen to fall
_CUT_OFF = 0.1  # terms that fall so far in the last decade leave less than it beyond the end
_CENTRED = 1e-3  # of its spread: a mesh cannot tell an observable so close to its mean from that


class Rest(NamedTuple):
    """Of a sum."""

    missing: float  # what a steady series adds to it; inf if that does not fall
    doubt: float  # that is left once `missing` is added
    borderline: bool = False  # the series may yet fall, too slowly to be seen


@dataclass(frozen=True, eq=False)
class End:
    zones: Array  # by state and zone, outwards: the share of the state that lies in it
    decades: Array  # the same for the last two decades of the distance
    deviates: bool  # whether the observable differs from its mean out there

    @classmethod
    def both(cls, state: State, deviations: Array, power_law: bool) -> list[Self]:
        """The open ones. `deviations` are those of the observable, in units of its spread."""
        low, middle, high = state.x[np.searchsorted(np.cumsum(state.weights), [0.25, 0.5, 0.75])]
        width, ends = max(high - low, state.widths.min()), []
        for outward, last, is_open in zip((-1, 1), state.outermost, state.open, strict=True):
            ways = outward * (state.x - middle) / width
            if is_open:
                shelled = power_law and ways[last] > FAR
                edges = np.log(max(ways[last], 1)) * (1 - _BENT - _SHELL * np.arange(3, -1, -1))
                zones = _shells(ways, edges) if shelled else _last_zone(state, ways, last)
                decades = _shells(ways, np.log(max(ways[last], 1) / np.array([100, 10])))
                ends.append(cls(zones, decades * shelled, abs(deviations[last]) > _CENTRED))
        return ends

    def rest(self, terms: Array) -> Rest:
        """`terms` are by state."""
        *shells, last = terms @ self.zones
        if not shells or not np.all(shells):
            return Rest(0.0, abs(last))
        before, ratio = shells[1] / shells[0], shells[2] / shells[1]
        if not abs(ratio - before) < _STEADY * ratio:
            falls = abs(last) < abs(shells[2])
            return Rest(0.0, abs(last) * (1 if falls else _UNKNOWN))
        if max(before, ratio) > 1 - _LEVEL:
            borderline = min(before, ratio) < 1 + _LEVEL
            return Rest(math.inf, 0.0, borderline) if self.deviates else Rest(0.0, math.inf)
        series, other = (shells[2] * r / (1 - r) for r in (ratio, before))
        return Rest(series - last, abs(series - other))

    def bound(self, terms: Array) -> float:
        """On what is missing from a sum whose series need not go on as it began."""
        before, last = np.abs(terms) @ self.decades
        if last < _CUT_OFF * before:
            return last
        rest = self.rest(terms)
        return abs(rest.missing) + rest.doubt


def _shells(ways: Array, edges: Array) -> Array:
    """Those between these values of ln x, and all that lies beyond them."""
    with np.errstate(divide="ignore"):
        beyond = special.ndtr((np.log(np.maximum(ways, 0))[:, None] - edges) / _BLUR)
    return -np.diff(beyond, append=0)


def _last_zone(state: State, ways: Array, last: int) -> Array:
    order = np.argsort(-ways)
    mass = np.abs(state.weights)
    density, zone = mass / state.widths, np.zeros((ways.size, 1))
    low = np.maximum.accumulate(density[order]) < _FALL * density[last]
    zone[order, 0] = low & (np.cumsum(mass[order]) < _RARE)
    return zone


def far_ends(law: Law) -> list[tuple[float, float]]:
    """The median and an end of the mesh, for each end that lies far enough out for a power law."""
    low, middle, high = law.quantile(np.array([0.25, 0.5, 0.75]))[0]
    ends = law.mesh.faces[[0, -1]]
    return [(middle, end) for end in ends if abs(end - middle) >= FAR * (high - low)]
