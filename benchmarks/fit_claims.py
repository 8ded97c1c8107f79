"""Measures what a fit says beyond its estimates.

    python benchmarks/fit_claims.py bounds|band|models|defects [FIRST_SEED [COUNT]]

bounds: the errors for free flights, over the least possible ones.
band: how much of a double well's force the band of a fit without a model covers.
models: whether `compare` tells a Process from a Langevin equation with the same stationary law.
defects: whether a fit warns of a defect that moves an estimate by five errors.
"""

import functools
import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from fit_series import Array, series, stable
from scipy import interpolate, signal, stats

import levytab as lt

STEPS, PATHS = 20_000, 50
# The errors of mu and of ln sigma from one draw, by the Fisher information of the stable law.
BOUNDS = {
    1.0: (1.103, 1.445),
    1.25: (1.374, 1.240),
    1.5: (1.535, 1.081),
    1.75: (1.454, 0.935),
    1.9: (1.127, 0.835),
}
SPRING = lt.Langevin.from_force("-k x", 1.5, params={"k": 1})
MOVED = 5.0  # errors, by which a defect moves an estimate


def errors_over_bounds(mu: float, seed: int, steps: int = 100_000) -> Array:
    flight = np.cumsum(stable(np.random.default_rng(seed), mu, 0, steps + 1))
    fit = lt.fit(flight, lt.Langevin("free", 1.5), dt=1)
    errors = fit.error.params["mu"], fit.error.params["sigma"] / fit.params["sigma"]
    return np.array(errors) * math.sqrt(steps) / BOUNDS[mu]


def bounds(seeds: range) -> None:
    for mu, seed in zip(BOUNDS, seeds, strict=False):
        print(f"mu={mu}: the errors of mu and ln sigma", errors_over_bounds(mu, seed).round(3))


def covered_by_band(seed: int) -> float:
    """The share of the middle 90 % of the data at which the 95 % band holds the true force."""
    rng = np.random.default_rng([seed, 2])
    mu, dt = rng.uniform(1, 2), 10 ** rng.uniform(-2, -1)
    data = series("double", mu, 0.4, dt, STEPS, seed)
    fit, x = lt.fit(data, dt=dt), np.quantile(data, np.linspace(0.05, 0.95, 91))
    return float(np.mean(np.abs(fit.force(x) - (x - x**3) / 2) < 1.96 * fit.error.force(x)))


def band(seeds: range) -> None:
    shares = []
    for seed in seeds:
        shares.append(covered_by_band(seed))
        print(seed, f"{shares[-1]:.2f}", flush=True)
    print(f"the band covers {100 * np.mean(shares):.1f} % on average")


@functools.cache
def twin_of_spring(mu: float) -> lt.Process:
    """Its stationary law is that of f = −x under noise with sigma^mu = mu."""
    s = np.linspace(0, 5, 81)
    phi = interpolate.CubicSpline(
        s, -stats.levy_stable.logpdf(np.sinh(s), mu, 0), bc_type=((1, 0), (1, 1 + mu))
    )

    def potential(x: Array, w: float) -> Array:
        far = np.arcsinh(np.abs(x / w))
        return phi(np.minimum(far, s[-1])) + (1 + mu) * np.maximum(far - s[-1], 0)

    return lt.Process(potential, mu, 0, math.inf, sigma=mu ** (1 / mu), params={"w": 1})


