"""The rows of a table, and the one rule that turns a row and a rate into a jump.

Each node x of the grid has two rows, 2·node for jumps to the left and 2·node + 1 to the right.
A row lists jump lengths `z` and the rate `tail` of longer jumps; the first `tail` is W₁ or W₂.
Between two knots the rate per ln z is an exponential in ln z that grows by the factor
exp(`bend`). That is exact for a power law, and it is inverted in closed form.

Between two nodes the rates are a weighted mean of both nodes' rates. A knot with `anchor` 0
keeps its jump length when the walker is off the node, as a cut-off must. One with `anchor` 1
keeps its landing point, as a wall, a step or a distant well must.

Functions with an argument `xp` run under NumPy and on both engines.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._table.generic import Values, count_up_to, last_where, when

MAX_BEND = 30.0
MIN_BEND = 1e-9  # keeps the closed forms clear of 0/0


class Rows(NamedTuple):
    x: Array  # the nodes
    start: Array  # row r has the knots start[r] <= k < start[r + 1]
    z: Array
    tail: Array
    bend: Array
    anchor: Array
    forbidden: Array  # edges of the stretches [from, to) where nothing may land
    outside: Array  # edges of the stretches [from, to) that the table does not cover
    period: Array  # a scalar; 0 if there is none
    far: Array  # a scalar; in a periodic landscape, longer jumps draw their phase from:
    phase_x: Array
    phase_cdf: Array


def depth(rows: Rows, row: Array) -> int:
    """How many halvings find a knot in the longest of the given rows."""
    return int((rows.start[row + 1] - rows.start[row]).max(initial=0)).bit_length()


def wrap(rows: Rows, x: Values) -> Values:
    return when(rows.period > 0, lambda x: x % rows.period, x)


def is_in(xp: ModuleType, rows: Rows, edges: Array, x: Values) -> Values:
    return count_up_to(xp, edges, wrap(rows, x)) & 1 == 1


def locate(xp: ModuleType, rows: Rows, x: Values) -> tuple[Values, Values, Values]:
    """The node left of x, the weight of the node right of x, and the distance between the two."""
    x = wrap(rows, x)
    node = xp.clip(count_up_to(xp, rows.x, x) - 1, 0, rows.x.size - 2)
    width = rows.x[node + 1] - rows.x[node]
    return node, xp.clip((x - rows.x[node]) / width, 0, 1), width


def total(rows: Rows, row: Values) -> Values:
    return rows.tail[rows.start[row]]


def length(
    xp: ModuleType, rows: Rows, halvings: int, row: Values, rate: Values
) -> tuple[Values, Values]:
    """The jump length beyond which `row` has `rate`, and its anchor."""
    last = rows.start[row + 1] - 2
    knot = last_where(xp, rows.start[row], last, lambda k: rows.tail[k] >= rate, halvings)
    near, far, bend = rows.z[knot], rows.z[knot + 1], rows.bend[knot]
    mass = rows.tail[knot] - rows.tail[knot + 1]
    share = xp.clip((rate - rows.tail[knot + 1]) / xp.where(mass > 0, mass, 1), 0, 1)
    back = xp.log1p(share * xp.expm1(-bend)) / bend * xp.log1p((far - near) / near)
    z = xp.clip(far * xp.exp(back), near, far)
    part = (z - near) / (far - near)
    return z, rows.anchor[knot] + part * (rows.anchor[knot + 1] - rows.anchor[knot])


def jump(
    xp: ModuleType, rows: Rows, halvings: int, row: Values, rate: Values, to_node: Values
) -> Values:
    """The signed jump beyond which `row` has `rate`, for a walker `to_node` short of its node."""
    z, anchor = length(xp, rows, halvings, row, rate)
    return xp.where(row & 1 == 1, z, -z) + anchor * to_node


def with_phase(xp: ModuleType, rows: Rows, x: Values, step: Values, uniform: Values) -> Values:
    """Move a far jump of a periodic landscape, within its period, to a phase that is drawn."""

    def moved(step: Values) -> Values:
        side, cdf, at = xp.sign(step), rows.phase_cdf, rows.phase_x
        whole = xp.floor(xp.abs(step) / rows.period) * rows.period
        k = xp.clip(count_up_to(xp, cdf, uniform), 1, cdf.size - 1)
        part = (uniform - cdf[k - 1]) / xp.maximum(cdf[k] - cdf[k - 1], 1e-300)
        rest = (side * (at[k - 1] + part * (at[k] - at[k - 1]) - wrap(rows, x))) % rows.period
        return xp.where(xp.abs(step) > rows.far, side * (whole + rest), step)

    return when(rows.far > 0, moved, step)


def land(
    xp: ModuleType,
    rows: Rows,
    halvings: int,
    x: Values,
    row: Values,
    rate: Values,
    to_node: Values,
    uniform: Values,
) -> Values:
    """Where a walker is after an event. A `rate` above the row's total is a null event."""
    step = with_phase(xp, rows, x, jump(xp, rows, halvings, row, rate, to_node), uniform)
    # The rows hold no jumps into a wall; this only stops rounding from making one.
    null = (rate > total(rows, row)) | is_in(xp, rows, rows.forbidden, x + step)
    return xp.where(null, x, x + step)


def rate_beyond(rows: Rows, row: Array, size: Array, to_node: Array) -> Array:
    """The inverse of `jump`: the rate of jumps longer than `size`."""
    shift = (2 * (row % 2) - 1) * to_node

    def moved(knot: Array) -> Array:
        return rows.z[knot] + rows.anchor[knot] * shift

    last = rows.start[row + 1] - 2
    knot = last_where(np, rows.start[row], last, lambda k: moved(k) <= size, depth(rows, row))
    near, far, bend = rows.z[knot], rows.z[knot + 1], rows.bend[knot]
    span = moved(knot + 1) - moved(knot)
    short = np.clip((moved(knot + 1) - size) / np.where(span > 0, span, np.inf), 0, 1)
    short = np.where(size <= moved(knot), 1, short)
    z = np.maximum(far - short * (far - near), near)
    back = np.log1p((far - z) / z) / np.log1p((far - near) / near)
    share = np.expm1(-bend * back) / np.expm1(-bend)
    return rows.tail[knot + 1] + share * (rows.tail[knot] - rows.tail[knot + 1])
