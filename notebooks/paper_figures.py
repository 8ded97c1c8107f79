"""The seven figures of Żaba, Garbaczewski and Stephanovich, Physica A 392 (2013) 3485.

Every curve has a 95 % band, with the solution of the master equation drawn over it.
"""

import argparse
import dataclasses
import functools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

import levytab as lt

MUS = (0.5, 1.0, 1.5)
_LONG = np.union1d(np.linspace(0, 400, 101), [1, 2, 10])
_LOGARITHMIC = np.union1d(np.geomspace(0.5, 400, 30)[1:-1], [0.5, 1, 10, 100, 400])
# Per target: the paper's number of paths, all times, and those at which a density is drawn.
PLAN: dict[str, tuple[int, Any, list[float]]] = {
    "gaussian": (75_000, np.arange(151) / 10, [0.2, 1, 10]),
    "quadratic-cauchy": (200_000, _LONG, [1, 10, 400]),
    "cauchy": (200_000, _LOGARITHMIC, [1, 10, 400]),
    "locally-periodic": (200_000, [0.2, 1, 10, 400], [0.2, 1, 10, 400]),
}
# Each keeps the bias of the CDF below 3e-4 wherever a density is drawn; `main` prints it.
# At mu = 0.5 jumps are so few that there is nothing to gain.
COARSEN = {
    ("gaussian", 1.0): 0.04,
    ("gaussian", 1.5): 0.05,
    ("quadratic-cauchy", 1.0): 0.1,
    ("quadratic-cauchy", 1.5): 0.1,
    ("cauchy", 1.0): 0.1,
    ("locally-periodic", 1.0): 0.025,
}