def compared(seed: int, maker: str) -> tuple[bool, str]:
    """Whether the better fit is that of the model which made the data."""
    mu, dt = (0.9, 1.2, 1.5, 1.7)[seed % 4], (0.02, 0.05, 0.2)[seed % 3]
    twin = twin_of_spring(mu)
    if maker == "Langevin":
        data = series("harmonic", mu, twin.sigma, dt, STEPS, seed)
    else:
        times = dt * np.arange(STEPS // PATHS + 1)
        data = lt.simulate(_table(mu), "stationary", times, PATHS, seed).positions
    found = lt.fit(data, SPRING, dt=dt).compare(lt.fit(data, twin, dt=dt))
    account = f"mu={mu} dt={dt}: AIC lower by {found.aic:.0f} ± {found.error:.0f}"
    return type(found.better.model).__name__ == maker, account


@functools.cache
def _table(mu: float) -> lt.Table:
    twin = twin_of_spring(mu)
    return lt.build(twin, coarsen=0.05 * twin.sigma * 0.02 ** (1 / mu))


def models(seeds: range) -> None:
    for maker in "Langevin", "Process":
        right = 0
        for seed in seeds:
            named, account = compared(seed, maker)
            right += named
            print(seed, maker, named, account, flush=True)
        print(f"{right} of {len(seeds)} series of a {maker} are named rightly")


def _relaxed(kicks: Array, dt: float) -> Array:
    return signal.lfilter([1], [1, -math.exp(-dt)], kicks)


def _uneven(kicks: Array, dt: float, size: float, power: int) -> Array:
    x = np.zeros_like(kicks)
    for k in range(1, x.shape[1]):
        louder = np.exp(size * np.tanh(x[:, k - 1]) ** power)
        x[:, k] = math.exp(-dt) * x[:, k - 1] + louder * kicks[:, k]
    return x


# From the kicks of a spring, dt, the scale of a kick and the size of the defect.
DEFECTS: dict[str, Callable[[Array, float, float, float], Array]] = {
    "measurement noise": lambda kicks, dt, scale, size: (
        _relaxed(kicks, dt) + size * scale * np.random.default_rng(0).normal(size=kicks.shape)
    ),
    "rounded": lambda kicks, dt, scale, size: (
        np.rint(_relaxed(kicks, dt) / (2 * size * scale)) * 2 * size * scale
    ),
    "memory": lambda kicks, dt, _, size: _relaxed(
        signal.lfilter([1], [1, -size / (4 + size)], kicks), dt
    ),
    "depends on x, from left to right": lambda kicks, dt, _, size: _uneven(kicks, dt, size, 1),
    "depends on x, from the middle out": lambda kicks, dt, _, size: _uneven(kicks, dt, size, 2),
}


def with_defect(name: str, seed: int) -> tuple[lt.Fit, float, lt.Fit]:
    """The fit with the defect, the errors by which that moves an estimate, and the fit without."""
    rng = np.random.default_rng([seed, 3])
    mu, dt = rng.uniform(0.9, 1.9), 10 ** rng.uniform(-2, -0.5)
    scale = (-math.expm1(-mu * dt)) ** (1 / mu)
    kicks = scale * stable(rng, mu, 0, STEPS).reshape(10, -1)
    clean, size = lt.fit(_relaxed(kicks, dt), SPRING, dt=dt), 0.5
    for _ in range(6):
        while np.mean(np.diff(data := DEFECTS[name](kicks, dt, scale, size)) == 0) > 0.5:
            size *= 0.95  # such rounding is refused
        fit = lt.fit(data, SPRING, dt=dt)
        moved = max(abs(fit.params[n] - clean.params[n]) / e for n, e in clean.error.params.items())
        if abs(moved - MOVED) < 0.5:
            break
        size *= float(np.clip(MOVED / moved, 0.1, 10)) ** (2 / 3)
    return fit, moved, clean


def defects(seeds: range) -> None:
    for name in DEFECTS:
        count = Counter[str]()
        for seed in seeds:
            fit, moved, clean = with_defect(name, seed)
            count["warn"] += bool(fit.warnings)
            count["name the cause"] += name.partition(",")[0] in " ".join(fit.warnings)
            count["warn without the defect"] += bool(clean.warnings)
            print(seed, name, f"{moved:.1f} errors", [w[:40] for w in fit.warnings], flush=True)
        print(f"{name}: of {len(seeds)},", ", ".join(f"{n} {what}" for what, n in count.items()))


def main(claim: str, first: str = "2000", count: str = "20") -> None:
    warnings.simplefilter("ignore", UserWarning)
    claims = {own.__name__: own for own in (bounds, band, models, defects)}
    claims[claim](range(int(first), int(first) + int(count)))


if __name__ == "__main__":
    main(*sys.argv[1:])
