"""The first exit from an interval, without sampling."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._errors import BadStart
from levytab._process.description import Description
from levytab._process.process import Coarsen, Process, check_coarsen
from levytab._solver.exit_solution import ExitSolution
from levytab._solver.line import generator
from levytab._solver.line.backward import Backward
from levytab._solver.line.forward import affordable, landscape_of
from levytab._solver.mesh import Focus, Mesh, Plan
from levytab._solver.propagate import Sparse
from levytab._survey.line import survey_rates
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape, Rates
from levytab._survey.survey import Request, not_confined
from levytab._survey.target import Target

_SETTLED = 3e-4  # a relative change of the mean that needs no finer mesh and no wider domain
_SPARE_HEIGHT = 6.0  # walkers on their way out rarely climb further above the barrier


def solve_exits(
    process: Process, x0: Any, interval: Interval, *, coarsen: Coarsen, refine: float
) -> ExitSolution:
    coarsen = check_coarsen(process, coarsen)
    start = _Start(process, x0, _checks.interval("interval", interval, finite=False))
    if coarsen == "auto":  # as `build` chooses it, unless that needs a domain
        with contextlib.suppress(ValueError):
            coarsen = Landscape(process, Request()).delta(coarsen)
    before = np.array(np.nan)
    for request, extent in _requests(process, start):
        landscape = Landscape(process, request)
        rates = landscape.rates(coarsen)
        fine, coarse = _refined(rates, start, extent, refine)
        if extent == start.interval or np.allclose(fine.mean, before, rtol=_SETTLED, atol=0):
            break
        before = fine.mean
    else:
        raise not_confined()
    _check_far_starts(rates, start, fine)
    warn_about_defaults(landscape, start.across)
    description = Description.of(process, rates.delta, math.inf)
    discrete = rates.survey.moment_limit == math.inf or math.isfinite(np.ptp(start.interval))
    return ExitSolution(description, start.interval, start.shape, fine, coarse, discrete)


class _Start:
    def __init__(self, process: Process, x0: Any, interval: Interval) -> None:
        self.interval, (low, high) = interval, interval
        self.law: Target | None = None
        self.stationary = isinstance(x0, str) and x0 == "stationary"
        self.shape: tuple[int, ...] = ()
        if self.stationary:
            if process._phi is None:
                raise ValueError("x0='stationary' needs a potential; give a point or a density")
            self.places = np.empty(0)
        elif callable(x0) or hasattr(x0, "logpdf"):
            self.law = landscape_of(x0, process).survey.target
            shares = self.law.cdf(np.array(interval)) if self.law else np.zeros(2)
            if self.law is None or not np.ptp(shares) > 1e-12:
                raise ValueError(
                    f"the density to start from has no finite mass in interval={interval}; give a "
                    "point or another density"
                )
            self.places = self.law.quantile(
                shares[0] + np.ptp(shares) * np.array([1e-7, 0.5, 1 - 1e-7])
            )
        else:
            points = _checks.floats("x0", x0)
            if not ((points > low) & (points < high)).all():
                raise BadStart(f"x0 is not inside interval={interval}; start between its ends")
            self.shape, self.places = points.shape, points.ravel()
        self.ends = [end for end in interval if math.isfinite(end)]
        furthest = np.abs(self.places - self.ends[0]).max(initial=0)
        self.across = min(high - low, 2 * furthest) if len(self.ends) == 1 else high - low
        self.across = float(self.across) or math.inf

    def on(self, rates: Rates, mesh: Mesh) -> Sparse:
        """By start and cell: its probability."""
        followed = Backward.followed(rates, mesh, self.interval)
        if self.stationary or self.law is not None:
            if self.law is not None:
                mass = np.diff(self.law.cdf(mesh.faces)) * followed
            else:
                level = np.where(followed, generator.log_equilibrium(rates, mesh), -np.inf)
                mass = np.exp(level - level.max())
            return scipy.sparse.csr_array(mass[None] / mass.sum())
        cells = np.flatnonzero(followed)
        below, part = np.divmod(np.interp(self.places, mesh.x[cells], np.arange(cells.size)), 1)
        pair = cells[np.minimum(below.astype(int) + np.array([[0], [1]]), cells.size - 1)]
        rows = np.tile(np.arange(part.size), 2)
        entries = np.append(1 - part, part), (rows, pair.ravel())
        return scipy.sparse.csr_array(entries, (part.size, followed.size))


def _check_far_starts(rates: Rates, start: _Start, solved: Backward) -> None:
    """The mesh cuts a start's tail off, which is only right if the walkers there add nothing."""
    open_side = np.isinf(start.interval) & ~rates.survey.walled
    if not (open_side.any() and (start.stationary or start.law)):
        return
    assert solved.landing is not None
    distance = np.abs(solved.landing.x - start.ends[0])
    last = distance > 0.9 * distance[solved.starts.toarray()[0] > 0].max()
    if solved.share_of_mean(last)[0] > max(_SETTLED, 100 * (solved.starts @ last)[0]):
        raise ValueError(
            "the mean exit time is infinite, or depends on places too far away: the start's tail "
            "holds walkers that take too long to come back; start from a point, or give a finite "
            "interval"
        )


