"""The result of `first_passage`."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from levytab import _archive, _checks
from levytab._checks import Array, Interval
from levytab._errors import Unresolved
from levytab._process.description import Described, Description
from levytab._results import exit_tail, statistics
from levytab._results.samples import Z95, Estimate, binomial, mean_with_error
from levytab._survey.plane.scene import Scene


def checked_overshoot(description: Description, distance: ArrayLike) -> Array:
    if description.axes:
        raise ValueError(
            "a region in the plane has no low and high end; read where paths have landed from "
            "the positions of first_passage"
        )
    distance = _checks.floats("distance", distance)
    if (distance < 0).any():
        raise ValueError(
            f"distance={distance.min():g} is negative; on both sides it is measured outwards"
        )
    return distance


class ExitStatistics(statistics.Readings["Exits"]):
    def survival(self, t: ArrayLike) -> Array:
        """The share of paths still inside at each time t ≤ t_max."""
        return self._source._survival(_checks.floats("t", t))[self._part]

    def restricted_mean(self) -> float:
        """The mean of min(exit time, t_max): a lower bound that assumes nothing."""
        exits = self._source
        mean, error = mean_with_error(np.minimum(exits.times, exits.t_max))
        return float((mean, np.hypot(error, exits._bias * mean))[self._part])

    def mean(self) -> float:
        """The mean exit time.

        It is inf if the landscape makes it infinite, and NaN if the paths suggest that it may be.
        If its variance is infinite, its error is NaN. Each of these warns.

        If some paths have not left by t_max, it warns, and continues the survival curve by an
        exponential fitted to the second half of the run.
        """
        return float(self._source._mean()[self._part])

    def absorption(self) -> float:
        """The share of paths that the sink has absorbed by `t_max`."""
        exits = self._source
        return float(exits._binomial(np.array(exits.absorbed.mean()), exits.paths)[self._part])

    def splitting(self) -> Array:
        """The probabilities to leave past the low and past the high end."""
        return self.overshoot(0)

    def overshoot(self, distance: ArrayLike) -> Array:
        """The probability to leave past an end and to land more than `distance` beyond it.

        Its axes are the low and the high end, and then those of `distance`. If some paths have not
        left by t_max, it warns, counts the others, and widens the error by what they could change.
        """
        exits = self._source
        return exits._overshoot(checked_overshoot(exits._description, distance))[self._part]


class ExitErrors(statistics.ErrorReadings["Exits"], ExitStatistics):
    """The standard errors of the exit statistics, under the statistics' own names."""