class Paper:
    """Runs each of the paper's cases once, when a figure first needs it."""

    def __init__(self, exact: bool = False, share: float = 1.0, keep: Path | None = None) -> None:
        self.coarsen = {} if exact else COARSEN
        self.share, self.keep = share, keep
        self.case = functools.cache(self._case)

    def _case(self, target: str, mu: float) -> tuple[lt.Run, lt.Solution]:
        paths, times, _ = PLAN[target]
        process, coarsen = lt.Process(target, mu), self.coarsen.get((target, mu))
        name = f"{target}-{mu:g}-{coarsen or 'exact'}-{self.share:g}.checkpoint"
        run = lt.simulate(
            lt.build(process, coarsen=coarsen),
            x0=0.0,
            times=times,
            paths=round(paths * self.share),
            seed=10 * list(PLAN).index(target) + MUS.index(mu),
            checkpoint=self.keep and self.keep / name,
            checkpoint_every=120,
        )
        return run, lt.solve(process, 0.0, times, refine=0.7)

    def figures(self) -> list[Callable[[], Figure]]:
        return [getattr(self, f"figure_{number}") for number in range(1, 8)]

    def figure_1(self) -> Figure:
        figure, axes = _panels("Gaussian target: second moment", 1, 3, sharey=True)
        for ax, part in zip(axes, (1 / 3, 2 / 3, 1), strict=True):
            self._moments(ax, "gaussian", part)
            inset = ax.inset_axes((0.47, 0.4, 0.49, 0.3))
            self._moments(inset, "gaussian", part)
            reach = 0.02 / np.sqrt(self.share)
            inset.set(
                xlim=(10, 15), ylim=(0.5 - reach, 0.5 + reach), xlabel="", ylabel="", title=""
            )
            inset.tick_params(labelsize="x-small")
            inset.legend([], [], frameon=False).remove()
        return figure

    def figure_2(self) -> Figure:
        return self._densities("gaussian", "Gaussian target: density", 2.5)

    def figure_3(self) -> Figure:
        figure, axes = _panels("Gaussian target: sample paths, with every jump", 1, 3, sharey=True)
        for seed, (ax, mu, count) in enumerate(zip(axes, MUS, (3, 3, 2), strict=True)):
            table = lt.build(lt.Process("gaussian", mu))
            lt.plot.paths(lt.sample_paths(table, 0.0, t_max=10, paths=count, seed=seed), ax)
            ax.set_title(rf"$\mu$ = {mu:g}")
        return figure

    def figure_4(self) -> Figure:
        figure, axes = _panels("Quadratic Cauchy target: second moment", 2, 2, sharey=True)
        with warnings.catch_warnings():
            # The estimator has infinite variance under ρ*: that is what this figure shows.
            warnings.filterwarnings("ignore", "the estimate of moment 2")
            for ax, part in zip(axes, (0.25, 0.5, 0.75, 1), strict=True):
                self._moments(ax, "quadratic-cauchy", part)
        return figure

    def figure_5(self) -> Figure:
        return self._densities("quadratic-cauchy", "Quadratic Cauchy target: density", 3)

    def figure_6(self) -> Figure:
        figure, (left, middle, right) = _panels(r"Cauchy target, $\mu$ = 1", 1, 3)
        run, exact = self.case("cauchy", 1.0)
        drawn = PLAN["cauchy"][2]
        lt.plot.density(run, left, times=drawn, x=np.linspace(-5, 5, 101), exact=exact)
        lt.plot.half_width(run, middle, exact=exact, label="simulation")
        middle.set_xscale("log")
        lt.plot.cdf(run, right, times=drawn, x=np.linspace(-10, 10, 201), exact=exact)
        return figure

    def figure_7(self) -> Figure:
        figure, (ax,) = _panels(r"Locally periodic target, $\mu$ = 1", 1, 1)
        figure.set_size_inches(7, 4)
        run, exact = self.case("locally-periodic", 1.0)
        lt.plot.density(run, ax, x=np.linspace(-3, 3, 241), exact=exact)
        return figure

    def _moments(self, ax: Any, target: str, part: float) -> None:
        for mu in MUS:
            run, exact = self.case(target, mu)
            first = dataclasses.replace(run, positions=run.positions[: round(part * run.paths)])
            lt.plot.moment(first, 2, ax, exact=exact, label=rf"$\mu$ = {mu:g}")
        ax.set_title(f"{first.paths:,} paths")
        handles = ax.get_legend().legend_handles
        ax.legend(handles=handles, loc="lower right", ncols=2, frameon=False, fontsize="small")

    def _densities(self, target: str, title: str, reach: float) -> Figure:
        figure, axes = _panels(title, 1, 3)
        for ax, mu in zip(axes, MUS, strict=True):
            run, exact = self.case(target, mu)
            lt.plot.density(
                run, ax, times=PLAN[target][2], x=np.linspace(-reach, reach, 101), exact=exact
            )
            ax.set_title(rf"$\mu$ = {mu:g}")
        return figure


def _panels(title: str, rows: int, columns: int, sharey: bool = False) -> tuple[Figure, Any]:
    size = (4.2 * columns, 3.2 * rows + 0.4)
    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, sharey=sharey, squeeze=False, layout="constrained"
    )
    figure.suptitle(title)
    return figure, axes.ravel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exact", action="store_true", help="make every jump: 1.2e12 of them")
    parser.add_argument("--share", type=float, default=1.0, help="of the paper's path counts")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="folder for the PNGs")
    parser.add_argument("--resume", action="store_true", help="keep checkpoints in that folder")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    began = time.perf_counter()
    paper = Paper(options.exact, options.share, options.out if options.resume else None)
    for number, draw in enumerate(paper.figures(), start=1):
        path = options.out / f"figure-{number}.png"
        draw().savefig(path, dpi=150)
        print(f"{path} after {time.perf_counter() - began:.0f} s", flush=True)
    for (target, mu), coarsen in paper.coarsen.items():
        bias = lt.coarsening_bias(lt.Process(target, mu), 0.0, PLAN[target][2], coarsen=coarsen)
        print(f"{target}, mu={mu:g}, coarsen={coarsen:g}: CDF bias at most {bias.max():.1e}")
    print(f"{time.perf_counter() - began:.0f} s in all, {time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    main()