def _requests(process: Process, start: _Start) -> Iterator[tuple[Request, Interval]]:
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


def _refined(
    rates: Rates, start: _Start, extent: Interval, refine: float
) -> tuple[Backward, Backward]:
    """On a mesh that is fine enough, and on one twice as coarse."""
    plan = _plan(rates, start, extent)

    def solve(resolution: float) -> Backward:
        mesh = plan.mesh(resolution)
        return Backward.of(rates, mesh, start.interval, start.on(rates, mesh))

    finest = affordable(plan, refine)
    fine = solve(finest / 4)
    for resolution in finest / 2, finest:
        fine, coarse = solve(resolution), fine
        change = np.max(np.abs(fine.mean / coarse.mean - 1), initial=0)
        if not change > _SETTLED:
            break
    if not ((fine.mean > 0).all() and change < 0.5):
        raise ValueError(
            "the mean exit time is infinite or too long to be resolved: a wall or a very high "
            "barrier is in the way; move the interval's end, or lengthen eps2"
        )
    if change > 1e-2:
        _checks.warn(f"the mean exit time may be off by {change:.0%}")
    return fine, coarse


def _plan(rates: Rates, start: _Start, extent: Interval) -> Plan:
    survey, ends = rates.survey, start.ends
    survey.check_start(start.places)
    low, high = extent
    if survey.period is None:  # the survey's domain closes an open side
        low, high = np.where(np.isfinite(extent), extent, survey.domain)
    if math.isinf(high - low):
        raise not_confined()
    core = min(high - low, survey.scale) / 2
    middle = float(
        np.median(start.places) if start.places.size else np.clip(survey.centre, low, high)
    )
    foci = [Focus(middle, core), *(Focus(end, core / 4, 0.5) for end in ends)]
    by_height = _by_height(rates, np.append(start.places, middle), ends)

    def weight(x: Array) -> Array:
        outside = np.maximum(np.maximum(low - x, x - high), 0)
        return np.maximum(by_height(x) / (1 + outside / core), 0.03)

    reach = min(rates.longest, 1e140)
    extent = (low - reach * (low in ends), high + reach * (high in ends))
    return Plan(rates, extent, foci, weight, ends)


def _by_height(rates: Rates, places: Array, ends: list[float]) -> Callable[[Array], Array]:
    """Less than 1 where Φ is so far above the easiest way out that coarse cells will do."""
    phi = rates.phi
    if phi is None or rates.survey.period:
        return np.ones_like
    known = np.concatenate([rates.survey.landmarks, places, [rates.survey.centre]])
    inner = known[-places.size - 1 :]

    def barrier(end: float) -> float:
        way = np.append(
            known[(known > min(end, inner.min())) & (known < max(end, inner.max()))], end
        )
        return float(np.nan_to_num(phi(np.append(way, inner)), nan=np.inf, posinf=np.inf).max())

    top = min(*map(barrier, ends), 1e300) + _SPARE_HEIGHT
    return lambda x: 0.1 + 0.9 / (1 + np.clip(np.nan_to_num(phi(x) - top), 0, 1e3) ** 2 / 16)
