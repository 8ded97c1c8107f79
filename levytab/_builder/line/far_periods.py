"""Jumps over many periods of a periodic landscape, which no list of knots could follow.

Beyond `far` the rate is averaged over each period, and the phase of the landing point is drawn
from its own law, ∝ exp(−Φ/2). The rate beyond any z is then off by O((period / far)²).
"""

import math
from dataclasses import replace

import numpy as np

from levytab._checks import Array
from levytab._survey.line.rates import Rates
from levytab._survey.target import Target


def averaged(rates: Rates, tol: float) -> tuple[Rates, float | None, dict[str, Array]]:
    """The rates to tabulate, the length beyond which they are averaged, and the rows' fields."""
    survey, phi, kernel = rates.survey, rates.phi, rates.kernel
    if rates.capped or not survey.period or survey.target is None or not (phi and kernel):
        return rates, None, {}
    period = survey.period
    far = period * math.ceil(max(2 / math.sqrt(tol), 2 * (rates.delta or rates.shortest) / period))
    law = Target(survey.target.x, survey.target.phi / 2)
    phase = np.union1d(law.x, np.linspace(0, period, 4097))
    cdf = law.cdf(phase)
    mean_phase = float(np.diff(cdf) @ (phase[1:] + phase[:-1]) / 2)

    def w(x: Array, z: Array) -> Array:
        x, z = np.broadcast_arrays(x, z)
        near = np.abs(z) < far
        rate = np.empty(z.shape)
        rate[near] = rates.w(x[near], z[near])
        x, z = np.clip(x[~near], law.x[0], law.x[-1]), z[~near]
        # Landings are not spread evenly over the period that starts at x; use their centroid.
        off_centre = mean_phase - x + period * law.cdf(x) - period / 2
        push = np.nan_to_num(np.exp(phi(x) / 2 - level), posinf=0)  # nothing jumps out of a wall
        rate[~near] = kernel(np.abs(z + off_centre)) * push * mean
        return rate

    middles = (phase[1:] + phase[:-1]) / 2
    level = float(phi(middles).min()) / 2
    mean = float(np.exp(level - phi(middles) / 2) @ np.diff(phase)) / period
    fields = {"far": np.array(far), "phase_x": phase, "phase_cdf": cdf}
    return replace(rates, w=w), far, fields
