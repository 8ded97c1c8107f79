"""The time to reach a bias of 1e-3 in the CDF of the quartic well: levytab against time steps.

Walkers start at 0, and are looked at at t = 2. The step of each loop is found from its bias
against the solver at two longer steps, where sampling shows it clearly, as a power of the step.
"""

import math
import time
from collections.abc import Callable

import numba
import numpy as np

import levytab as lt
from levytab._checks import Array

BIAS, T, PATHS = 1e-3, 2.0, 100_000


@numba.njit(fastmath=True, inline="always")
def stable(mu: float) -> float:
    """By the formula of Chambers, Mallows and Stuck."""
    angle = math.pi * (np.random.random() - 0.5)  # noqa: NPY002
    if mu == 1:
        return math.tan(angle)
    wait = -math.log(1 - np.random.random())  # noqa: NPY002
    power = (1 - mu) * math.log(math.cos((1 - mu) * angle) / wait) - math.log(math.cos(angle))
    return math.sin(mu * angle) * math.exp(power / mu)


@numba.njit(fastmath=True, parallel=True)
def stepped(paths: int, steps: int, mu: float, strang: bool) -> Array:
    """Euler is tamed by moving a walker in to where its step is stable. Strang's flow is exact."""
    ends, dt = np.empty(paths), T / steps
    size, most = dt ** (1 / mu), (3 * dt) ** -0.5
    for i in numba.prange(paths):
        x = 0.0
        for step in range(steps):
            if strang:
                x += size * stable(mu)
                x /= math.sqrt(1 + (2 - (step == steps - 1)) * dt * x * x)
            else:
                x = min(max(x, -most), most)
                x += size * stable(mu) - dt * x**3
        ends[i] = x
    return ends


def steps_for(mu: float, strang: bool, exact: lt.Solution) -> int:
    x, biases, steps = exact.quantile(np.linspace(0.01, 0.99, 50))[0], list[float](), 1
    while len(biases) < 2 or (biases[-1] > 5 * BIAS and steps < 128):
        ends = np.sort(stepped(2 * 10**6, steps := 2 * steps, mu, strang))
        biases.append(np.abs(np.searchsorted(ends, x) / ends.size - exact.cdf(x)[0]).max())
    return math.ceil(steps * (biases[-1] / BIAS) ** (1 / math.log2(biases[-2] / biases[-1])))


def seconds(work: Callable[..., object], *arguments: object) -> float:
    found = []
    for _ in range(4):
        began = time.perf_counter()
        work(*arguments)
        found.append(time.perf_counter() - began)
    return float(np.median(found[1:]))


def main() -> None:
    print("| mu | levytab: events | Euler: steps | times slower | Strang: steps | times slower |")
    print("|---|---|---|---|---|---|")
    for mu in 0.7, 1.0, 1.5:
        well = lt.Langevin("x^4/4", mu)
        exact = lt.solve(well, 0.0, [T])
        table = lt.build(well, coarsen=lt.choose_coarsen(well, 0.0, [T], bias=BIAS))
        counts = [steps_for(mu, strang, exact) for strang in (False, True)]
        own = seconds(lt.simulate, table, 0.0, [T], PATHS)
        others = (
            f"{n} | {seconds(stepped, PATHS, n, mu, bool(strang)) / own:.3g}"
            for strang, n in enumerate(counts)
        )
        print(
            f"| {mu:g} | {table._tabulation.bulk_rate * T:.0f} | {' | '.join(others)} |", flush=True
        )


if __name__ == "__main__":
    main()
