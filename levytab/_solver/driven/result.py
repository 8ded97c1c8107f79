"""The result of `solve_exits` for a region of several pieces, a sink, or a driven model."""

from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._input.pieces import Pieces
from levytab._results import statistics
from levytab._results.samples import Estimate
from levytab._solver.exit_solution import ExitSolution, ExitSolutionStatistics

_CHANCE = 1e-5  # two meshes may agree better than this by chance


class _Ending(Protocol):
    @property
    def doubt(self) -> float: ...
    def landed(self, y: Array) -> Array: ...
    def absorbed(self, y: Array) -> Array: ...


class SearchStatistics(ExitSolutionStatistics):
    def absorption(self) -> Array:
        """The probability to end in the sink, in the shape of x0."""
        source = cast(Search, self._source)
        return source._ended(np.array(np.inf), ("absorbed",))[self._part][()]

    def landing_cdf(self, x: ArrayLike) -> Array:
        """The probability that a walk ends at x or below, in the shape of x0 and then of x.

        A walker ends where it lands outside the region, or where it is absorbed.
        """
        source = cast(Search, self._source)
        return source._ended(_checks.floats("x", x), ("landed", "absorbed"))[self._part][()]


class SearchErrors(statistics.ErrorReadings["ExitSolution"], SearchStatistics):
    """The errors of the solved exit statistics, under the statistics' own names."""


@dataclass(frozen=True, eq=False, repr=False)
class Search(ExitSolution, SearchStatistics):
    """Its `interval` reaches from the first piece of the region to the last."""

    _region: Pieces
    _sink: str | None

    @property
    def error(self) -> SearchErrors:  # type: ignore[override]
        return SearchErrors(self)

    def _ended(self, y: Array, ways: tuple[str, ...]) -> Estimate:
        fine, coarse = (
            np.clip(sum(getattr(cast(_Ending, on), way)(y.ravel()) for way in ways), 0, 1)
            for on in (self._fine, self._coarse)
        )
        shape = self._shape + y.shape
        error = np.abs(fine - coarse) + (_CHANCE + self._doubt) * fine
        return fine.reshape(shape), error.reshape(shape)

    @property
    def _doubt(self) -> float:
        return cast(_Ending, self._fine).doubt

    def _survival(self, times: tuple[float, ...]) -> Estimate:
        value, error = super()._survival(times)
        return value, error + self._doubt * np.minimum(1 - value, 0.5)

    def _overshoot(self, distances: tuple[float, ...]) -> Estimate:
        if len(self._region.intervals) > 1:
            raise ValueError(
                f"the region {self._region} has more than two ends; use landing_cdf(x) to see "
                "where walkers land"
            )
        return super()._overshoot(distances)

    def _facts(self) -> dict[str, str]:
        facts = {"region" * (k == "interval") or k: v for k, v in super()._facts().items()}
        return facts | {"region": str(self._region)} | ({"sink": self._sink} if self._sink else {})
