"""The δ that suits each length of time, as a ladder that a chunk can look up.

A table's δ is right from the table's `time` on. A shorter *span* of time needs a shorter δ. The
ladder has a *rung* for each quarter of an octave of the span, and its top is the table's own δ.
"""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._loops.langevin.jumps import Jumps
from levytab._loops.packs import once
from levytab._table.generic import Values, count_up_to
from levytab._table.langevin.tabulation import BIAS_SHARE, LangevinTabulation
from levytab._table.stretch import FLOAT_BIAS, MANTISSA

if TYPE_CHECKING:
    from levytab._loops.steps import Clock, Lanes

_SHIFT = MANTISSA - 2  # a rung is the exponent of a float32, and two bits of its mantissa
TOP = FLOAT_BIAS << 2  # the rung of a span that is the table's time
# Near a stop δ shrinks by a further 2^16, and its rate grows by up to 2^32. Float32 holds both.
_SHORTEST, _MOST_RATE = 1e-30, 1e26  # in widths of the bulk, and in the table's rates
_STRIDE = 8.0  # between the δ whose times are computed; between them a power law is close


class ByPlace(NamedTuple):
    borders: Array  # of stretches of the line
    rungs: Array  # one for each stretch

    @classmethod
    def top(cls) -> ByPlace:
        return cls(np.empty(0), np.array([TOP], np.int32))

    @classmethod
    def everywhere(cls, rung: Array) -> ByPlace:
        return cls(np.empty(0), np.array([rung], np.int32))

    def within(self, low: float, high: float) -> ByPlace:
        """The top elsewhere."""
        borders = np.union1d(self.borders, [end for end in (low, high) if np.isfinite(end)])
        begins = np.append(-np.inf, borders)
        rungs = np.where((begins >= low) & (begins < high), self.at(np, begins), TOP)
        return ByPlace(borders, rungs.astype(np.int32))

    def at(self, xp: ModuleType, x: Values) -> Values:
        return self.rungs[count_up_to(xp, self.borders, x)]

    def lower(self, other: ByPlace) -> ByPlace:
        """The lower of the two at each place."""
        borders = np.union1d(self.borders, other.borders)
        begins = np.append(-np.inf, borders)
        rungs = np.minimum(self.at(np, begins), other.at(np, begins))
        changes = np.diff(rungs) != 0
        return ByPlace(borders[changes], rungs[np.append(True, changes)])


class Ladder(NamedTuple):
    wanted: bool  # else every chunk has the table's δ
    rows: Array  # by rung: `Jumps.rows`,
    rare: Array  # and the rate of rare jumps
    per_time: np.float64  # 1 over the table's time
    soonest: ByPlace  # for the time before which hardly any path from there ends
    highest: ByPlace  # that the landscape allows

    @classmethod
    def of(
        cls, flow: LangevinTabulation, shortest: float, soonest: ByPlace, highest: ByPlace
    ) -> Ladder:
        """For legs from the `shortest` up."""
        lowest = min(int(rung_for(flow, shortest)), soonest.rungs.min(), highest.rungs.min())
        if lowest == TOP or deltas(flow)[lowest] == flow.delta:
            return cls.unwanted()
        rows, rare = once(flow, Ladder, lambda: Jumps.rows(flow, deltas(flow)))
        return cls(True, rows, rare, np.float64(1 / flow.time), soonest, highest)

    @classmethod
    def unwanted(cls) -> Ladder:
        return cls(False, np.empty(0), np.empty(0), np.float64(0), ByPlace.top(), ByPlace.top())

    def jumps(self, xp: ModuleType, own: Jumps, x: Lanes, clock: Clock) -> Jumps:
        """For a chunk from x, in place of the table's `own`.

        Whatever happens to a walker at some time needs the δ of that span. So where a path may
        end at any moment, δ grows with the time that it has lasted.
        """
        if not self.wanted:
            return own
        whole = _rung(xp, clock.end * self.per_time)
        so_far = xp.maximum(_rung(xp, clock.now * self.per_time), self.soonest.at(xp, x))
        rung = xp.minimum(xp.minimum(whole, so_far), self.highest.at(xp, x))
        # A rare jump is made after its chunk, so what counts as rare stays the same in a leg.
        return own.with_row(self.rows[rung], self.rare[whole])


def _rung(xp: ModuleType, share: Values) -> Values:
    """The bits of a positive float rise with its logarithm."""
    return xp.minimum(share, 1).astype(np.float32).view(np.int32) >> _SHIFT


def rung_for(flow: LangevinTabulation, span: Array | float) -> Array:
    return _rung(np, np.asarray(span / flow.time))


def rung_with(flow: LangevinTabulation, delta: Array) -> Array:
    """The highest whose δ is at most this."""
    return np.maximum(np.searchsorted(deltas(flow), delta, "right") - 1, 0).astype(np.int32)


def deltas(flow: LangevinTabulation) -> Array:
    """By rung: the longest δ that keeps the table's bias, or the shortest that float32 allows."""
    return once(flow, deltas, lambda: _deltas(flow))


def _deltas(flow: LangevinTabulation) -> Array:
    noise, known = flow.noise, [flow.delta]
    while (shorter := known[0] / _STRIDE) > _SHORTEST * flow.scale:
        if noise.events(shorter) > _MOST_RATE * flow.bulk_rate:
            break
        known.insert(0, shorter)
    times = [noise.earliest(delta, BIAS_SHARE * flow.tol) for delta in known]
    shares = (np.arange(TOP + 1, dtype=np.int32) << _SHIFT).view(np.float32).astype(float)
    with np.errstate(divide="ignore"):
        found = np.exp(np.interp(np.log(shares * flow.time), np.log(times), np.log(known)))
    return np.where((shares == 1) | (shares * flow.time >= times[-1]), flow.delta, found)
