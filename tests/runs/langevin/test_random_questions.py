"""Random questions with exact answers, over many orders of magnitude of time and distance."""

import math

import numpy as np
import pytest
from scipy import stats

import levytab as lt

PATHS = 20_000
# Kolmogorov's distance between two samples of one law exceeds this, times √(2 / paths), once in
# 10⁵ times.
KOLMOGOROV = 2.47


def stable(rng, mu, beta, size):
    return stats.levy_stable.rvs(mu, beta, size=size, random_state=rng)


def noise(rng):
    mu = 2.0 if rng.random() < 0.2 else rng.choice([rng.uniform(0.4, 0.95), rng.uniform(1.05, 2)])
    diffusion = 10 ** rng.uniform(-6, 0) * (rng.random() < 0.3)
    return mu, 10 ** rng.uniform(-2, 2), rng.choice([0, 0.5, -1, 1]), diffusion


def flight(rng, paths):
    """Free, or from the bottom of a harmonic well."""
    (mu, sigma, beta, diffusion), stiffness = noise(rng), rng.choice([0, 10 ** rng.uniform(-2, 2)])
    # For mu < 1 an early flight is narrower than the error that `tol` allows the flow.
    t = 10 ** rng.uniform(-3 if stiffness and mu < 1 else -9, 0) / (stiffness or 1)
    model = lt.Langevin(f"{stiffness / 2} x^2" if stiffness else "free", mu, sigma, beta, diffusion)

    def felt(power):
        return -math.expm1(-power * stiffness * t) / (power * stiffness) if stiffness else t

    exact = sigma * felt(mu) ** (1 / mu) * stable(rng, mu, beta, paths)
    exact += math.sqrt(2 * diffusion * felt(2)) * rng.normal(size=paths)
    return lt.simulate(lt.build(model), 0, [t], paths).positions[:, 0], exact


def drifted_passage(rng, paths):
    """Brownian motion with a drift has an inverse Gaussian exit time."""
    sigma, share, peclet = 10 ** rng.uniform([-2, -9, -1], [2, 0, 6])
    way = share * sigma
    speed, shape = peclet * sigma**2 / way, way**2 / (2 * sigma**2)
    table = lt.build(lt.Langevin.from_force(f"{speed}", 2, sigma))
    exits = lt.first_passage(table, 0, (-math.inf, way), 1e4 * way / speed, paths)
    return exits.times, rng.wald(way / speed, shape, paths)


def creeping_passage(rng, paths):
    """With no jump towards the end, the exit time is stable with the index 1 / mu."""
    mu, way, side = min(rng.uniform(1.1, 2.2), 2), 10 ** rng.uniform(-12, 0), rng.choice([-1, 1])
    unit = way**mu * abs(math.cos(math.pi * mu / 2))
    exact = unit * math.cos(math.pi / (2 * mu)) ** mu * stable(rng, 1 / mu, 1, paths)
    table, t_max = lt.build(lt.Langevin("free", mu, beta=-side)), 100 * unit
    exits = lt.first_passage(table, 0, sorted([side * way, -side * math.inf]), t_max, paths)
    assert (exits.positions[exits.exited] == side * way).all()
    return np.minimum(exits.times, t_max), np.minimum(exact, t_max)


def distance(question, seed, paths=PATHS):
    found, exact = question(np.random.default_rng(seed), paths)
    return stats.ks_2samp(found, exact, method="asymp").statistic / math.sqrt(2 / paths)


@pytest.mark.parametrize("question", [flight, drifted_passage, creeping_passage])
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))]
)
def test_the_law_is_exact(question, seed):
    assert distance(question, seed) < KOLMOGOROV