@dataclass(frozen=True, eq=False, repr=False)
class Exits(Described, ExitStatistics):
    """Each path's exit time and landing point.

    A path that a sink has absorbed has the time and the place of that.
    A path that has not left by `t_max` has the time inf, and its position at `t_max`.
    `exits.error` has the same statistics and gives their standard errors.
    """

    _description: Description
    times: Array
    positions: Array
    interval: Interval | str  # the condition, in the plane or if it has several pieces
    t_max: float
    seed: int
    _scene: Scene | None = None
    engine: str = "jax"
    _exponent: float | None = None  # of the survival curve, from `exit_tail.of_landscape`
    _bias: float = 0  # the share by which coarsening may have changed the times
    sink: str | None = None
    _absorbed: Array | None = None

    @property
    def paths(self) -> int:
        return len(self.times)

    @property
    def exited(self) -> Array:
        """For each path, whether it has left or has been absorbed."""
        return np.isfinite(self.times)

    @property
    def absorbed(self) -> Array:
        """For each path, whether the sink has ended it."""
        return np.zeros(self.paths, bool) if self._absorbed is None else self._absorbed

    @property
    def error(self) -> ExitErrors:
        return ExitErrors(self)

    def save(self, path: _archive.PathLike) -> None:
        """Write an .npz that `load` opens."""
        meta = {**self._description.to_json(), "t_max": self.t_max, "seed": self.seed}
        meta |= {"engine": self.engine, "bias": self._bias}
        arrays = {"times": self.times, "positions": self.positions}
        arrays |= {} if self._scene is None else self._scene.arrays()
        if self.sink is not None:
            meta["sink"], arrays["absorbed"] = self.sink, self.absorbed
        if self._exponent is not None:
            arrays["exponent"] = np.array(self._exponent)
        if isinstance(self.interval, str):
            meta["region"] = self.interval
        else:
            arrays["interval"] = np.array(self.interval)
        _archive.write(path, "exits", meta, arrays)

    def to_xarray(self) -> Any:
        """An xarray.Dataset with `time` and `position` by path."""
        variables = {
            "time": ("path", self.times),
            "position": (("path",), self.positions),
        }
        where = self.interval if isinstance(self.interval, str) else list(self.interval)
        attrs = {"interval": where, "t_max": self.t_max, "seed": self.seed}
        found = statistics.dataset(self._description, variables, {}, **attrs)
        if self.sink is None:
            return found
        return found.assign(absorbed=("path", self.absorbed)).assign_attrs(sink=self.sink)

    @classmethod
    def _restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        where = str(meta["region"]) if "region" in meta else tuple(arrays["interval"].tolist())
        paths = arrays["times"], arrays["positions"]
        return cls(
            Description.from_json(meta),
            *paths,
            where,
            meta["t_max"],
            meta["seed"],
            Scene.from_arrays(arrays),
            meta.get("engine", "jax"),
            float(arrays["exponent"]) if "exponent" in arrays else None,
            float(meta.get("bias", 0)),
            meta.get("sink"),
            arrays.get("absorbed"),
        )

    def _facts(self) -> dict[str, str]:
        where = self.interval
        return {
            **super()._facts(),
            **(
                {"region": where}
                if isinstance(where, str)
                else {"interval": f"({where[0]:g}, {where[1]:g})"}
            ),
            **({"sink": f"{self.sink}, which took {self.absorbed.sum():,}"} if self.sink else {}),
            "paths": f"{self.paths:,}, of which {self.exited.sum():,} left by t={self.t_max:g}",
            "seed": str(self.seed),
            "engine": self.engine,
        }

    def _survival(self, t: Array) -> Estimate:
        if (t > self.t_max).any() and not self.exited.all():
            raise Unresolved(
                f"t={t.max():g} lies past t_max={self.t_max:g}, where nothing is known of the "
                "paths still inside; run with a larger t_max"
            )
        share = 1 - np.searchsorted(np.sort(self.times), t, "right") / self.paths
        return self._binomial(share, self.paths)

    def _binomial(self, share: Array, count: int) -> Estimate:
        return share, np.hypot(
            binomial(share, count)[1], 2 * self._bias * np.sqrt(share * (1 - share))
        )

    def _overshoot(self, distance: Array) -> Estimate:
        if isinstance(self.interval, str):
            raise ValueError(
                f"the region {self.interval!r:.60} has several pieces, and so no one low and high "
                "end; read where paths have landed from positions"
            )
        landed, (low, high) = np.sort(self.positions[self.exited]), self.interval
        if landed.size == 0:
            raise Unresolved(f"no path has left by t_max={self.t_max:g}; raise t_max")
        if landed.size < self.paths:
            _checks.warn(
                f"{self._still_inside()}, and may leave elsewhere than the rest; raise t_max"
            )
        below = np.searchsorted(landed, low - distance, "right")
        above = landed.size - np.searchsorted(landed, high + distance)
        share, error = self._binomial(np.array([below, above]) / landed.size, landed.size)
        unseen = (1 - landed.size / self.paths) * np.maximum(share, 1 - share)
        return share, error + unseen / Z95

    def _still_inside(self) -> str:
        return f"{(~self.exited).sum()} of {self.paths} paths have not left by t_max={self.t_max:g}"

    def _mean(self) -> tuple[Any, Any]:
        known, instead = self._exponent, "use survival or restricted_mean"
        if not isinstance(self.interval, str) and math.isfinite(
            self.interval[1] - self.interval[0]
        ):
            known = math.inf
        if known is not None and known <= 1:
            _checks.warn(
                "the mean exit time is infinite: Φ does not rise fast enough on the open side of "
                f"the interval to bring walkers back; {instead}"
            )
            return math.inf, math.nan
        seen, doubt = exit_tail.of_sample(self.times, self.t_max)
        tail = f"the latest exits thin out as a power law, t^−α with α = {seen:.2f} ± {doubt:.2f}"
        if known is None and seen - 3 * doubt <= 1:
            _checks.warn(
                f"the mean exit time may be infinite: {tail}, and a mean needs α > 1; {instead}, "
                "or more paths and a larger t_max"
            )
            return math.nan, math.nan
        mean, error = self._completed_mean()
        if known is not None and known <= 2:
            _checks.warn(
                "the exit time has an infinite variance, as its survival curve falls no faster "
                f"than t^−{known:.3g}. So its mean has no standard error, and is usually too "
                f"small; {instead}, or solve_exits"
            )
        elif seen - 2 * doubt * (known is None) <= 2:
            _checks.warn(
                f"the mean exit time has no standard error: {tail}, which for α ≤ 2 has an "
                f"infinite variance; {instead}, or more paths and a larger t_max"
            )
        else:
            return mean, math.hypot(error, self._bias * mean)
        return mean, math.nan

    def _completed_mean(self) -> tuple[Any, Any]:
        inside = ~self.exited
        if not inside.any():
            return mean_with_error(self.times)
        observed = np.minimum(self.times, self.t_max)
        late_time = np.maximum(observed - self.t_max / 2, 0)
        late_exit = self.exited & (late_time > 0)
        count = self._still_inside()
        if not late_exit.any():
            raise Unresolved(
                f"{count}, and none left in its second half, so that the mean cannot be "
                "estimated; raise t_max, or use restricted_mean"
            )
        _checks.warn(
            f"{count}; the mean assumes that they leave at the rate seen in the second half of "
            "the run, and is too small if the survival curve has a slower tail. Raise t_max"
        )
        lifetime = late_time.sum() / late_exit.sum()
        completed = observed + inside * lifetime
        doubt = inside.sum() / late_exit.sum() * (late_time - lifetime * late_exit)
        return completed.mean(), mean_with_error(completed + doubt)[1]
