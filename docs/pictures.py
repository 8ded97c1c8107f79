"""Draws the README's pictures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import levytab as lt

HERE = Path(__file__).parent


def line() -> None:
    process, times = lt.Process("locally-periodic", 1), [0.2, 1, 10]
    run = lt.simulate(lt.build(process, coarsen=0.025), 0.0, times, 400_000)
    figure = Figure((7, 3.6), layout="constrained")
    lt.plot.density(run, figure.add_subplot(), exact=lt.solve(process, 0.0, times, refine=0.7))
    figure.savefig(HERE / "locally-periodic.png", dpi=120)


def plane() -> None:
    process = lt.Process("2(x^2 - 1)^2 + 3(y - x^2)^2", 1, 0, np.inf, dim=2)
    table, figure = lt.build(process, coarsen="auto"), Figure((7, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    lt.plot.paths(lt.sample_paths(table, (-1, 1), 12, seed=2), left)
    lt.plot.density(lt.simulate(table, (-1, 1), [3], 400_000), right)
    figure.savefig(HERE / "plane.png", dpi=110)


if __name__ == "__main__":
    line()
    plane()
