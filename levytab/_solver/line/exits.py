"""The first exit from an interval, without sampling."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from levytab._checks import Interval
from levytab._errors import BadLandscape, BadStart, NoAnswer
from levytab._process.description import Description
from levytab._process.process import Coarsen, Process, check_coarsen
from levytab._solver import driver
from levytab._solver.exit_solution import ExitSolution
from levytab._solver.exit_start import HEAVY_START, ExitStart
from levytab._solver.line import resolution
from levytab._solver.line.backward import LineBackward
from levytab._solver.line.leaving import Leaving
from levytab._solver.line.open_side import OpenExitSolution, OpenSide
from levytab._survey.line import survey_rates
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape
from levytab._survey.survey import Request, not_confined


def solve_exits(
    process: Process, x0: Any, interval: Interval, *, coarsen: Coarsen, refine: float
) -> ExitSolution:
    coarsen = check_coarsen(process, coarsen)
    start = ExitStart.of(x0, interval, process.eps1, process.eps2)
    if start.stationary and process._phi is None:
        raise BadStart("x0='stationary' needs a potential; give a point or a density")
    if coarsen == "auto":  # as `build` chooses it, unless that needs a domain
        with contextlib.suppress(ValueError):
            coarsen = Landscape(process, Request()).delta(coarsen)
    try:
        return _confined(process, start, coarsen, refine)
    except NoAnswer as no_mean:
        if start.stationary:  # there is no such law either
            raise
        return _unconfined(OpenSide(process, start, coarsen, refine), no_mean)


def _confined(process: Process, start: ExitStart, coarsen: Coarsen, refine: float) -> ExitSolution:
    before = np.array(np.nan)
    for request, extent in _requests(process, start):
        landscape = Landscape(process, request)
        rates = landscape.rates(coarsen)
        leaving = Leaving.of(rates, start, extent)
        fine, coarse, change, _ = driver.refined(
            leaving.on_mesh,
            lambda fine, coarse: driver.relative_change(fine.mean, coarse.mean),
            resolution.ladder(leaving.plan, refine, first=0.5),
            driver.SETTLED_TIME / refine**2,
        )
        if (
            extent == start.interval
            or driver.relative_change(fine.mean, before) <= driver.SETTLED_TIME
        ):
            break
        driver.judge_exits(change, rough=math.inf)  # a wider mesh would do no better
        before = fine.mean
    else:
        raise not_confined()
    no_mean = HEAVY_START if _rests_on_far_starts(leaving, fine) else None
    if no_mean is None:
        driver.judge_exits(change)
    warn_about_defaults(landscape, start.across)
    description = Description.of(process, rates.delta, math.inf)
    discrete = rates.survey.moment_limit == math.inf or len(start.ends) == 2
    return ExitSolution(
        description, start.interval, start.shape, fine, coarse, discrete, _no_mean=no_mean
    )


def _unconfined(side: OpenSide, no_mean: NoAnswer) -> ExitSolution:
    try:
        nearest = next(side.reaches())
    except BadLandscape as cause:
        raise no_mean from cause
    start, pilot = side.start, nearest.pilot.never_returning()
    warn_about_defaults(nearest.landscape, start.across)
    description = Description.of(side.process, nearest.leaving.plan.rates.delta, math.inf)
    return OpenExitSolution(
        description, start.interval, start.shape, pilot, pilot, False, side, _no_mean=str(no_mean)
    )


def _rests_on_far_starts(leaving: Leaving, solved: LineBackward) -> bool:
    """The mesh cuts a start's tail off, which is only right if the walkers there add nothing."""
    start = leaving.start
    open_side = np.isinf(start.interval) & ~leaving.plan.rates.survey.walled
    if not (open_side.any() and (start.stationary or start.law) and (solved.mean > 0).all()):
        return False
    distance = np.abs(solved.landing.x - start.ends[0])
    last = distance > 0.9 * distance[solved.starts.toarray()[0] > 0].max()
    harmless = max(driver.SETTLED_TIME, 100 * (solved.starts @ last)[0])
    return not solved.share_of_mean(last)[0] <= harmless


def _requests(process: Process, start: ExitStart) -> Iterator[tuple[Request, Interval]]:
    """The surveys to try in turn, each with the interval as far as it is followed."""
    interval, size = start.interval, start.across if start.across < math.inf else 1.0
    if process._phi is not None and process.period is None:
        yield Request(None, size, interval, start.places), interval
    elif len(start.ends) == 2:
        yield Request(None if process.period else interval, size), interval
    else:
        # The open side is closed by a mirror, further and further out, until that changes nothing.
        end, outward = start.ends[0], -1 if math.isinf(interval[0]) else 1
        distances = max(size, process.eps1, 2 * (process.period or 0)) * 2.0 ** np.arange(8)
        if process._phi is not None:  # a lattice must be tilted towards the end, or have walls
            found = Landscape(process, Request()).survey
            if not (found.forbidden.size or (found.profile and outward * found.profile.tilt > 0)):
                raise not_confined()
        elif process._w is not None and process.period is None:
            far = (abs(end) + size) * np.array([1e4, 1e6])
            lengths = process.eps1 or 1e-3 * min(size, process.eps2), min(process.eps2, 1e3 * size)
            if not survey_rates.pushes_back(process._w, far, outward, *lengths):
                raise not_confined()
            with contextlib.suppress(ValueError):  # a natural domain overlooks no well
                found = Landscape(process, Request()).survey
                if not found.uniform:
                    natural = outward * (found.domain[int(outward > 0)] - end)
                    distances = max(natural, size + found.scale) * np.array([1, 1.05])
        for mirror in end + outward * distances:
            extent = min(end, mirror), max(end, mirror)
            yield Request(None if process.period else extent, size), extent
