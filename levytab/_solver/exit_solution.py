"""The result of `solve_exits`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._errors import NoAnswer
from levytab._process.description import Described, Description
from levytab._results import statistics
from levytab._results.exits import checked_overshoot
from levytab._results.samples import Estimate
from levytab._solver import driver

_LEAST_ERROR = 1e-6  # relative: the mass beyond the domain, and the steps in time
_CHANCE = 1e-4  # relative: on where walkers land, two meshes may agree better than this by chance
_PLOTTED_MEANS = 7  # by then an exponential has fallen to 1e-3
_PLOTTED_SHARE = 0.9  # of the exits, where there is no mean: a power law takes far longer


class Backward(Protocol):
    """The backward equation on one mesh. Each answer is by start."""

    @property
    def mean(self) -> Array: ...
    @property
    def decay_rate(self) -> float: ...
    def survival(self, times: Array) -> Array: ...
    def overshoot(self, distances: Array) -> tuple[Array, Array]: ...
    def __hash__(self) -> int: ...


class ExitSolutionStatistics(statistics.Readings["ExitSolution"]):
    def mean(self) -> Array:
        """The mean exit time, in the shape of x0. An infinite one raises `NoAnswer`."""
        source = self._source
        source._check_mean()
        value, error = source._on_both(lambda on: on.mean.reshape(source._shape))
        doubt = getattr(source._fine, "doubt", 0.0) * value.ravel()
        return (value, error + doubt.reshape(source._shape))[self._part][()]

    def survival(self, t: ArrayLike) -> Array:
        """The probability not to have left by each time t, in the shape of x0 and then of t."""
        t, source = _checks.floats("t", t), self._source
        times, order = np.unique(t, return_inverse=True)
        shape = source._shape + t.shape
        if t.size == 0:
            return np.empty(shape)
        value, error = source._survival(tuple(_checks.times(times).tolist()))
        if self._part == 0:
            driver.judge_survival(error.max(), source._rough)
        return (value, error + _LEAST_ERROR / 100)[self._part][:, order].reshape(shape)[()]

    def splitting(self) -> Array:
        """The probabilities to leave past the low and the high end, after the axes of x0."""
        return self.overshoot(0)

    def overshoot(self, distance: ArrayLike) -> Array:
        """The probability to leave past an end and to land more than `distance` beyond it.

        Its axes are those of x0, then the low and the high end, then those of `distance`.
        """
        source = self._source
        distance = checked_overshoot(source._description, distance)
        value, error = source._overshoot(tuple(distance.ravel().tolist()))
        found = (value.copy(), error + _CHANCE * value)[self._part]
        return found.reshape(*source._shape, 2, *distance.shape)

    def decay_rate(self) -> float:
        """The rate λ of the survival curve's last decay, as exp(−λt)."""
        source = self._source
        source._check_mean()
        if not source._discrete:
            raise NoAnswer(
                "walkers take ever longer to return from further out on the open side, so the "
                "survival curve need not end in an exponential; follow survival(t) instead"
            )
        rate, error = source._on_both(lambda on: np.array(on.decay_rate))
        driver.judge_decay(float(error / abs(rate)), source._rough)
        return float((rate, error)[self._part])


@lru_cache(maxsize=3)  # a value and its error are asked for one after the other
def _survival(equation: Backward, times: tuple[float, ...]) -> Array:
    return equation.survival(np.array(times))


@lru_cache(maxsize=2)
def _overshoot(equation: Backward, distances: tuple[float, ...]) -> tuple[Array, Array]:
    return equation.overshoot(np.array(distances))


class ExitSolutionErrors(statistics.ErrorReadings["ExitSolution"], ExitSolutionStatistics):
    """The errors of the solved exit statistics, under the statistics' own names."""


@dataclass(frozen=True, eq=False, repr=False)
class ExitSolution(Described, ExitSolutionStatistics):
    """The law of the first exit from an interval, from the backward equation.

    `error` has the same statistics. It gives how much each changes on a mesh twice as coarse.
    """

    _description: Description
    interval: Interval
    _shape: tuple[int, ...]
    _fine: Backward
    _coarse: Backward
    _discrete: bool
    # Why there is no mean and no rate of decay. The other statistics exist all the same.
    _no_mean: str | None = field(default=None, kw_only=True)
    _rough: ClassVar[float | None] = None  # an error that warns, if not the driver's own

    @property
    def error(self) -> ExitSolutionErrors:
        return ExitSolutionErrors(self)

    def _check_mean(self) -> None:
        if self._no_mean is not None:
            raise NoAnswer(self._no_mean)

    @property
    def _plotted_until(self) -> float:
        """A time by which most walkers have left, of those that leave at all."""
        if self._no_mean is None:
            return _PLOTTED_MEANS * float(np.max(self.mean()))
        leaving = self._fine.overshoot(np.zeros(1))[0].sum(axis=(1, 2))
        last = float(np.max(self._fine.mean))  # of the time on the mesh, which is finite
        times = last * np.geomspace(1e-15, 10, 49)
        left = 1 - self._fine.survival(times) >= _PLOTTED_SHARE * leaving[:, None]
        return float(times[np.argmax(np.append(left.all(axis=0)[:-1], True))])

    def _survival(self, times: tuple[float, ...]) -> Estimate:
        """By start and time."""
        return self._on_both(lambda on: _survival(on, times))

    def _overshoot(self, distances: tuple[float, ...]) -> Estimate:
        """By start, side and distance."""
        value, error = self._on_both(lambda on: _overshoot(on, distances)[0])
        return value, error + _overshoot(self._fine, distances)[1]

    def _on_both(self, statistic: Callable[[Backward], Array]) -> Estimate:
        value = statistic(self._fine).copy()
        return value, np.abs(value - statistic(self._coarse)) + _LEAST_ERROR * value

    def _facts(self) -> dict[str, str]:
        own = {"interval": f"({self.interval[0]:g}, {self.interval[1]:g})"}
        if self._no_mean is not None:
            own["mean"] = "infinite, or it depends on places too far away"
        elif not self._shape:
            own["mean"] = f"{self.mean():.6g} ± {self.error.mean():.2g}"
        return {**super()._facts(), **own}
