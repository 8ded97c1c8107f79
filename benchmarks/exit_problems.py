"""Random first passages under true Lévy noise, each with an exact or a solved mean exit time."""

import math
from typing import Any, NamedTuple

import numpy as np

import levytab as lt

MOST_JUMPS = 3e9  # of a problem; a free flight in a wide region has fewer paths


class Outcome(NamedTuple):
    name: str
    paths: int
    off: float  # the estimate over the truth, less 1
    error: float  # relative too, with that of the solver

    @property
    def covered(self) -> bool:
        return abs(self.off) < 1.96 * self.error

    @property
    def wrong(self) -> bool:
        return abs(self.off) > max(0.01, 4 * self.error)


def outcome(seed: int, paths: int, widest: float = 10) -> Outcome:
    """A free flight or a well, in an interval or a disc, from a start off the centre."""
    rng = np.random.default_rng(seed)
    dim, free, mu = 1 + seed % 2, seed % 4 < 2, round(rng.uniform(0.3, 1.95), 2)
    radius = float(f"{0.005 * (widest / 0.01) ** rng.random():.2g}")
    r = round(rng.uniform(0, 0.8), 2) * radius
    # The well is as wide as the region, or much wider than a small one.
    depth, width = round(rng.uniform(0.3, 2), 2), max(radius, rng.choice([0, 0.5]))
    phi = "free" if free else f"{depth}({'x^2 + y^2' if dim == 2 else 'x^2'}) / {width}^2"
    process = lt.Process(phi, mu, 0, math.inf, dim=dim)
    where: Any = (r, (-radius, radius)) if dim == 1 else ((r, 0), f"x^2 + y^2 < {radius}^2")
    if free:
        norm = math.gamma(1 + mu) if dim == 1 else 2**mu * math.gamma(1 + mu / 2) ** 2
        truth, doubt = (radius**2 - r**2) ** (mu / 2) / norm, 0.0
    else:
        solved = lt.solve_exits(process, where[0], where[1])
        truth, doubt = float(solved.mean()), float(solved.error.mean())
    table = lt.build(process, coarsen="auto")
    paths = int(min(paths, MOST_JUMPS / (truth * table._tabulation.bulk_rate)))
    exits = lt.first_passage(table, where[0], where[1], 1e3 * truth, paths, seed)
    error = math.hypot(exits.error.mean(), doubt) / truth
    return Outcome(
        f"{phi}, mu={mu}, {where[1]} from {r:.3g}", paths, exits.mean() / truth - 1, error
    )
