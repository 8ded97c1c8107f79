"""A sweep against a plain loop, and the memory of a long sweep. Run it on a quiet machine.

Each side of the ratio runs in a new interpreter, so it pays for whatever it imports and starts.
"""

import os
import subprocess
import sys
import threading
import time
from typing import Any

import numpy as np
import psutil

import levytab as lt
from levytab._machine import cores

WELL = lt.Langevin("x^4/4 - x^2/2", mu=1.5)
MU, SIGMA = np.linspace(1, 1.9, 10), np.geomspace(0.2, 1, 10)
REPEATS = 3


def exit_time(model: Any) -> Any:
    return lt.mean_exit_time(model, -1, (-np.inf, 0))


def loop() -> Any:
    return [[exit_time(WELL.replace(mu=mu, sigma=sigma)) for sigma in SIGMA] for mu in MU]


def sweep() -> Any:
    return lt.sweep(exit_time, WELL, mu=MU, sigma=SIGMA).value.values


def timed(side: str) -> tuple[float, list[float]]:
    """Its seconds and its numbers. One BLAS thread is the faster for the loop too."""
    command, environment = [sys.executable, __file__, side], {"OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output(command, env=os.environ | environment)
    seconds, *numbers = map(float, output.split())
    return seconds, numbers


def ratio() -> None:
    for _ in range(REPEATS):
        (plain, expected), (swept, found) = timed("loop"), timed("sweep")
        print(
            f"10 × 10 mean exit times on {cores()} cores: loop {plain:.2f} s, sweep {swept:.2f} s, "
            f"ratio {swept / plain:.2f}, {'the same' if found == expected else 'OTHER'} numbers"
        )


def memory() -> None:
    held, done, own = list[int](), threading.Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.2):
            try:
                held.append(sum(p.memory_info().rss for p in (own, *own.children(recursive=True))))
            except psutil.NoSuchProcess:
                continue

    threading.Thread(target=watch, daemon=True).start()
    lt.sweep(exit_time, WELL, mu=MU, sigma=np.geomspace(0.2, 1, 100))
    done.set()
    peaks = (f"{part.max() / 1e6:.0f}" for part in np.array_split(held, 5))
    print("1,000 cells, peak MB of all processes in each fifth of the time:", *peaks)


def main() -> None:
    if len(sys.argv) == 1:
        ratio()
        memory()
        return
    began = time.perf_counter()
    numbers = {"loop": loop, "sweep": sweep}[sys.argv[1]]()
    print(time.perf_counter() - began, *np.ravel(numbers).tolist())


if __name__ == "__main__":
    main()
