"""Exits from a half-line on which nothing confines the walkers, so that there is no mean.

No mesh holds all the walkers. Those that pass its far end are taken never to return, which makes
the survival too high. Putting them back at that end at once makes it too low. The end moves out
until the two agree at the times that are asked for, and what is left of the gap joins the error.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import Refusal, Unresolved
from levytab._process.process import Coarsen, Process
from levytab._results.samples import Estimate
from levytab._solver import driver
from levytab._solver.exit_solution import ExitSolution
from levytab._solver.exit_start import ExitStart
from levytab._solver.line import resolution
from levytab._solver.line.backward import LineBackward
from levytab._solver.line.leaving import Leaving
from levytab._survey.line.rates import Landscape, Rates
from levytab._survey.survey import Request

# Distances of the far end, in sizes of the start. A lattice can afford only the first few, and a
# power law needs the last. Beyond those, the survey cannot tell places near the start apart.
_DISTANCES = 2.0 ** np.array([1, 2, 4, 6, 9, 13, 20, 30, 42])
_PILOT = resolution.USUAL / 8  # enough to tell whether walkers get to the far end
_MOST_PERIODS = 16  # with eps2 = inf, a mesh follows the wells of a lattice only this far
_CLOSED = 1e-3  # of the probability that has stayed or left: a gap that needs no further end
_LEAST_GAP = 1e-8  # the steps in time resolve no less
_SELDOM_LONGER = 1e-4  # of the jumps that span the mesh: those that it need not count


@dataclass(frozen=True, eq=False)
class Reach:
    """The problem with its far end at one distance."""

    leaving: Leaving
    landscape: Landscape

    @cached_property
    def pilot(self) -> LineBackward:
        return self.leaving.on_mesh(_PILOT)

    def bounds(self, equation: LineBackward) -> tuple[LineBackward, LineBackward]:
        """With the most survivors, and with the fewest."""
        last_cell = 0 if math.isinf(self.leaving.start.interval[0]) else -1
        return equation.never_returning(), equation.returning_to(last_cell)


@dataclass(frozen=True, eq=False)
class OpenSide:
    process: Process
    start: ExitStart
    coarsen: Coarsen
    refine: float
    _reaches: dict[float, Reach] = field(default_factory=dict)

    def reaches(self) -> Iterator[Reach]:
        """Ever further, until the landscape is too steep or has too many features to go on."""
        for factor in _DISTANCES:
            try:
                if factor not in self._reaches:
                    self._reaches[factor] = self._reach(factor)
            except Refusal:
                if not self._reaches:
                    raise
                return
            yield self._reaches[factor]

    def _reach(self, factor: float) -> Reach:
        process, start = self.process, self.start
        size = max(start.across, process.eps1, process.period or 0)
        end, outward = start.ends[0], -1 if math.isinf(start.interval[0]) else 1
        near, extent = (
            (min(end, far), max(end, far))
            for far in end + outward * size * np.array([_DISTANCES[0], factor])
        )
        # The scales come from around the start, however far walkers are followed.
        request = (
            Request(None, size) if process.period else Request(extent, size, near, start.places)
        )
        landscape = Landscape(process, request)
        typical = max(
            2 * float(np.median(np.abs(start.places - end))), process.eps1, process.period or 0
        )
        rates = _spanning(landscape.rates(self.coarsen), process.mu, typical, size * factor)
        reach = Reach(Leaving.of(rates, start, extent, mirror=False), landscape)
        if self._reaches:
            _check_followed(reach.leaving)
        _ = reach.pilot  # it refuses rates that overflow
        return reach

    @lru_cache(maxsize=1)  # noqa: B019  a value and its error are asked for one after the other
    def survival(self, at: tuple[float, ...]) -> Estimate:
        """By start and then by time."""
        times = np.array(at)
        for reach in self.reaches():
            most, fewest = (own.left_by(times[-1] or 1) for own in reach.bounds(reach.pilot))
            if (np.abs(fewest - most) <= self._closed(np.minimum(most, 1 - most))).all():
                break
        high, low = (own.survival(times) for own in reach.bounds(reach.pilot))
        pair = self._refined(reach, lambda equation: equation.survival(times))
        return pair.fine, np.abs(pair.fine - pair.coarse) + np.abs(high - low)

    @lru_cache(maxsize=1)  # noqa: B019
    def overshoot(self, at: tuple[float, ...]) -> tuple[Array, Array, Array]:
        """By start, side and distance, with its error; and by start, the share that got away."""
        before = np.array(np.nan)
        for reach in self.reaches():
            away = reach.pilot.never_returning().gathered(reach.pilot.dropped)
            # Under a drift outwards, the same share gets away from every end.
            steady = np.abs(away - before) <= _CLOSED * np.minimum(away, 1 - away) + _LEAST_GAP
            if ((away <= driver.SETTLED_CDF / self.refine**2) | steady).all():
                break
            before = away
        distances = np.array([0, *at])
        pair = self._refined(reach, lambda equation: np.array(equation.overshoot(distances)))
        (value, blur), (coarse, _) = pair.fine, pair.coarse
        away = np.abs(1 - value[..., 0].sum(axis=1))
        is_end = np.isfinite(self.start.interval)[:, None]
        error = np.abs(value - coarse) + blur + away[:, None, None] * is_end
        return value[..., 1:], error[..., 1:], away

    def _closed(self, probability: Array) -> Array:
        gap = np.minimum(_CLOSED * probability, driver.SETTLED_CDF / 10) / self.refine**2
        return np.maximum(gap, _LEAST_GAP)

    def _refined(self, reach: Reach, answer: Callable[[LineBackward], Array]) -> driver.Pair[Array]:
        return driver.refined(
            lambda fineness: answer(reach.leaving.on_mesh(fineness).never_returning()),
            lambda fine, coarse: float(np.abs(fine - coarse).max()),
            resolution.ladder(reach.leaving.plan, self.refine, first=0.5, last=1),
            driver.SETTLED_CDF / self.refine**2,
        )


def _spanning(rates: Rates, mu: float | None, scale: float, distance: float) -> Rates:
    """With a scale that suits the start, and with all the jumps that matter at this distance."""
    survey = replace(rates.survey, scale=min(rates.survey.scale, scale))
    if rates.capped or mu is None:
        return replace(rates, survey=survey)
    longest = max(rates.longest, distance * _SELDOM_LONGER ** (-1 / max(mu, 0.1)))
    return replace(rates, survey=survey, longest=longest)


def _check_followed(leaving: Leaving) -> None:
    rates = leaving.plan.rates
    lattice = rates.survey.period and not (rates.survey.uniform or rates.capped)
    too_wide = (
        lattice and np.ptp(leaving.extent) > _MOST_PERIODS * (rates.survey.period or 0) * 1.01
    )
    if too_wide or resolution.affordable(leaving.plan, 1) < _PILOT:
        raise Unresolved("the landscape has too many features for the solver")


@dataclass(frozen=True, eq=False, repr=False)
class OpenExitSolution(ExitSolution):
    """The law of the first exit from a half-line, where the mean is infinite.

    `error` gives how much each statistic changes on a mesh twice as coarse, plus what the walkers
    beyond the mesh could change.
    """

    _open_side: OpenSide

    def _survival(self, times: tuple[float, ...]) -> Estimate:
        return self._open_side.survival(times)

    def _overshoot(self, distances: tuple[float, ...]) -> Estimate:
        value, error, away = self._open_side.overshoot(distances)
        if not np.isfinite(error).all():
            raise Unresolved("the solver cannot resolve where walkers land; use first_passage")
        if away.max() > driver.ROUGH_CDF:
            _checks.warn(
                f"{away.max():.1%} of the walkers go further than the solver follows them. They "
                "count as never leaving, and the error has what their return would add"
            )
        return value, error
