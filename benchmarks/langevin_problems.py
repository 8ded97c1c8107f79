"""Random Langevin equations, simulated and solved. Harmonic wells have an exact law.

python benchmarks/langevin_problems.py FIRST_SEED COUNT [KIND ...]
"""

import cmath
import itertools
import math
import sys
import time
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import integrate

import levytab as lt
from levytab._checks import Array

KINDS = "harmonic", "polynomial", "periodic"
FURTHER_KINDS = "walls", "kink", "samples", "exit", "density"
CDF, SIGMAS = 3e-4, 4.5
_SHARES = np.array([0.02, 0.11, 0.27, 0.43, 0.62, 0.79, 0.93, 0.985])


class Outcome(NamedTuple):
    name: str
    solved: float  # how far the solver is from the exact CDF, or else its own estimate of that
    simulated: float  # how far the simulation is from either, beyond CDF, in standard errors
    said: str  # any warning

    @property
    def right(self) -> bool:
        return self.solved < CDF and self.simulated < SIGMAS


def harmonic_cdf(model: lt.Langevin, k: float, t: float, offsets: Array) -> Array:
    """Of the distance from the noiseless path, under the force −k x, by Gil-Pelaez's formula."""
    mu = model.mu
    stable = model.sigma**mu * -math.expm1(-mu * k * t) / (mu * k)
    stable *= 1 - 1j * model.beta * math.tan(math.pi * mu / 2)
    gaussian = model.diffusion * -math.expm1(-2 * k * t) / (2 * k)
    last = min((30 / stable.real) ** (1 / mu), math.sqrt(30 / (gaussian or 1e-300)))
    edges = last * np.geomspace(1e-9 ** (1 / min(mu, 1)), 1, 80)

    def over_q(q: float) -> complex:
        return cmath.exp(-stable * q**mu - gaussian * q * q) / q

    def piece(x: float, a: float, b: float) -> float:
        sine = integrate.quad(lambda q: over_q(q).real, a, b, weight="sin", wvar=x)[0]
        return sine - integrate.quad(lambda q: over_q(q).imag, a, b, weight="cos", wvar=x)[0]

    sums = [sum(piece(x, *ends) for ends in itertools.pairwise(edges)) for x in offsets]
    return 0.5 + np.array(sums) / math.pi


