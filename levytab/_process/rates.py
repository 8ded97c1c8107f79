"""A process as the builder and the solver see it: a rate function and its break points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._process import coarsening, survey_potential, survey_rates
from levytab._process.process import Process
from levytab._process.survey import Survey

Rate = Callable[[Array, Array], Array]

_LONGEST = 1e280
_NEGLIGIBLE = 1e-13  # share of the total rate that may lie beyond the longest jump


@dataclass(frozen=True, eq=False)
class Rates:
    """`w(x, z)` is valid for shortest ≤ |z| ≤ longest, and smooth in z but for the breaks."""

    w: Rate
    shortest: float
    longest: float  # always finite: with eps2 = inf, the rate beyond it is negligible
    capped: bool  # whether `longest` is a real cut-off
    seam: float | None  # the length below which the kernel is flat, if it is coarsened
    survey: Survey
    phi: Callable[[Array], Array] | None  # set if the rates obey detailed balance with exp(−Φ)
    kernel: Callable[[Array], Array] | None  # then the factor of w that depends on |z| alone


def check_process(process: Process) -> None:
    if not isinstance(process, Process):
        raise TypeError(
            f"process is a {type(process).__name__}; give a Process, as in "
            "Process('gaussian', mu=1)"
        )


def check_coarsen(process: Process, coarsen: float | None) -> float | None:
    if coarsen is None:
        return None
    coarsen = _checks.positive("coarsen", coarsen)
    if not process.eps1 < coarsen < process.eps2:
        raise ValueError(
            f"coarsen={coarsen:g} is out of range; choose it between eps1={process.eps1:g} "
            f"and eps2={process.eps2:g}"
        )
    return coarsen


class Landscape:
    """A surveyed process. The survey is the costly part, and serves every coarsening."""

    def __init__(self, process: Process, domain: Interval | None) -> None:
        check_process(process)
        if domain is not None:
            domain = _checks.interval("domain", domain, finite=True)
            if process.period is not None:
                raise ValueError("a periodic process lives on the whole line; leave domain out")
        self.process = process
        self.phi: survey_potential.SurveyedPotential | None = None
        eps1, eps2, period = process.eps1, process.eps2, process.period
        length = eps1 or 1e-3 * min(eps2, period or 1.0)
        if process._phi is None:
            assert process._w is not None
            self.survey = survey_rates.survey_rates(process._w, eps1, eps2, length, period, domain)
        elif period is None:
            self.survey, self.phi = survey_potential.survey_line(process._phi, length, eps2, domain)
        else:
            self.survey, self.phi, tilt = survey_potential.survey_period(
                process._phi, length, period
            )
            if tilt and eps2 == math.inf:
                raise _diverges("a tilt makes the rate grow exponentially with the jump's length")
        if process.mu and eps2 == math.inf and (period or self.survey.target is None):
            self.survey = replace(self.survey, moment_limit=process.mu)

    def rates(self, coarsen: float | None) -> Rates:
        process, phi = self.process, self.phi
        kernel = None
        if phi is not None:
            assert process.mu is not None
            kernel = coarsening.levy_kernel(process.mu, process.eps1, coarsen)
            w = _balanced(phi, kernel)
        else:
            assert process._w is not None
            w = _checked(process._w)
            if coarsen is not None:
                w = coarsening.flatten(w, process.eps1, coarsen)
        shortest = process.eps1 if coarsen is None else 0.0
        capped = process.eps2 < math.inf
        start = coarsen or shortest or 1e-3 * self.survey.scale
        longest = process.eps2 if capped else _reach(w, self.survey, start)
        return Rates(w, shortest, longest, capped, coarsen, self.survey, phi, kernel)


def _balanced(phi: Callable[[Array], Array], kernel: Callable[[Array], Array]) -> Rate:
    def w(x: Array, z: Array) -> Array:
        landing = x + z
        there = phi(landing)
        with np.errstate(all="ignore"):
            rate = np.exp((phi(x) - there) / 2) * kernel(np.abs(z))
        if np.isnan(rate).any():
            wrong = np.isnan(np.broadcast_to(there, rate.shape))
            if wrong.any():
                raise survey_potential.undefined(landing[wrong][0], np.nan)
            if np.isnan(phi(x)).any():
                raise survey_potential.undefined(x[np.isnan(phi(x))][0], np.nan)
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
            raise ValueError(
                f"w(x={x[wrong][0]:.6g}, z={z[wrong][0]:.6g}) is {rate[wrong][0]:g}; a rate must "
                "be a number and not negative, for both signs of z (use abs(z) in powers)"
            )
        return rate

    return w


def _reach(w: Rate, survey: Survey, start: float) -> float:
    """A jump length beyond which the rate is negligible from everywhere in the domain."""
    low, high = survey.domain
    x = np.append(np.linspace(low, high, 7), survey.centre)
    x = x[np.searchsorted(survey.forbidden, x, "right") % 2 == 0][:, None, None]
    sides = np.array([-1.0, 1.0])[:, None]
    across = 0.0 if survey.uniform else high - low
    total = np.zeros((x.size, 2, 1))
    while start < _LONGEST:
        z = start * np.geomspace(1, 4, 16)
        part = (w(x, sides * z) * z).mean(axis=-1, keepdims=True)
        total += part
        if not np.isfinite(total).all():
            break
        if start > across and total.any() and (part <= _NEGLIGIBLE * total).all():
            # A kernel that is cut off by underflow, not by its own decay, has not converged.
            if start < 1e100 or (part > 0).any():
                return 4 * start
            break
        start *= 4
    raise _diverges("the rate of long jumps falls off too slowly or grows")


def _diverges(cause: str) -> ValueError:
    return ValueError(
        f"with eps2=inf the total jump rate diverges or cannot be summed: {cause}; "
        "choose a finite eps2"
    )
