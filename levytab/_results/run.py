"""The result of `simulate`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from levytab import _archive, _checks
from levytab._checks import Array
from levytab._input.observable import is_position, parse_observable
from levytab._process.description import Described, Description
from levytab._results import half_width, response, samples, spectrum, statistics, unseen
from levytab._results.samples import Z95, Estimate, mean_with_error
from levytab._results.statistics import power
from levytab._survey.plane.scene import Scene
from levytab._survey.target import Target
from levytab._table.identity import Identity


class PathStatistics(statistics.Readings["Run"]):
    """Statistics that follow single paths through time."""

    def autocorrelation(self, since: float | None = None, observable: Any = "x") -> Array:
        """The correlation coefficient of x(t) with x(since), of shape (times,).

        `since` is one of the run's times, by default the first. An `observable`, which is a
        formula in x or a function, takes the place of x.
        """
        return self._source._autocorrelation(since, observable)[self._part]

    def spectrum(self, omega: ArrayLike, observable: Any = "x") -> Array:
        """The power spectrum of a stationary run, in the shape of omega, as `stationary` solves it.

        The times must be evenly spaced, and span many correlation times. The angular frequencies
        may reach π over their spacing.
        """
        return self._source._spectrum(omega, observable)[self._part]

    def amplitude(self, since: float | None = None) -> float:
        """Of the response to a cycle: ⟨x(t)⟩ ≈ mean + amplitude · cos(2πt / cycle − phase).

        It is fitted to the times from `since` on. By default those are the last whole cycles,
        without the first one after t = 0. A steady drift is fitted too, over two cycles or more,
        and always in a periodic landscape.
        """
        return float(self._source._response(since)[0][self._part])

    def phase(self, since: float | None = None) -> float:
        """The lag of that response, from −π to π."""
        return float(self._source._response(since)[1][self._part])

    def time_averaged_msd(self, lags: ArrayLike) -> Array:
        """The mean over paths of `time_averaged_msd_by_path`, of shape (len(lags),)."""
        return mean_with_error(self._source.time_averaged_msd_by_path(lags))[self._part]


class RunErrors(statistics.Errors["Run"], PathStatistics):
    """The standard errors of a run's statistics, under the statistics' own names."""


@dataclass(frozen=True, eq=False, repr=False)
class Run(Described, statistics.Statistics["Run"], PathStatistics):
    """Positions of an ensemble, of shape (paths, times), and the statistics on them.

    In the plane the shape is (paths, times, 2).
    `run.error` has the same statistics and gives their standard errors.
    """

    _description: Description
    _target: Target | None
    times: Array
    positions: Array
    seed: int
    _table: Identity
    _scene: Scene | None = None
    engine: str = "jax"
    _states: Array | None = None  # of switches at random

    @property
    def paths(self) -> int:
        return len(self.positions)

    _samples = paths

    @property
    def error(self) -> RunErrors:
        return RunErrors(self)

    @property
    def states(self) -> Array | None:
        """Under a `Switching`, the index of the model that is on, of shape (paths, times).

        At the very time of a switch it is the new one. Without a `Switching` it is None.
        """
        driving = self._description.driving
        if driving is None or not driving.durations:
            return self._states
        ends = np.cumsum(driving.durations)
        # A time that is meant to be that of a switch may be rounded to just before it.
        within = self.times * (1 + 2.0**-50) % ends[-1]
        on = np.searchsorted(ends, within, "right").astype(np.int8)
        return np.broadcast_to(on, self.positions.shape[:2])

    def wrapped(self) -> Self:
        """With each position moved by whole periods into the landscape's own cell.

        That is the one that starts at 0, or in the plane that of its samples.
        """
        if self.period is None:
            raise ValueError("this run is not in a periodic landscape, so there is nothing to wrap")
        if self._scene is None:
            return replace(self, positions=self.positions % self.period)
        return replace(self, positions=self._scene.wrapped(self.positions, self.period))

    def marginal(self, axis: str) -> Self:
        """x, y or the distance r from the origin, as a run with all the statistics of the line."""
        return replace(
            self,
            _description=self._description.along(axis),
            _target=self._scene.marginals.get(axis) if self._scene else None,
            positions=samples.along(axis, *np.moveaxis(self.positions, 2, 0)),
            _scene=None,
        )

    def time_averaged_msd_by_path(self, lags: ArrayLike) -> Array:
        """Each path's mean of (x(t + lag) − x(t))² over t, of shape (paths, len(lags)).

        The run's times must be evenly spaced, and each lag a multiple of their spacing.
        """
        lags, gaps = _checks.vector("lags", lags), self._even_gaps("a time average")
        steps = np.round(lags / gaps.mean())
        wrong = (steps < 1) | (steps > gaps.size)
        wrong[~wrong] = np.abs(lags[~wrong] / gaps.mean() - steps[~wrong]) > 1e-6
        if wrong.any():
            raise ValueError(
                f"lag {lags[wrong][0]:g} does not fit the run's times; give multiples of "
                f"{gaps.mean():g} up to {gaps.sum():g}"
            )
        self._warn_about_squares()
        x = self.positions.reshape(self.paths, self.times.size, -1)
        squares = (((x[:, k:] - x[:, :-k]) ** 2).sum(axis=2) for k in steps.astype(int))
        return np.stack([values.mean(axis=1) for values in squares], 1)

    def save(self, path: _archive.PathLike) -> None:
        """Write an .npz that `load` opens."""
        meta, arrays = self._table.stored()
        meta |= {**self._description.to_json(), "seed": self.seed, "engine": self.engine}
        arrays |= {} if self._target is None else self._target.arrays()
        arrays |= {} if self._scene is None else self._scene.arrays()
        arrays |= {"times": self.times, "positions": self.positions}
        arrays |= {} if self._states is None else {"states": self._states}
        _archive.write(path, "run", meta, arrays)

    def to_xarray(self) -> Any:
        """An xarray.Dataset with `position` by path and time, and in the plane by axis."""
        variables = {"position": (("path", "time"), self.positions)}
        found = statistics.dataset(
            self._description, variables, {"time": self.times}, seed=self.seed
        )
        return found if self.states is None else found.assign(state=(("path", "time"), self.states))

    @classmethod
    def _restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        times, positions = arrays["times"], arrays["positions"]
        description, target = Description.from_json(meta), Target.from_arrays(arrays)
        states = arrays.get("states")
        if positions.shape[1:] != (*times.shape, *description.point) or (
            states is not None and states.shape != positions.shape[:2]
        ):
            raise ValueError("the shapes of its arrays disagree")
        table = Identity.restore(description, meta, arrays)
        rest = table, Scene.from_arrays(arrays), meta.get("engine", "jax"), states
        return cls(description, target, times, positions, meta["seed"], *rest)

    def _facts(self) -> dict[str, str]:
        own = {"paths": f"{self.paths:,}", "times": statistics.span_of(self.times)}
        return {**super()._facts(), **own, "seed": str(self.seed), "engine": self.engine}

    def _even_gaps(self, what: str) -> Array:
        gaps = np.diff(self.times)
        if gaps.size == 0 or np.ptp(gaps) > 1e-6 * gaps[0]:
            raise ValueError(f"{what} needs evenly spaced times; simulate at np.linspace(...)")
        return gaps

    def _observed(self, observable: Any) -> Array:
        """By path and time, with a warning if its variance is in doubt."""
        self._description.check_line()
        if is_position(observable):
            self._warn_about_squares()
            return self.positions
        function = parse_observable(observable)
        if self.period is None:
            statistics.warn_if_rare(
                "the observable's variance", self._target, self.paths, lambda x: function(x) ** 2
            )
        return function(self.positions)

    def _spectrum(self, omega: ArrayLike, observable: Any) -> Estimate:
        omega, step = np.abs(_checks.floats("omega", omega)), self._even_gaps("a spectrum").mean()
        if self.times.size < spectrum.LEAST_TIMES or self.paths < 2:
            raise ValueError(
                f"a spectrum needs at least {spectrum.LEAST_TIMES} times, and several paths for "
                "its error; simulate more"
            )
        if not omega.max(initial=0) * step <= math.pi * (1 + 1e-6):
            raise ValueError(
                f"omega={omega.max():g} is above π over the spacing of the times, "
                f"{math.pi / step:.4g}; ask for less, or observe more often"
            )
        values, function = self._observed(observable), parse_observable(observable)
        unseen.warn_about_folding(function, self.positions, values)
        unseen.warn_about_cycle(self._description.cycle, step)
        target = self._target if self.period is None else None
        unsettled = target is not None and unseen.differs_from(target, self.positions)
        if target is not None and not unsettled:
            turns = omega.min(initial=np.inf) * np.ptp(self.times)
            unseen.warn_about_hops(target, self._description, function, self.positions, turns)
        value, error = spectrum.spectrum(values, step, omega.ravel(), unsettled)
        return value.reshape(omega.shape)[()], error.reshape(omega.shape)[()]

    def _at(self, time: int) -> Self:
        states = None if self._states is None else self._states[:, [time]]
        own = self.positions[:, [time]]
        return replace(self, times=self.times[[time]], positions=own, _states=states)

    def _each_time(self, estimate: Callable[[Array], tuple[Any, Any]]) -> Estimate:
        self._description.check_line()
        return self._each_snapshot(estimate)

    def _each_snapshot(self, estimate: Callable[[Array], tuple[Any, Any]]) -> Estimate:
        snapshots = np.moveaxis(self.positions, 1, 0)
        values, errors = zip(*(estimate(x.copy()) for x in snapshots), strict=True)
        return np.array(values), np.array(errors)

    def _covariance(self) -> Estimate:
        def estimate(x: Array) -> Estimate:
            x -= x.mean(axis=0)
            return mean_with_error(x[:, :, None] * x[:, None])

        return self._each_snapshot(estimate)

    def _joint_cdf(self, points: Array) -> Estimate:
        return self._each_snapshot(
            lambda x: self._binomial(np.array([(x <= p).all(axis=1).mean() for p in points]))
        )

    def _in_bins(self, x: Array, y: Array) -> Estimate:
        return self._each_snapshot(
            lambda at: self._binomial(samples.histogram((x, y), *at.T)[1:-1, 1:-1] / self.paths)
        )

    def _binomial(self, share: Array) -> Estimate:
        return samples.binomial(share, self.paths)

    def _response(self, since: float | None) -> tuple[Estimate, Estimate]:
        found = response.of_paths(self._description, self.times, self.positions, since)
        statistics.warn_about_moment(self._description, None, self.paths, 1)
        return found

    def _warn_about_squares(self) -> None:
        statistics.warn_about_moment(self._description, self._target, self.paths, 2)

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
            if width is not None:
                return samples.in_bins(x, x.size, at, width)
            usual = 2 * (x[3 * x.size // 4] - x[x.size // 4]) / x.size ** (1 / 3) or np.inf
            widest = np.minimum(spacing, usual)
            if np.isinf(widest).any():
                raise ValueError(
                    "most walkers are at one point, which suggests no bin; give width="
                )
            return samples.density(x, at, widest)

        return self._each_time(estimate)

    def _quantile(self, p: Array) -> Estimate:
        # Fewer than 100 paths have no reliable error at all.
        far = p[np.minimum(p, 1 - p) * max(self.paths, 100) < 3]
        if far.size:
            _checks.warn(
                f"the quantile p={far[0]:g} lies beyond what {self.paths:,} paths can show, so its "
                "error is too small; use more paths, or solve"
            )
        return self._each_time(lambda x: samples.quantile(x, p))

    @cached_property
    def _half_width(self) -> Estimate:
        return self._each_time(lambda x: half_width.half_width(x, self.coarsen or self.eps1))

    def _distance(self, target: Target) -> Estimate:
        def estimate(x: Array) -> tuple[float, float]:
            excess = np.arange(1, x.size + 1) / x.size - target.cdf(np.sort(x))
            gaps = np.maximum(excess, 1 / x.size - excess)
            worst = int(np.argmax(gaps))
            # Near the noise, 1.96 errors must cover Kolmogorov's 95 % point, 1.358 / √n.
            if gaps[worst] * math.sqrt(x.size) < 4:
                return gaps[worst], 1.358 / Z95 / math.sqrt(x.size)
            # Far above it, taking the largest gap leaves a bias that falls as n^(−2/3).
            noise = float(self._binomial(np.array((worst + 0.5) / x.size))[1])
            return gaps[worst], noise + 0.3 * x.size ** (-2 / 3)

        return self._each_time(estimate)

    def _autocorrelation(self, since: float | None, observable: Any) -> Estimate:
        self._description.check_line()
        since = self.times[0] if since is None else _checks.number("since", since)
        index = statistics.index_of("since", since, self)
        if np.ptp(parse_observable(observable)(self.positions[:, index])) == 0:
            raise ValueError(
                f"all paths are at one point at t={since:g}, so that nothing correlates with it; "
                "give a later since=, or start from x0='stationary'"
            )
        values = self._observed(observable)
        first = values[:, index]
        a = (first - first.mean()) / first.std()

        def estimate(x: Array) -> tuple[Any, Any]:
            if np.ptp(x) == 0:
                return np.nan, np.nan
            b = (x - x.mean()) / x.std()
            r = (a * b).mean()
            return r, mean_with_error(a * b - r * (a**2 + b**2) / 2)[1]

        return replace(self, positions=values)._each_time(estimate)
