"""Which loop is faster for each leg on a CPU. It needs no JAX, so it can run while JAX loads."""

import numpy as np

from levytab._checks import Array
from levytab._loops.block import Course
from levytab._loops.clocked import packing as clocked
from levytab._loops.clocked import planar_packing
from levytab._loops.clockless import packing as clockless
from levytab._table.table import Tabulated
from levytab._table.tabulation import Tabulation

FEW_PATHS = 12  # so few run one at a time, with a clock
_COST_OF_A_ROUND = 30  # per walker, in events of the clocked loop


def without_clock(table: Tabulated, course: Course) -> Array:
    """For each leg, whether the clockless loop runs it."""
    if not isinstance(table, Tabulation):
        return np.zeros(course.legs.size, bool)
    long = course.legs * table.bulk_rate > _COST_OF_A_ROUND
    packed = clockless.packed(table) if long.any() and course.paths > FEW_PATHS else None
    if packed is None:
        return np.zeros(long.size, bool)
    return course.legs * (table.bulk_rate - packed.cost) > _COST_OF_A_ROUND


def prepare(table: Tabulated, course: Course) -> None:
    """Pack what the course is sure to need."""
    if (course.legs[~without_clock(table, course)] > 0).any():
        clocked.packed(table) if isinstance(table, Tabulation) else planar_packing.packed(table)
