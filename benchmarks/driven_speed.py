"""What a drive, a switch and a reset cost, and stochastic resonance against Euler's steps.

All times are CPU time. Euler's step is found as in `time_steps.py`, against a fine table.
"""

import math
import time
from typing import Any

import numba
import numpy as np
from time_steps import stable

import levytab as lt
from levytab._checks import Array
from levytab._kinds.of import kind_of
from levytab._loops.block import Course

MU, SIGMA, PUSH, OMEGA, BIAS = 1.5, 0.5, 0.3, 0.5, 1e-3
CYCLE, CYCLES, WELL = 2 * math.pi / OMEGA, 5, "x^4/4 - x^2/2"


def seconds(work: Any, *arguments: Any) -> float:
    found = []
    for _ in range(2):
        began = time.process_time()
        work(*arguments)
        found.append(time.process_time() - began)
    return min(found)


def speed(model: Any, **how: Any) -> float:
    """Events a second."""
    table, paths = lt.build(model, **how), 2**15
    stages = kind_of(table).itinerary(Course(0, 1, np.ones(1))).stages
    rate = float(np.mean([stage.rate for stage in stages]))
    return paths * 2000 / seconds(lt.simulate, table, 1.0, [2000 / rate], paths)


def costs() -> None:
    print("| model | events a second | of the plain model's |\n|---|---|---|")
    for kind, noise in (lt.Langevin, {}), (lt.Process, {"eps1": 0, "eps2": math.inf}):

        def well(more: str = "", kind: Any = kind, noise: Any = noise, **span: Any) -> Any:
            return kind(WELL + more, MU, sigma=SIGMA, **noise, **span)

        tilted = [well(f" {sign} {PUSH} x") for sign in "+-"]
        models = {
            "plain": well(),
            "a periodic push": well(f" - {PUSH} x cos({OMEGA} t)", cycle=CYCLE),
            "two terms": well(f" - {PUSH} sin(x - {OMEGA} t)", cycle=CYCLE),
            "a schedule of 3 and 2": lt.Switching(tilted, durations=[3, 2]),
            "switches at the rate 0.5": lt.Switching(tilted, rates=0.5),
            "switches at the rate 10": lt.Switching(tilted, rates=10),
            "resets at the rate 0.5": lt.Resetting(well(), 0.5, 1),
            "resets at the rate 10": lt.Resetting(well(), 10, 1),
        }
        plain = 0.0
        for name, model in models.items():
            own = speed(model, coarsen="auto")
            plain = plain or own
            print(f"| {kind.__name__}, {name} | {own:.2g} | {own / plain:.2f} |", flush=True)


@numba.njit(fastmath=True)
def stepped(paths: int, steps: int) -> Array:
    """Over one cycle. Euler is tamed by moving a walker in to where its step is stable."""
    ends, dt = np.empty(paths), CYCLE / steps
    size, most = SIGMA * dt ** (1 / MU), (3 * dt) ** -0.5 + 1
    push = PUSH * np.cos(OMEGA * dt * np.arange(steps))
    for i in range(paths):
        x = 1.0
        for step in range(steps):
            x = min(max(x, -most), most)
            x += size * stable(MU) + dt * (x - x**3 + push[step])
        ends[i] = x
    return ends


def resonance() -> None:
    model = lt.Langevin(f"{WELL} - {PUSH} x cos({OMEGA} t)", MU, SIGMA, cycle=CYCLE)
    fine, paths = lt.simulate(lt.build(model), 1, [CYCLE], 500_000), 20_000
    x = fine.quantile(np.linspace(0.01, 0.99, 50))[0]
    biases = []
    for steps in 128, 256:
        ends = np.sort(stepped(fine.paths, steps))
        biases.append(np.abs(np.searchsorted(ends, x) / ends.size - fine.cdf(x)[0]).max())
    # If its bias seems to fall more slowly than the step, Euler gets the benefit of the doubt.
    steps = math.ceil(256 * (biases[1] / BIAS) ** (1 / max(math.log2(biases[0] / biases[1]), 1)))
    table, times = lt.build(model, tol=5 * BIAS), np.linspace(0, CYCLES * CYCLE, 16 * CYCLES + 1)
    own = seconds(lambda: lt.simulate(table, 1, times, paths).amplitude())
    building, euler = seconds(lt.build, model, 5 * BIAS), CYCLES * seconds(stepped, paths, steps)
    coarse = lt.simulate(table, 1, [CYCLE], fine.paths, seed=1)
    gap = np.abs(coarse.cdf(x) - fine.cdf(x)).max()
    print(f"\nEuler has the biases {biases[0]:.2g} and {biases[1]:.2g} with 128 and 256 steps.")
    print(f"levytab is {gap:.2g} from its finer table, with the noise of {fine.paths} paths.")
    print(f"{paths} paths over {CYCLES} cycles take Euler {euler:.3g} s, at {steps} steps a cycle.")
    print(f"They take levytab {own:.3g} s, and {building:.2g} s to build.")


if __name__ == "__main__":
    costs()
    resonance()