def outcome(seed: int, kinds: Sequence[str] = KINDS, events: float = 1e8) -> Outcome:
    rng, kind = np.random.default_rng(seed), kinds[seed % len(kinds)]
    mu = 2.0 if rng.random() < 0.1 else round(rng.uniform(0.3, 2), 3)
    length, rate = (float(f"{10 ** rng.uniform(-n, n):.3g}") for n in (6, 2))
    a, b, c = rng.uniform([0.5, -1, 1], [2, 1, 3]).round(2)
    # The skew of SciPy's form has a drift that grows without limit near mu = 1.
    beta = round(rng.uniform(-1, 1), 2) * (rng.random() < 0.5 and abs(mu - 1) > 0.05)
    noise = {"sigma": length * (rate * rng.uniform(0.1, 1)) ** (1 / mu), "beta": beta}
    noise["diffusion"] = length**2 * rate * rng.uniform(0, 0.3) * (rng.random() < 0.3)
    u, speed, x0 = f"(x / {length})", length * rate, length * rng.uniform(-0.9, 0.9)
    times, energy = rng.uniform([0.4, 1.5], [1, 4]) / rate, speed * length
    if kind == "harmonic":
        model = lt.Langevin(f"{a * rate / 2} (x - {b * length})^2", mu, **noise)
    elif kind in ("polynomial", "exit"):
        force = f"{speed} ({b} + {c - 2:.2f}{u} - {a}{u}^{rng.choice([3, 5, 7])})"
        model = lt.Langevin.from_force(force, mu, **noise)
    elif kind == "periodic":
        force = f"{speed} ({b} - {a}sin({u}) + {c - 2:.2f}cos(2{u}))"
        model = lt.Langevin.from_force(force, mu, **noise, period=2 * math.pi * length)
    elif kind == "walls":
        model = lt.Langevin(f"where(-1 < {u} < {c}, {energy} ({b}{u} + {u}^2), inf)", mu, **noise)
    elif kind == "kink":
        model = lt.Langevin(f"{energy} ({a}|{u} - {b}| + {u}^4 / 4)", mu, **noise)
    elif kind == "samples":
        x = np.linspace(-2, 2, 41)
        samples = length * x, energy * (a * x**2 + b * np.sin(2 * c * x) + rng.normal(0, 0.02, 41))
        model = lt.Langevin.from_samples(samples, mu, **noise, kind="potential")
    else:
        density = f"(1 + {abs(b)}({u} - 1)^2) / (1 + {a}{u}^2)^{c + 1:.2f}"
        model = lt.Langevin.from_density(density, mu, **noise)
    name = f"{kind}, mu={mu:g}, beta={beta:g}{', diffusion' * (model.diffusion > 0)}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = lt.build(model)
        paths = int(min(events / (table._tabulation.bulk_rate * times[-1]), 10**6))
        paths //= 1 if kind in (*KINDS, "density") else 8
        if kind == "exit":
            interval = -length, c * length / 2 if rng.random() < 0.7 else math.inf
            x0 = min(x0, 0.4 * length)
            solved_exits = lt.solve_exits(model, x0, interval)
            paths = int(paths * min(times[-1] / solved_exits.mean(), 1)) + 200
            exits = lt.first_passage(
                table, x0, interval, 50 * solved_exits.mean() + 50 / rate, paths, seed
            )
            at = solved_exits.mean() * np.array([0.3, 1, 2])
            expected = np.append(
                solved_exits.survival(at), solved_exits.overshoot([0, 0.1 * length])
            )
            found = np.append(exits.survival(at), exits.overshoot([0, 0.1 * length]))
            solved, doubt = solved_exits.error.mean() / solved_exits.mean() / 10, np.array(2e-3)
        else:
            solution = lt.solve(model, x0, times)
            run = lt.simulate(table, x0, times, paths, seed)
            run = run.wrapped() if model.period else run
            # Off the walls and the kink, where an atom may lie.
            at = solution.quantile(_SHARES) + 0.003 * length * (kind in FURTHER_KINDS)
            expected, found, error = (
                np.array([result.cdf(x)[i] for i, x in enumerate(at)])
                for result in (solution, run, solution.error)
            )
            solved, doubt = error.max() / 3, error
            if kind == "harmonic":
                means = b * length + (x0 - b * length) * np.exp(-a * rate * times)
                exact = [
                    harmonic_cdf(model, a * rate, *pair)
                    for pair in zip(times, at - means[:, None], strict=True)
                ]
                miss, expected, doubt = np.abs(expected - exact), np.array(exact), 0 * doubt
                solved = miss.max()
    excess = np.abs(found - expected) - CDF - doubt
    simulated = (excess / np.sqrt((expected * (1 - expected) + 5 / paths) / paths)).max()
    return Outcome(name, float(solved), simulated, "; ".join(str(w.message)[:70] for w in caught))


def main() -> None:
    first, count, found = int(sys.argv[1]), int(sys.argv[2]), []
    for seed in range(first, first + count):
        began = time.perf_counter()
        found.append(one := outcome(seed, sys.argv[3:] or KINDS))
        print(
            f"{seed} {'right' if one.right else 'WRONG'} {one.name}: solver {one.solved:.1e}, "
            f"simulation {one.simulated:.1f} errors, {time.perf_counter() - began:.0f} s",
            one.said,
            flush=True,
        )
    silent = sum(not (one.right or one.said) for one in found)
    print(f"{sum(one.right for one in found)} of {count} are right, and {silent} wrong in silence")


if __name__ == "__main__":
    main()
