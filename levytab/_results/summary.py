"""The result of `accumulate`."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from levytab import _archive, _checks
from levytab._checks import Array
from levytab._process.description import Described, Description
from levytab._results import statistics
from levytab._results.samples import Estimate, binomial
from levytab._survey.plane.scene import Scene
from levytab._survey.target import Target

# In the plane the means of these products u^i v^j give the covariance and its error.
PRODUCTS = [(i, j) for i in range(5) for j in range(5 - i) if i + j]


class SummaryStatistics(statistics.Readings["Summary"]):
    def moment(self, order: int) -> Array:
        """⟨x^order⟩ for one of the orders that were kept, of shape (times,).

        In the plane it has the shape (times, 2), for x and for y.
        """
        order, found = _checks.count("order", order), []
        for summary in statistics.by_axis(self._source).values():
            found.append(summary._mean(f"moment {order}")[self._part])
            statistics.warn_about_moment(
                summary._description, summary._target, summary.paths, order
            )
        return np.stack(found, axis=1) if len(found) > 1 else found[0]

    def mean(self, name: str | None = None) -> Array:
        """The mean of the function that was given under `name`, or else `moment(1)`."""
        return self.moment(1) if name is None else self._source._mean(f"mean {name}")[self._part]

    def covariance(self) -> Array:
        """In the plane, the covariance matrix of x and y, of shape (times, 2, 2)."""
        summary = self._source
        summary._description.check_plane()
        statistics.warn_about_moment(summary._description, None, summary.paths, 2)
        i, j = np.array([[2, 1], [1, 0]]), np.array([[0, 1], [1, 2]])
        central = np.vectorize(summary._central, signature="(),()->(t)")
        value, square = np.moveaxis(central(i, j), 2, 0), np.moveaxis(central(2 * i, 2 * j), 2, 0)
        error = np.sqrt(np.maximum(square - value**2, 0) / (summary.paths - 1 or np.nan))
        return (value, error)[self._part]

    def cdf(self) -> Array:
        """P(position ≤ edge) at each edge of the bins, of shape (times, edges).

        In the plane it is P(X ≤ a and Y ≤ b), by time and by the edges a and b.
        """
        summary = self._source
        counts = functools.reduce(np.cumsum, range(1, summary.counts.ndim), summary.counts)
        return summary._share(counts[:, *[slice(-1)] * len(summary._edges)])[self._part]

    def density(self) -> Array:
        """The mean density in each bin (low, high], by time and then by bin."""
        summary = self._source
        inner = summary.counts[:, *[slice(1, -1)] * len(summary._edges)]
        sizes = functools.reduce(np.outer, map(np.diff, summary._edges))
        return summary._share(inner)[self._part] / sizes


class SummaryErrors(statistics.ErrorReadings["Summary"], SummaryStatistics):
    """The standard errors of a summary's statistics, under the statistics' own names."""


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Described, SummaryStatistics):
    """Statistics of an ensemble whose positions were not kept.

    `counts` has a column for each bin, and one each for below and above all `bins`.
    `summary.error` has the same statistics and gives their standard errors.
    """

    _description: Description
    times: Array
    paths: int
    seed: int
    _names: tuple[str, ...]
    _means: Array
    _squares: Array  # summed squared deviations from the mean
    bins: Any  # the edges, or in the plane a pair of them
    counts: Array
    _target: Target | None
    _scene: Scene | None = None
    engine: str = "jax"

    @property
    def error(self) -> SummaryErrors:
        return SummaryErrors(self)

    def marginal(self, axis: str) -> Self:
        """x, y or the distance r from the origin, as a summary on the line. r has no bins."""
        description = self._description.along(axis)
        kept = [i for i, name in enumerate(self._names) if name.startswith(f"{axis}: ")]
        edges, counts = np.empty(0), np.full((self.times.size, 1), self.paths)
        if axis != "r":
            edges, counts = self.bins["xy".index(axis)], self.counts.sum(axis=2 - "xy".index(axis))
        names = tuple(self._names[i][3:] for i in kept)
        target = self._scene.marginals.get(axis) if self._scene else None
        own = self._means[kept], self._squares[kept], edges, counts, target
        return type(self)(
            description, self.times, self.paths, self.seed, names, *own, None, self.engine
        )

    def save(self, path: _archive.PathLike) -> None:
        """Write an .npz that `load` opens."""
        meta = {"paths": self.paths, "seed": self.seed, "names": self._names, "engine": self.engine}
        arrays = {"means": self._means, "squares": self._squares, "counts": self.counts}
        arrays |= {"times": self.times, **dict(zip(("bins", "bins_y"), self._edges, strict=False))}
        for part in self._target, self._scene:
            arrays |= {} if part is None else part.arrays()
        _archive.write(path, "summary", self._description.to_json() | meta, arrays)

    @classmethod
    def _restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        head = arrays["times"], meta["paths"], meta["seed"], tuple(meta["names"])
        bins = (arrays["bins"], arrays["bins_y"]) if "bins_y" in arrays else arrays["bins"]
        rest = arrays["means"], arrays["squares"], bins, arrays["counts"]
        laws = Target.from_arrays(arrays), Scene.from_arrays(arrays)
        return cls(Description.from_json(meta), *head, *rest, *laws, meta.get("engine", "jax"))

    @property
    def _edges(self) -> tuple[Array, ...]:
        return self.bins if self._description.axes else (self.bins,)

    @property
    def _kept(self) -> list[str]:
        return [name for name in self._names if not name.startswith("product ")]

    def _facts(self) -> dict[str, str]:
        bins = (
            [f"{' by '.join(str(e.size - 1) for e in self._edges)} bins"]
            if self._edges[0].size
            else []
        )
        own = {"paths": f"{self.paths:,}", "times": statistics.span_of(self.times)}
        return {
            **super()._facts(),
            **own,
            "kept": ", ".join(self._kept + bins),
            "seed": str(self.seed),
            "engine": self.engine,
        }

    def _central(self, i: int, j: int) -> Array:
        """⟨(x − ⟨x⟩)^i (y − ⟨y⟩)^j⟩."""
        raw = {pair: self._mean("product {} {}".format(*pair))[0] for pair in PRODUCTS}
        raw[0, 0] = np.ones(self.times.size)
        terms = [
            math.comb(i, a)
            * math.comb(j, b)
            * raw[a, b]
            * (-raw[1, 0]) ** (i - a)
            * (-raw[0, 1]) ** (j - b)
            for a, b in np.ndindex(i + 1, j + 1)
        ]
        return np.sum(terms, axis=0)

    def _mean(self, name: str) -> Estimate:
        if name not in self._names:
            raise ValueError(
                f"{name} was not kept (only: {', '.join(self._kept)}); ask accumulate for it "
                "with moments= or functions="
            )
        i = self._names.index(name)
        pairs = self.paths * (self.paths - 1.0) or np.nan
        return self._means[i].copy(), np.sqrt(self._squares[i] / pairs)

    def _share(self, counts: Array) -> Estimate:
        if self._edges[0].size == 0:
            raise ValueError("no histogram was kept; give accumulate bins=")
        return binomial(counts / self.paths, self.paths)
