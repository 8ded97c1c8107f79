"""From a process in the plane to its table."""

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from levytab import _progress
from levytab._builder.plane import cells, check
from levytab._builder.plane.leaves import ABOVE_CEILING, Grower, Leaves, TooHigh, finest_leaf
from levytab._builder.plane.tree import assemble, halved, lay_boxes
from levytab._checks import Array
from levytab._process import coarsening
from levytab._process.description import Description
from levytab._process.kernel import Kernel
from levytab._process.process import Coarsen, Process
from levytab._survey.line.cut_offs import warn_about_cut_offs
from levytab._survey.plane import scene
from levytab._survey.plane.frame import Frame, survey_plane
from levytab._survey.plane.scene import Scene
from levytab._table.plane.tabulation import PlanarTabulation
from levytab._table.plane.tree import Tree
from levytab._table.table import Table

_LEAST_TOL = 1e-4
_LOOP_ERROR = 5e-5  # of a rate: the law of the length within a shell, and float32
_LOWER_CEILINGS = (64.0, 40.0, 25.0, 16.0, 12.0)
_HEADROOM = 4.0  # of the ceiling, above the height that one walker in a thousand passes
_SURVEYS = 4
# Proposals for each jump of this or of a free walker: worth finer boxes, and hopeless.
_SOME_WASTE, _MOST_WASTE = 2.5, 3000.0
_MOST_BOXES = 170_000
_STEEPEST = 20.0  # the fall of a tilted Φ along the longest jump


def build_plane(
    process: Process, tol: float, domain: object, coarsen: Coarsen, progress: bool | None
) -> Table:
    assert process._surface is not None
    assert process.mu is not None
    if tol < _LEAST_TOL:
        raise ValueError(f"tol={tol:g} cannot be met in the plane; choose {_LEAST_TOL:g} or more")
    hints = np.empty(0, complex)
    with _progress.bar("building", None, progress, "rectangles") as bar:
        for _ in range(_SURVEYS):
            frame = survey_plane(process._surface, process.period or (None, None), domain, hints)
            delta = coarsening.chosen(process, coarsen, frame.width)
            coarsening.check_finite(process.eps1, delta)
            _check_tilt(frame.tilt, process.eps2)
            try:
                leaves, tree, ceiling, error = _fitted(frame, tol - _LOOP_ERROR, bar.update)
                break
            except check.Missed as missed:
                hints = np.append(hints, missed.places)
        else:
            raise check.unresolved(hints[-1])
    kernel = Kernel(process.mu, process.sigma, process.eps1, process.eps2, delta)
    sampled = process._surface.grid is not None
    table = PlanarTabulation(tree, kernel, tol, ceiling, frame.normed, frame.tilt, sampled)
    table = _efficient(table, leaves)
    table.notes.update(searched=frame.searched, accepted=f"{table.acceptance:.0%} of the proposals")
    if leaves.stuck.any():
        table.notes["walls"] = f"placed to within {finest_leaf(frame, tol):.2g}, like steps"
    # Long jumps have no moments from the order mu on, unless Φ holds them back.
    unconfined = (frame.period > 0) | (not frame.mass.normed)
    limits = np.where(unconfined & (process.eps2 == math.inf), process.mu, frame.moment_limits)
    warn_about_cut_offs(process, frame.width)
    return Table(
        Description.in_plane(process, delta, limits),
        tol,
        error + _LOOP_ERROR,
        table,
        None,
        _scene=_scene(table, frame),
        _automatic=coarsen == "auto" and delta is not None,
    )


def _check_tilt(tilt: Array, eps2: float) -> None:
    slope = math.hypot(*tilt)
    if slope and slope * eps2 > _STEEPEST:
        raise ValueError(
            f"Φ is tilted by {slope:.3g} per unit length, so that jumps downhill have enormous "
            f"rates with eps2={eps2:g}; choose eps2 below {_STEEPEST / slope:.3g}"
        )


def _fitted(
    frame: Frame, tol: float, report: Callable[[int], None]
) -> tuple[Leaves, Tree, float, float]:
    """With the ceiling that could be kept, and the error below it."""
    patches = frame.phi.patches
    if patches and frame.search is None and all(axis.even for axis in patches.axes):
        boxes, leaves, to_cells = cells.leaves_of(patches, frame)
        return leaves, assemble(boxes, leaves, to_cells)[0], frame.ceiling, float(leaves.miss.max())
    places = frame.mass.places(500)
    heights = frame.phi(places.real, places.imag) - frame.lowest
    needed = heights.max() + _HEADROOM if frame.mass.normed else 0
    if needed > frame.ceiling:
        raise check.unresolved(complex(*frame.wells[0]))
    ceilings = [frame.ceiling, *(c for c in _LOWER_CEILINGS if needed < c < frame.ceiling)]
    for ceiling, lower in itertools.zip_longest(ceilings, ceilings[1:]):
        if ceiling < frame.ceiling:
            frame = replace(frame, domain=frame.below(ceiling + ABOVE_CEILING + 1))
        with contextlib.suppress(TooHigh):
            grower = Grower(frame, lay_boxes(frame), tol, ceiling, lower, report)
            leaves, tree, error = check.checked_leaves(grower)
            break
    return leaves, tree, ceiling, error


def _efficient(table: PlanarTabulation, leaves: Leaves) -> PlanarTabulation:
    """With finer boxes, as long as they save many proposals."""
    while table.waste > _SOME_WASTE and 4 * table.tree.boxes.counts.prod() <= _MOST_BOXES:
        finer = replace(table, tree=assemble(halved(table.tree.boxes), leaves)[0])
        if finer.waste > table.waste / 1.3:
            break
        table = finer
    if table.waste > _MOST_WASTE:
        x, y = table.pieces.low[:, np.argmin(table.pieces.floor)]
        raise ValueError(
            f"only one proposed jump in {table.waste:.0g} would be made, since Φ has a deep well "
            f"that is far narrower than the bulk, as near ({x:.6g}, {y:.6g}); widen that well"
        )
    return table


def _scene(table: PlanarTabulation, frame: Frame) -> Scene:
    x, y = (np.linspace(ends[0], ends[1], 241) for ends in frame.window)
    height = table.height(x[:, None] + 1j * y)
    height = np.where(height > 6e4, np.inf, height).astype(np.float16)
    law = table.stationary(None)
    marginals = {} if law is None else scene.marginals(*law.weighted(*scene.even_points()))
    if frame.period.any():  # walkers spread along a period, so r has no stationary law
        marginals.pop("r", None)
    return Scene(x, y, height, marginals, table.wraps_regions)
