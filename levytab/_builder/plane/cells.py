"""The leaves of samples on an even grid: the grid's own cells, with nothing fitted."""

from dataclasses import replace

import numpy as np

from levytab._builder.plane.leaves import Leaves
from levytab._builder.plane.tree import lay_boxes
from levytab._checks import Array
from levytab._input.patches import Patches
from levytab._survey.plane.frame import Frame
from levytab._table.plane import tree as rule
from levytab._table.plane.tree import Boxes
from levytab._table.stretch import MANTISSA


def leaves_of(patches: Patches, frame: Frame) -> tuple[Boxes, Leaves, Array]:
    """Also gives by axis how many halvings lead from a box to a cell.

    The stretched coordinate is even within a scale of the centre. So the centre is put on a line of
    the grid, and the scale is a power of two times its step, and reaches over the whole domain.
    """
    first, last = np.array([axis.points[[0, -1]] for axis in patches.axes]).T
    counts = np.array(patches.values.shape) - 1
    step, periodic = (last - first) / counts, frame.period > 0
    ends = np.clip(frame.domain.T, first - step, last + step).T
    ends = np.where(periodic[:, None], frame.domain, ends)
    middle = first + step * np.rint((ends.mean(axis=1) - first) / step)
    centre = np.where(periodic, frame.centre, middle)
    halvings = np.ceil(np.log2(np.abs(ends.T - centre).max(axis=0) / step) - 1e-9)
    halvings = np.maximum(halvings, 0).astype(int)
    scale = np.maximum(step * 2.0**halvings, frame.period)
    boxes = lay_boxes(replace(frame, domain=ends, centre=centre, scale=scale))

    shift = (MANTISSA - halvings)[:, None]
    low = boxes.first[:, None] >> shift
    high = -(-(boxes.first + (boxes.counts << boxes.shift))[:, None] >> shift)
    index = low + np.indices((high - low)[:, 0].tolist()).reshape(2, -1)
    cells = rule.Rectangles(index << shift, np.broadcast_to(shift, index.shape))
    offset = np.rint(2 * (centre - first) / step).astype(int)[:, None]

    def half_cells(parts: rule.Rectangles) -> tuple[Array, Array]:
        """The first half cell of each, and whether it is on the grid."""
        at = (parts.corner >> (shift - 1)) + offset
        at = np.where(periodic[:, None], at % (2 * counts[:, None]), at)
        inside = ((at >= 0) & (at < 2 * counts[:, None])).all(axis=0)
        return at * inside, inside

    # A cell is quartered beside a wall, and where a period starts in the middle of a cell.
    at, inside = half_cells(cells)
    corners = np.sum([patches.allowed[tuple(at // 2 + np.c_[[d]].T)] for d in np.ndindex(2, 2)], 0)
    whole = ~inside | ((corners % 4 == 0) & (at % 2 == 0).all(axis=0))
    quarters = cells.take(~whole).cut(np.ones((2, (~whole).sum()), int))[0]
    groups = []
    for parts, size in (cells.take(whole), 2), (quarters, 1):
        at, inside = half_cells(parts)
        terms = np.zeros((6, inside.size))
        terms[:4] = patches.terms(at[0], at[1], size)
        terms[0] = np.where(inside, terms[0] - frame.lowest, np.inf)
        terms[1:, np.isinf(terms[0])] = 0
        miss = 2.0**-23 * np.nan_to_num(np.abs(terms).sum(axis=0), posinf=0)
        groups.append(Leaves(*parts, terms, miss, np.zeros(inside.size, bool)))
    return boxes, Leaves.joined(groups), np.maximum(boxes.shift - shift[:, 0], 1)
