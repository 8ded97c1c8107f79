"""The result of `first_passage`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from levytab import _archive, _checks
from levytab._checks import Array, Interval
from levytab._process.description import Described, Description
from levytab._results import statistics
from levytab._results.samples import Estimate, binomial, mean_with_error
from levytab._survey.scene import Scene


class ExitStatistics(statistics.Readings["Exits"]):
    def survival(self, t: ArrayLike) -> Array:
        """The share of paths still inside at each time t ≤ t_max."""
        return self._source._survival(_checks.floats("t", t))[self._part]

    def restricted_mean(self) -> float:
        """The mean of min(exit time, t_max): a lower bound that assumes nothing."""
        exits = self._source
        return float(mean_with_error(np.minimum(exits.times, exits.t_max))[self._part])

    def mean(self) -> float:
        """The mean exit time.

        If some paths have not left by t_max, it warns, and continues the survival curve by an
        exponential fitted to the second half of the run.
        """
        return float(self._source._mean()[self._part])


class ExitErrors(statistics.ErrorReadings["Exits"], ExitStatistics):
    """The standard errors of the exit statistics, under the statistics' own names."""


@dataclass(frozen=True, eq=False, repr=False)
class Exits(Described, ExitStatistics):
    """Each path's exit time and landing point.

    A path that has not left by `t_max` has the time inf, and its position at `t_max`.
    `exits.error` has the same statistics and gives their standard errors.
    """

    _description: Description
    times: Array
    positions: Array
    interval: Interval | str  # in the plane, the condition
    t_max: float
    seed: int
    _scene: Scene | None = None
    engine: str = "jax"

    @property
    def paths(self) -> int:
        return len(self.times)

    @property
    def exited(self) -> Array:
        """For each path, whether it has left."""
        return np.isfinite(self.times)

    @property
    def error(self) -> ExitErrors:
        return ExitErrors(self)

    def save(self, path: _archive.PathLike) -> None:
        """Write an .npz that `load` opens."""
        meta = {**self._description.to_json(), "t_max": self.t_max, "seed": self.seed}
        meta["engine"] = self.engine
        arrays = {"times": self.times, "positions": self.positions}
        arrays |= {} if self._scene is None else self._scene.arrays()
        if isinstance(self.interval, str):
            meta["region"] = self.interval
        else:
            arrays["interval"] = np.array(self.interval)
        _archive.write(path, "exits", meta, arrays)

    def to_xarray(self) -> Any:
        """An xarray.Dataset with `time` and `position` by path."""
        variables = {
            "time": ("path", self.times),
            "position": (("path", "axis")[: self.dim], self.positions),
        }
        where = self.interval if isinstance(self.interval, str) else list(self.interval)
        attrs = {"interval": where, "t_max": self.t_max, "seed": self.seed}
        return statistics.dataset(
            self._description, variables, statistics.AXIS if self.dim == 2 else {}, **attrs
        )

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
            "paths": f"{self.paths:,}, of which {self.exited.sum():,} left by t={self.t_max:g}",
            "seed": str(self.seed),
            "engine": self.engine,
        }

    def _survival(self, t: Array) -> Estimate:
        if (t > self.t_max).any() and not self.exited.all():
            raise ValueError(
                f"t={t.max():g} lies past t_max={self.t_max:g}, where nothing is known of the "
                "paths still inside; run with a larger t_max"
            )
        share = 1 - np.searchsorted(np.sort(self.times), t, "right") / self.paths
        return binomial(share, self.paths)

    def _mean(self) -> tuple[Any, Any]:
        inside = ~self.exited
        if not inside.any():
            return mean_with_error(self.times)
        observed = np.minimum(self.times, self.t_max)
        late_time = np.maximum(observed - self.t_max / 2, 0)
        late_exit = self.exited & (late_time > 0)
        count = f"{inside.sum()} of {self.paths} paths have not left by t_max={self.t_max:g}"
        if not late_exit.any():
            raise ValueError(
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
