"""The result of `simulate`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from levytab import _archive, _checks
from levytab._checks import Array
from levytab._process.description import Described, Description
from levytab._results import half_width, statistics
from levytab._results.statistics import Z95, Estimate, mean_with_error, power
from levytab._survey.target import Target
from levytab._table.identity import Identity


class PathStatistics(statistics.Readings["Run"]):
    """Statistics that follow single paths through time."""

    def autocorrelation(self, since: float | None = None) -> Array:
        """The correlation coefficient of x(t) with x(since), of shape (times,).

        `since` is one of the run's times, by default the first.
        """
        return self._source._autocorrelation(since)[self._part]

    def time_averaged_msd(self, lags: ArrayLike) -> Array:
        """The mean over paths of `time_averaged_msd_by_path`, of shape (len(lags),)."""
        return mean_with_error(self._source.time_averaged_msd_by_path(lags))[self._part]


class RunErrors(statistics.Errors["Run"], PathStatistics):
    """The standard errors of a run's statistics, under the statistics' own names."""


@dataclass(frozen=True, eq=False, repr=False)
class Run(Described, statistics.Statistics["Run"], PathStatistics):
    """Positions of an ensemble, of shape (paths, times), and the statistics on them.

    `run.error` has the same statistics and gives their standard errors.
    """

    _description: Description
    _target: Target | None
    times: Array
    positions: Array
    seed: int
    _table: Identity

    _sampled = True

    @property
    def paths(self) -> int:
        return len(self.positions)

    @property
    def error(self) -> RunErrors:
        return RunErrors(self)

    def time_averaged_msd_by_path(self, lags: ArrayLike) -> Array:
        """Each path's mean of (x(t + lag) − x(t))² over t, of shape (paths, len(lags)).

        The run's times must be evenly spaced, and each lag a multiple of their spacing.
        """
        lags, gaps = _checks.vector("lags", lags), np.diff(self.times)
        if gaps.size == 0 or np.ptp(gaps) > 1e-6 * gaps[0]:
            raise ValueError(
                "a time average needs evenly spaced times; simulate at np.linspace(...)"
            )
        steps = np.round(lags / gaps.mean())
        wrong = (steps < 1) | (steps > gaps.size)
        wrong[~wrong] = np.abs(lags[~wrong] / gaps.mean() - steps[~wrong]) > 1e-6
        if wrong.any():
            raise ValueError(
                f"lag {lags[wrong][0]:g} does not fit the run's times; give multiples of "
                f"{gaps.mean():g} up to {gaps.sum():g}"
            )
        statistics.warn_about_moment(self._description, 2, True, 2)
        x = self.positions
        return np.stack([((x[:, k:] - x[:, :-k]) ** 2).mean(axis=1) for k in steps.astype(int)], 1)

    def save(self, path: _archive.PathLike) -> None:
        """Write an .npz that `load` opens."""
        meta, arrays = self._table.stored()
        meta |= {**self._description.to_json(), "seed": self.seed}
        arrays |= {} if self._target is None else self._target.arrays()
        arrays |= {"times": self.times, "positions": self.positions}
        _archive.write(path, "run", meta, arrays)

    def to_xarray(self) -> Any:
        """An xarray.Dataset with `position` by path and time."""
        variables = {"position": (("path", "time"), self.positions)}
        return statistics.dataset(
            self._description, variables, {"time": self.times}, seed=self.seed
        )

    @classmethod
    def _restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        times, positions = arrays["times"], arrays["positions"]
        if positions.shape[1:] != times.shape:
            raise ValueError("the shapes of its arrays disagree")
        description, target = Description.from_json(meta), Target.from_arrays(arrays)
        table = Identity.restore(description, meta, arrays)
        return cls(description, target, times, positions, meta["seed"], table)

    def _facts(self) -> dict[str, str]:
        own = {"paths": f"{self.paths:,}", "times": statistics.span_of(self.times)}
        return {**super()._facts(), **own, "seed": str(self.seed)}

    def _each_time(self, estimate: Callable[[Array], tuple[Any, Any]]) -> Estimate:
        values, errors = zip(*(estimate(x.copy()) for x in self.positions.T), strict=True)
        return np.array(values), np.array(errors)

    def _binomial(self, share: Array) -> Estimate:
        return statistics.binomial(share, self.paths)

    def _moment(self, order: float, absolute: bool) -> Estimate:
        return self._each_time(lambda x: mean_with_error(power(x, order, absolute)))

    def _cdf(self, at: Array) -> Estimate:
        return self._each_time(
            lambda x: self._binomial(np.searchsorted(np.sort(x), at, "right") / self.paths)
        )

    def _density(self, at: Array, width: float | None) -> Estimate:
        distinct = np.unique(at[np.isfinite(at)])
        spacing = np.interp(at, distinct, np.gradient(distinct)) if distinct.size > 1 else np.inf

        def estimate(x: Array) -> Estimate:
            x.sort()
            usual = 2 * (x[3 * x.size // 4] - x[x.size // 4]) / x.size ** (1 / 3) or np.inf
            bins = np.minimum(spacing, usual) if width is None else width
            if np.isinf(bins).any():
                raise ValueError(
                    "most walkers are at one point, which suggests no bin; give width="
                )
            below, above = np.searchsorted(x, [at - bins / 2, at + bins / 2], "right")
            share, error = self._binomial((above - below) / x.size)
            return share / bins, error / bins

        return self._each_time(estimate)

    def _quantile(self, p: Array) -> Estimate:
        # The order statistics around a quantile bound it, whatever the law.
        reach = Z95 * self._binomial(p)[1]
        unknown = 0 * reach  # NaN for a single path
        reach = np.nan_to_num(reach)

        def estimate(x: Array) -> Estimate:
            low, middle, high = np.quantile(x, np.clip([p - reach, p, p + reach], 0, 1))
            return middle, (high - low) / (2 * Z95) + unknown

        return self._each_time(estimate)

    @cached_property
    def _half_width(self) -> Estimate:
        return self._each_time(half_width.half_width)

    def _distance(self, target: Target) -> Estimate:
        def estimate(x: Array) -> tuple[float, float]:
            excess = np.arange(1, x.size + 1) / x.size - target.cdf(np.sort(x))
            gaps = np.maximum(excess, 1 / x.size - excess)
            worst = int(np.argmax(gaps))
            # Near the noise, 1.96 errors must cover Kolmogorov's 95 % point, 1.358 / √n.
            if gaps[worst] * math.sqrt(x.size) < 4:
                return gaps[worst], 1.358 / Z95 / math.sqrt(x.size)
            return gaps[worst], float(self._binomial(np.array((worst + 0.5) / x.size))[1])

        return self._each_time(estimate)

    def _autocorrelation(self, since: float | None) -> Estimate:
        since = self.times[0] if since is None else _checks.number("since", since)
        first = self.positions[:, statistics.index_of("since", since, self)]
        if np.ptp(first) == 0:
            raise ValueError(
                f"all paths are at one point at t={since:g}, so that nothing correlates with it; "
                "give a later since=, or start from x0='stationary'"
            )
        statistics.warn_about_moment(self._description, 2, True, 3)
        a = (first - first.mean()) / first.std()

        def estimate(x: Array) -> tuple[Any, Any]:
            if np.ptp(x) == 0:
                return np.nan, np.nan
            b = (x - x.mean()) / x.std()
            r = (a * b).mean()
            return r, mean_with_error(a * b - r * (a**2 + b**2) / 2)[1]

        return self._each_time(estimate)
