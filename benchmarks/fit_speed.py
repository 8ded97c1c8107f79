"""The time and the accuracy of a fit, beside an Euler likelihood and SciPy's fit of a stable law.

    python benchmarks/fit_speed.py            # the comparison
    python benchmarks/fit_speed.py STEPS      # the time and the memory for a spring of that length

Times are CPU seconds. The others start at the truth, and levytab does not.
"""

import math
import resource
import sys
import time
from collections.abc import Callable

import numpy as np
from fit_series import Array, series, stable
from scipy import optimize, signal, stats

import levytab as lt
from levytab._fit.density.stable import Law

WELL = lt.Langevin.from_force("a x - b x^3", 1.0, params={"a": 1, "b": 1})
TRUTH = 1.5, 0.5, 0.5, 0.5  # mu, sigma, a and b; the wells relax in a time of 1
SCIPY_STEPS = 200  # it integrates the density anew for each value


def by_levytab(data: Array, dt: float) -> Array:
    return np.array(list(lt.fit(data, WELL, dt=dt).params.values()))


def by_euler(data: Array, dt: float) -> Array:
    x, way = data[:, :-1].ravel(), np.diff(data).ravel()

    def cost(numbers: Array) -> float:
        mu, log_scale, a, b = numbers
        z = (way - (a * x - b * x * x * x) * dt) / math.exp(log_scale)
        return log_scale - Law(mu).log_density(z).mean()

    start = [TRUTH[0], math.log(TRUTH[1] * dt ** (1 / TRUTH[0])), *TRUTH[2:]]
    bounds = [(0.5, 1.99)] + [(None, None)] * 3
    mu, log_scale, a, b = optimize.minimize(cost, start, bounds=bounds).x
    return np.array([mu, math.exp(log_scale) / dt ** (1 / mu), a, b])


def by_scipy(data: Array, dt: float) -> Array:
    """It takes the steps as independent draws, and knows no force."""
    ways, scale = np.diff(data).ravel(), TRUTH[1] * dt ** (1 / TRUTH[0])
    some = ways[:: ways.size // SCIPY_STEPS]
    mu, _, _, scale = stats.levy_stable.fit(some, TRUTH[0], fbeta=0, floc=0, scale=scale)
    return np.array([mu, scale / dt ** (1 / mu)])


def timed(method: Callable[[Array, float], Array], data: Array, dt: float) -> None:
    start = time.process_time()
    found = method(data, dt)
    print(
        f"  {method.__name__:11} {time.process_time() - start:5.1f} s", found.round(3), flush=True
    )


def compare() -> None:
    lt.fit(series("double", *TRUTH[:2], 0.01, 1000, 0), WELL, dt=0.01)  # imports
    for dt in 0.02, 0.2, 1:
        data = series("double", *TRUTH[:2], dt, 100_000, 0)
        print(f"dt={dt}, and the truth is {TRUTH}")
        for method in by_levytab, by_euler, *[by_scipy] * (dt < 0.1):
            timed(method, data, dt)


def scale(steps: int, dt: float = 0.02) -> None:
    kicks = dt ** (1 / 1.5) * stable(np.random.default_rng(0), 1.5, 0, steps + 1)
    data = signal.lfilter([1], [1, -math.exp(-dt)], kicks)
    model, start = (
        lt.Langevin.from_force("c - k x", 1, params={"c": 1, "k": 5}),
        time.process_time(),
    )
    print(lt.fit(data, model, dt=dt))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{time.process_time() - start:.1f} s, and at most {peak:.2f} GB")


if __name__ == "__main__":
    scale(int(float(sys.argv[1]))) if sys.argv[1:] else compare()
