"""The panels of a table, halved until a cubic gives the jump length within each.

A jump that has the share s of a panel's rate beyond it lies the part `cubic(s, p, q)` of the way
from the panel's far end to its near end. So both ends, and with them cut-offs and walls, are exact.
"""

import math
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._table.generic import Values
from levytab._table.line.rows import MIN_BEND, Rows

STEP = 2.0**-15  # p and q are stored as whole multiples of this, between −1 and 1

# A cubic through Lobatto's points keeps a panel's mean jump, and with it the drift.
_LOBATTO = 0.5 + np.array([[-0.5], [0.5]]) / math.sqrt(5)
_CHECKED = np.array([[0.04], [0.12], [0.5], [0.88]])
_SHAPE_ERROR = 3e-3  # of a panel's own rate, so that a barrier between two peaks stays empty
_MOST_HALVINGS = 16
_AT_ONCE = 8192  # keeps the temporary arrays in the cache


class Panels(NamedTuple):
    row: Array
    near: Array
    far: Array
    near_anchor: Array
    far_anchor: Array
    most: Array  # the rate beyond the near end
    least: Array  # and beyond the far end
    bend: Array

    def take(self, which: Array | slice) -> "Panels":
        return Panels(*(field[which] for field in self))

    @property
    def span(self) -> Array:
        return np.log1p((self.far - self.near) / self.near)

    def share(self, back: Array | float) -> Array:
        """Of the rate, that within `back` of the way from the far end, measured in ln z."""
        return np.expm1(-self.bend * back) / np.expm1(-self.bend)

    def back(self, share: Array) -> Array:
        return np.log1p(share * np.expm1(-self.bend)) / -self.bend

    def split(self, back: Array | float) -> tuple["Panels", "Panels"]:
        """The near and the far piece."""
        part = np.expm1(-self.span * back) / np.expm1(-self.span)
        z = self.far + part * (self.near - self.far)
        anchor = self.far_anchor + part * (self.near_anchor - self.far_anchor)
        tail = self.least + self.share(back) * (self.most - self.least)
        near, far = (
            np.where(np.abs(bend) < MIN_BEND, MIN_BEND, bend)
            for bend in (self.bend * (1 - back), self.bend * back)
        )
        return (
            self._replace(far=z, far_anchor=anchor, least=tail, bend=near),
            self._replace(near=z, near_anchor=anchor, most=tail, bend=far),
        )


def of(rows: Rows, nodes: Array) -> Panels:
    """The panels, with any rate, of the nodes for which `nodes` is true."""
    row = np.repeat(np.arange(2 * rows.x.size), np.diff(rows.start))
    k = np.flatnonzero((np.diff(rows.tail) < 0) & (np.diff(row) == 0) & nodes[row[1:] // 2])
    ends = (values[k + i] for values in (rows.z, rows.anchor, rows.tail) for i in (0, 1))
    return Panels(row[k], *ends, rows.bend[k])  # type: ignore[call-arg]


def joined(parts: list[Panels]) -> Panels:
    return Panels(*map(np.concatenate, zip(*parts, strict=True)))


def shorter_than(panels: Panels, rate: Array) -> Panels:
    """What is left without the longest jumps of each row, which have the `rate` of that row."""
    panels = panels.take(panels.most > rate[panels.row])
    crossing = panels.least < rate[panels.row]
    cut = panels.take(crossing)
    kept, _ = cut.split(cut.back((rate[cut.row] - cut.least) / (cut.most - cut.least)))
    return joined([panels.take(~crossing), kept._replace(least=rate[cut.row])])


def cubic(s: Values, p: Values, q: Values) -> Values:
    """It rises from 0 to 1, with the slopes 1 + p and 1 − q at its ends. Both count in `STEP`.

    They come last, since an event waits for them to be loaded.
    """
    rest = 1 - s
    bulge = s * rest * STEP
    of_p, of_q = bulge * rest, bulge * s
    return p * of_p + s + q * of_q


def fit(panels: Panels, budget: float) -> tuple[Panels, Array]:
    """Panels in which the rate of longer jumps is right to `budget`, and their int16 (p, q)."""
    done, found = [panels.take(slice(0))], [np.empty((2, 0), np.int16)]
    for first in range(0, panels.row.size, _AT_ONCE):
        some = panels.take(slice(first, first + _AT_ONCE))
        for left in reversed(range(_MOST_HALVINGS)):
            with np.errstate(all="ignore"):
                steps, good = _fit_some(some, budget)
            # Errors fall 16 times with each halving, so the last round only meets rounding.
            good |= (left == 0) | (some.far - some.near < 2.0**-40 * some.far)
            done.append(some.take(good))
            found.append(steps[:, good])
            if good.all():
                break
            some = joined(list(some.take(~good).split(0.5)))
    return joined(done), np.concatenate(found, axis=1)


def _fit_some(panels: Panels, budget: float) -> tuple[Array, Array]:
    span, s = panels.span, _LOBATTO
    whole = np.expm1(-span)
    first, second = (np.expm1(-span * panels.back(s)) / whole / s - 1) / (1 - s)
    slope = (second - first) / (s[1] - s[0])
    ends = np.nan_to_num([first - slope * s[0], second + slope * s[0]])
    steps = np.clip(np.rint(ends / STEP), -(2**15) + 1, 2**15 - 1)
    part = cubic(_CHECKED, steps[0], steps[1])
    miss = np.abs(panels.share(np.log1p(part * whole) / -span) - _CHECKED)
    allowed = budget * (panels.least / (panels.most - panels.least) + _CHECKED)
    # The error between the points that are checked is at most a fifth larger.
    return steps.astype(np.int16), (1.2 * miss <= np.minimum(allowed, _SHAPE_ERROR)).all(axis=0)
