"""From a process in the plane to its table."""

import contextlib
import itertools
import math

import numpy as np

from levytab import _progress
from levytab._builder.tree import Grower, TooHigh, lay_boxes
from levytab._checks import Array
from levytab._process import coarsening
from levytab._process.description import Description
from levytab._process.kernel import Kernel
from levytab._process.process import Coarsen, Process
from levytab._survey import scene
from levytab._survey.cut_offs import warn_about_cut_offs
from levytab._survey.plane import Frame, survey_plane
from levytab._survey.scene import Scene
from levytab._table import tree as rule
from levytab._table.planar import PlanarTabulation
from levytab._table.table import Table
from levytab._table.tree import Tree

_LEAST_TOL = 1e-4
_LOOP_ERROR = 5e-5  # of a rate: the law of the length within a shell, and float32
_LOWER_CEILINGS = (64.0, 40.0, 25.0, 16.0)
_CHECKS = 400_000


def build_plane(
    process: Process, tol: float, domain: object, coarsen: Coarsen, progress: bool | None
) -> Table:
    assert process._surface is not None
    assert process.mu is not None
    if tol < _LEAST_TOL:
        raise ValueError(f"tol={tol:g} cannot be met in the plane; choose {_LEAST_TOL:g} or more")
    phi = process._surface
    frame = survey_plane(phi, process.period or (None, None), domain)
    delta = coarsening.chosen(process, coarsen, frame.width)
    coarsening.check_finite(process.eps1, delta)
    boxes = lay_boxes(frame)
    ceilings = [frame.ceiling, *(c for c in _LOWER_CEILINGS if c < frame.ceiling)]
    with _progress.bar("building", None, progress, "rectangles") as bar:
        for ceiling, lower in itertools.zip_longest(ceilings, ceilings[1:]):
            grower = Grower(phi, frame, boxes, tol - _LOOP_ERROR, ceiling, lower, bar.update)
            with contextlib.suppress(TooHigh):
                tree, error = _checked_tree(grower)
                break
    kernel = Kernel(process.mu, process.eps1, process.eps2, delta)
    tabulation = PlanarTabulation(tree, kernel, tol, ceiling, frame.normed)
    unconfined = process.eps2 == math.inf and (not frame.normed or frame.period.any())
    limit = min(frame.moment_limit, process.mu if unconfined else math.inf)
    warn_about_cut_offs(process, frame.width)
    return Table(
        Description.of(process, delta, limit),
        tol,
        error + _LOOP_ERROR,
        tabulation,
        None,
        _scene=_scene(tabulation, frame),
        _automatic=coarsen == "auto" and delta is not None,
    )


def _checked_tree(grower: Grower) -> tuple[Tree, float]:
    """With its measured error. Where a check fails, the next tree is made to fit."""
    probes, rng = grower.frame.wells.T, np.random.default_rng(0)
    for _ in range(6):
        tree, miss = grower.grow(probes)
        places, errors = _errors(grower, tree, miss, rng)
        if errors.max(initial=0) <= grower.tol:
            return tree, float(errors.max(initial=miss.max()))
        probes = np.append(probes, places[:, errors > 0.7 * grower.tol], axis=1)
    x, y = places[:, np.argmax(errors)]
    raise ValueError(
        f"tol cannot be met: Φ has features too fine to be found, as near ({x:.6g}, {y:.6g}); "
        "raise tol, choose a smaller domain, or smooth it"
    )


def _errors(
    grower: Grower, tree: Tree, miss: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Of Φ, at random places in all leaves for which `tol` is promised."""
    promised = np.flatnonzero(miss > 0)
    leaves = rule.leaf_rectangles(tree).take(
        np.resize(promised, max(_CHECKS, promised.size) * bool(promised.size))
    )
    at = leaves.corner + rng.integers(1 << leaves.shift)
    places = np.array([tree.boxes.place(axis, at[axis]) for axis in range(2)])
    height = grower.phi(*places) - grower.frame.lowest
    errors = np.abs(rule.look_up(tree, places[0] + 1j * places[1])[0] - height)
    return places, np.where(height > grower.ceiling, np.isinf(height), np.nan_to_num(errors))


def _scene(table: PlanarTabulation, frame: Frame) -> Scene:
    x, y = (np.linspace(ends[0], ends[1], 241) for ends in frame.window)
    height = table.height(x[:, None] + 1j * y).astype(np.float16)
    law = table.stationary(None)
    marginals = {} if law is None else scene.marginals(*law.weighted(*scene.even_points()))
    if frame.period.any():  # walkers spread along a period, so r has no stationary law
        marginals.pop("r", None)
    return Scene(x, y, height, marginals)
