"""A process as the builder and the solver see it: a rate function and its break points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from levytab import _checks
from levytab._checks import Array, Rate
from levytab._errors import BadLandscape
from levytab._process import coarsening
from levytab._process.process import Coarsen, Process, check_process
from levytab._survey.breaks import SurveyedPotential
from levytab._survey.line import long_jumps, survey_potential, survey_rates
from levytab._survey.survey import Request, Survey


@dataclass(frozen=True, eq=False)
class Rates:
    """`w(x, z)` is valid for shortest ≤ |z| ≤ longest, and smooth in z but for the breaks."""

    w: Rate
    shortest: float
    longest: float  # always finite: with eps2 = inf, the rate beyond it is negligible
    capped: bool  # whether `longest` is a real cut-off
    delta: float | None  # the length below which the kernel is flat, if it is coarsened
    survey: Survey
    phi: Callable[[Array], Array] | None  # set if the rates obey detailed balance with exp(−Φ)
    kernel: Callable[[Array], Array] | None  # then the factor of w that depends on |z| alone


class Landscape:
    """A surveyed process. The survey is the costly part, and serves every coarsening."""

    def __init__(self, process: Process, request: Request) -> None:
        check_process(process)
        if request.domain is not None:
            domain = _checks.interval("domain", request.domain, finite=True)
            request = replace(request, domain=domain)
            if process.period is not None:
                raise ValueError("a periodic process lives on the whole line; leave domain out")
        self.process = process
        self.phi: SurveyedPotential | None = None
        eps1, eps2, period = process.eps1, process.eps2, process.period
        self.tilt = 0.0  # of a periodic Φ, over one period
        self.shortest = eps1  # 0 only if there are infinitely many jumps
        if process._phi is None:
            assert process._w is not None
            self.survey = survey_rates.survey_rates(process._w, eps1, eps2, period, request)
            self.shortest = eps1 or survey_rates.shortest_that_counts(process._w, self.survey, eps2)
        elif period is None:
            self.survey, self.phi = survey_potential.survey_line(process._phi, eps1, eps2, request)
        else:
            self.survey, self.phi, self.tilt = survey_potential.survey_period(process._phi, period)
            if self.tilt and eps2 == math.inf:
                raise long_jumps.diverges(
                    "a tilt makes the rate grow exponentially with the jump's length"
                )
        start = eps1 or 1e-3 * (self.survey.width or self.survey.scale)
        self.longest = eps2 if eps2 < math.inf else self._follow_long_jumps(start)

    def delta(self, coarsen: Coarsen) -> float | None:
        finite = coarsen == "auto" and self.shortest > self.process.eps1  # so few need none
        return None if finite else coarsening.chosen(self.process, coarsen, self.survey.width)

    def _follow_long_jumps(self, start: float) -> float:
        """The longest jump that matters. Also notes the moments that long jumps rule out."""
        mu, survey = self.process.mu, self.survey
        w, kernel = self._uncut(None)
        if kernel is not None and survey.period:  # samples of Φ could all fall into walls
            longest = long_jumps.reach(lambda x, z: kernel(np.abs(z)) + 0 * x, survey, start)
        else:
            longest = long_jumps.reach(w, survey, start)
        if survey.period or survey.target is None:
            limit = mu or long_jumps.tail_exponent(w, survey, longest)
            self.survey = replace(survey, moment_limit=limit)
        return longest

    def _uncut(self, coarsen: float | None) -> tuple[Rate, Callable[[Array], Array] | None]:
        process = self.process
        if self.phi is not None:
            assert process.mu is not None
            kernel = coarsening.levy_kernel(process.mu, process.sigma, process.eps1, coarsen)
            return balanced(self.phi, kernel), kernel
        assert process._w is not None
        w = _checked(process._w)
        return w if coarsen is None else coarsening.flatten(w, process.eps1, coarsen), None

    def rates(self, chosen: Coarsen) -> Rates:
        coarsen = self.delta(chosen)
        w, kernel = self._uncut(coarsen)
        shortest = self.shortest if coarsen is None else 0.0
        capped = self.process.eps2 < math.inf
        longest = self.longest if capped else max(self.longest, 4 * (coarsen or 0))
        return Rates(w, shortest, longest, capped, coarsen, self.survey, self.phi, kernel)


def balanced(phi: Callable[[Array], Array], kernel: Callable[[Array], Array]) -> Rate:
    def w(x: Array, z: Array) -> Array:
        landing = x + z
        here, there = phi(x), phi(landing)
        here = np.where(here == np.inf, -np.inf, here)  # nothing jumps out of a wall
        with np.errstate(all="ignore"):
            rate = np.exp((here - there) / 2) * kernel(np.abs(z))
        if np.isnan(rate).any():
            wrong = np.isnan(np.broadcast_to(there, rate.shape))
            if wrong.any():
                raise survey_potential.undefined(landing[wrong][0], np.nan)
            if np.isnan(here).any():
                raise survey_potential.undefined(x[np.isnan(here)][0], np.nan)
            rate = np.where(there == np.inf, 0, np.where(np.isnan(rate), np.inf, rate))
        return rate

    return w


def _checked(raw: Rate) -> Rate:
    def w(x: Array, z: Array) -> Array:
        with np.errstate(all="ignore"):
            rate = raw(x, z)
        wrong = ~(rate >= 0)
        if wrong.any():
            x, z = np.broadcast_arrays(x, z)
            raise BadLandscape(
                f"w(x={x[wrong][0]:.6g}, z={z[wrong][0]:.6g}) is {rate[wrong][0]:g}; a rate must "
                "be a number and not negative, for both signs of z (use abs(z) in powers)"
            )
        return rate

    return w
