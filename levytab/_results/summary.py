"""The result of `accumulate`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from levytab import _archive, _checks
from levytab._checks import Array
from levytab._process.description import Described, Description
from levytab._results import statistics
from levytab._results.samples import Estimate, binomial
from levytab._survey.target import Target


class SummaryStatistics(statistics.Readings["Summary"]):
    def moment(self, order: int) -> Array:
        """⟨x^order⟩ for one of the orders that were kept, of shape (times,)."""
        order = _checks.count("order", order)
        summary = self._source
        estimate = summary._mean(f"moment {order}")
        statistics.warn_about_moment(summary._description, summary._target, summary.paths, order)
        return estimate[self._part]

    def mean(self, name: str) -> Array:
        """The mean of the function that was given under `name`, of shape (times,)."""
        return self._source._mean(f"mean {name}")[self._part]

    def cdf(self) -> Array:
        """P(position ≤ edge) at each edge of the bins, of shape (times, edges)."""
        summary = self._source
        return summary._share(np.cumsum(summary.counts, axis=1)[:, :-1])[self._part]

    def density(self) -> Array:
        """The mean density in each bin (low, high], of shape (times, edges − 1)."""
        summary = self._source
        return summary._share(summary.counts[:, 1:-1])[self._part] / np.diff(summary.bins)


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
    bins: Array
    counts: Array
    _target: Target | None

    @property
    def error(self) -> SummaryErrors:
        return SummaryErrors(self)

    def save(self, path: _archive.PathLike) -> None:
        """Write an .npz that `load` opens."""
        meta = {"paths": self.paths, "seed": self.seed, "names": self._names}
        arrays = {"means": self._means, "squares": self._squares, "counts": self.counts}
        arrays |= {"times": self.times, "bins": self.bins}
        arrays |= {} if self._target is None else self._target.arrays()
        _archive.write(path, "summary", self._description.to_json() | meta, arrays)

    @classmethod
    def _restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        head = arrays["times"], meta["paths"], meta["seed"], tuple(meta["names"])
        rest = arrays["means"], arrays["squares"], arrays["bins"], arrays["counts"]
        return cls(Description.from_json(meta), *head, *rest, Target.from_arrays(arrays))

    def _facts(self) -> dict[str, str]:
        kept = [*self._names, *([f"{self.bins.size - 1} bins"] if self.bins.size else [])]
        own = {"paths": f"{self.paths:,}", "times": statistics.span_of(self.times)}
        return {**super()._facts(), **own, "kept": ", ".join(kept), "seed": str(self.seed)}

    def _mean(self, name: str) -> Estimate:
        if name not in self._names:
            raise ValueError(
                f"{name} was not kept (only: {', '.join(self._names)}); ask accumulate for it "
                "with moments= or functions="
            )
        i = self._names.index(name)
        pairs = self.paths * (self.paths - 1.0) or np.nan
        return self._means[i].copy(), np.sqrt(self._squares[i] / pairs)

    def _share(self, counts: Array) -> Estimate:
        if self.bins.size == 0:
            raise ValueError("no histogram was kept; give accumulate bins=")
        return binomial(counts / self.paths, self.paths)
