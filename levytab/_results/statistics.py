"""The statistics that simulated and solved results share, under the same names."""

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._process.description import Description
from levytab._results.samples import Estimate
from levytab._survey.target import Target

_MOST_MISSED = 0.7  # standard errors; beyond this, a 95 % interval covers under 90 %


def power(x: Array, order: float, absolute: bool = False) -> Array:
    """x^order, or |x|^order. (NumPy's own power is very slow for a negative base.)"""
    with np.errstate(over="ignore"):
        size = np.abs(x) ** order
    return size if absolute or order % 2 == 0 else np.copysign(size, x)


def warn_about_moment(
    description: Description,
    target: Target | None,
    paths: int | None,
    order: float,
    absolute: bool = False,
) -> None:
    """`paths` is None for a solution."""
    limit = description.moment_limit
    laws = "ρ* or the jump law" + ", or the law of any resets" * bool(description.driving)
    where = f"(moments exist below order {limit:g}, under {laws})"
    if order >= limit:
        _checks.warn(
            f"moment {order:g} does not exist in the long run {where}; use quantile or half_width"
        )
    elif paths and 2 * order >= limit:
        _checks.warn(
            f"the estimate of moment {order:g} has infinite variance in the long run {where}, so "
            "its standard error is unreliable at late times"
        )
    elif paths and description.period is None:
        warn_if_rare(f"moment {order:g}", target, paths, lambda x: power(x, order, absolute))


def warn_if_rare(
    name: str, target: Target | None, paths: int, function: Callable[[Array], Array]
) -> None:
    """Warn if, under ρ*, places that no path is likely to reach shift the mean of a function."""
    if target is None or paths < 100:  # no standard error is reliable for fewer
        return
    edges = np.concatenate([np.geomspace(1e-14, 1 / paths, 60), np.geomspace(1 / paths, 0.5, 400)])
    shares, weights = np.sqrt(edges[1:] * edges[:-1]), np.tile(np.diff(edges), 2)
    with np.errstate(all="ignore"):
        values = function(target.quantile(np.append(shares, 1 - shares)))
        seen = weights * np.tile(shares > 1 / paths, 2)
        values = values - seen @ values / seen.sum()
        missed, error = abs((weights - seen) @ values), np.sqrt(seen @ values**2 / paths)
    if missed > _MOST_MISSED * error > 0:
        _checks.warn(
            f"the estimate of {name} rests, in the long run, on places that {paths:,} paths "
            "seldom reach, so its standard error is too small at late times; use more paths"
        )


def stationary_law(target: Target | None, description: Description) -> Target:
    if target is None or description.period is not None:
        raise NoAnswer(
            "this process has no stationary law ρ* on the line (it is free, periodic, "
            "unconfined or given by rates); compare cdf(x) with a law of your own"
        )
    return target


class Estimator(Protocol):
    """A result that can estimate each of the shared statistics with its error."""

    @property
    def _description(self) -> Description: ...
    @property
    def _target(self) -> Target | None: ...
    @property
    def _samples(self) -> int | None: ...
    @property
    def times(self) -> Array: ...
    @property
    def _half_width(self) -> Estimate: ...
    def _moment(self, order: float, absolute: bool) -> Estimate: ...
    def _cdf(self, at: Array) -> Estimate: ...
    def _density(self, at: Array, width: float | None) -> Estimate: ...
    def _quantile(self, p: Array) -> Estimate: ...
    def _distance(self, target: Target) -> Estimate: ...
    def _covariance(self) -> Estimate: ...
    def _joint_cdf(self, points: Array) -> Estimate: ...
    def _in_bins(self, x: Array, y: Array) -> Estimate: ...
    def marginal(self, axis: str) -> "Estimator": ...


Source = TypeVar("Source")
Estimating = TypeVar("Estimating", bound=Estimator)


class Readings(Generic[Source]):
    """Reads one part of each estimate: the value on a result, the error on its `error`."""

    _part = 0

    @property
    def _source(self) -> Source:
        return cast(Source, self)


class ErrorReadings(Readings[Source]):
    _part = 1

    def __init__(self, result: Source) -> None:
        self._result = result

    @property
    def _source(self) -> Source:
        return self._result


class Statistics(Readings[Estimating]):
    def moment(self, order: float, *, absolute: bool = False) -> Array:
        """⟨x^order⟩, or ⟨|x|^order⟩, of shape (times,). Warns if it does not exist under ρ*.

        In the plane it has the shape (times, 2), for x and for y.
        """
        order = _checks.positive("order", order)
        if not (absolute or order.is_integer()):
            raise ValueError(f"order={order:g} is not whole; add absolute=True for ⟨|x|^order⟩")
        found = []
        for source in by_axis(self._source).values():
            warn_about_moment(source._description, source._target, source._samples, order, absolute)
            found.append(source._moment(order, absolute)[self._part])
        return np.stack(found, axis=1) if len(found) > 1 else found[0]

    def mean(self) -> Array:
        """The mean position: `moment(1)`."""
        return self.moment(1)

    def covariance(self) -> Array:
        """In the plane, the covariance matrix of x and y, of shape (times, 2, 2)."""
        source = self._source
        source._description.check_plane()
        warn_about_moment(source._description, None, source._samples, 2)
        return source._covariance()[self._part]

    def cdf(self, x: ArrayLike) -> Array:
        """P(position ≤ x), of shape (times, len(x)).

        In the plane x is a list of points (a, b), and it is P(X ≤ a and Y ≤ b).
        """
        if self._source._description.dim == 2:
            points = np.atleast_2d(_checks.floats("x", x))
            if points.shape[1:] != (2,):
                raise ValueError(f"x has shape {np.shape(x)}; in the plane give points (a, b)")
            return self._source._joint_cdf(points)[self._part]
        return self._each("x", x, self._source._cdf)

    def density(self, x: ArrayLike, width: float | None = None) -> Array:
        """The mean density over bins of `width` centred on x, of shape (times, len(x)).

        By default it is the density at x itself, without walkers that are still at a point
        start. A simulation then takes bins no wider than the spacing of x or than the
        Freedman–Diaconis rule suggests, and narrower ones where those would blur a feature. What
        blur is left is in the error.

        In the plane x is a pair: the centres of the bins along x and along y. Bins reach halfway
        to their neighbours, and the shape is (times, x, y).
        """
        if self._source._description.dim == 2:
            across, up = _edges(x, width)
            return self._source._in_bins(across, up)[self._part] / np.outer(
                *map(np.diff, (across, up))
            )
        width = None if width is None else _checks.positive("width", width)
        return self._each("x", x, lambda at: self._source._density(at, width))

    def quantile(self, p: ArrayLike) -> Array:
        """The positions at which the CDF reaches p, of shape (times, len(p))."""
        return self._each("p", _checks.probabilities("p", p), self._source._quantile)

    def _each(self, name: str, values: ArrayLike, estimate: Callable[[Array], Estimate]) -> Array:
        at = _checks.vector(name, values, empty=True)
        return estimate(at)[self._part] if at.size else np.empty((self._source.times.size, 0))

    def half_width(self) -> Array:
        """The half-width at half maximum of the highest peak, of shape (times,). Uses no bins.

        Walkers that have not yet left a point start are left out. Among peaks of equal height it
        takes the middle width, and the error covers the others.
        """
        value, error = estimate = self._source._half_width
        doubtful = self._source.times[error > value / 2]
        if doubtful.size:
            _checks.warn(
                f"the highest peak at t={doubtful[0]:g} is too sharp to be resolved, or another is "
                "as high, so its half-width is unreliable; use quantile, or more paths or refine"
            )
        return estimate[self._part].copy()

    def distance(self) -> Array:
        """The largest difference between the CDF and that of ρ*, of shape (times,)."""
        self._source._description.check_line()
        target = stationary_law(self._source._target, self._source._description)
        return self._source._distance(target)[self._part]


def _edges(centres: Any, width: float | None) -> list[Array]:
    pair = hasattr(centres, "__len__") and len(centres) == 2 and min(map(np.size, centres)) > 1
    if width is not None or not pair:
        raise ValueError(
            "in the plane a density needs a grid of bins and no width; give (xs, ys), the centres "
            "along each axis"
        )
    padded = (np.pad(_checks.increasing("x", c), 1, "reflect", reflect_type="odd") for c in centres)
    return [(c[1:] + c[:-1]) / 2 for c in padded]


class Errors(ErrorReadings[Estimating], Statistics[Estimating]):
    """The errors of a result's statistics, under the statistics' own names."""


def by_axis(result: Source) -> dict[str, Source]:
    """Its marginals by name. A result on the line is its own, without a name."""
    whole: Any = result
    return {axis: whole.marginal(axis) for axis in whole._description.axes} or {"": result}


def span_of(times: Array) -> str:
    if times.size <= 6:
        return ", ".join(f"{t:g}" for t in times)
    return f"{times.size} from {times[0]:g} to {times[-1]:g}"


def index_of(name: str, t: float, result: Any) -> int:
    """Where the time `t`, from the argument `name`, stands among the times of a result."""
    matching = np.flatnonzero(np.isclose(result.times, t, 1e-9, 0))
    if matching.size == 0:
        raise ValueError(
            f"{name}={t:g} is not one of the {type(result).__name__.lower()}'s times "
            f"({span_of(result.times)}); choose one of those, or add it to them"
        )
    return int(matching[0])


def dataset(description: Description, variables: dict[str, Any], coords: Any, **attrs: Any) -> Any:
    import xarray

    kept = description.attributes() | {k: v for k, v in attrs.items() if v is not None}
    if kept.get("seed", 0) >= 2**31:  # netCDF 3 has no larger integer
        kept["seed"] = str(kept["seed"])
    if description.axes and "position" in variables:
        names, values = variables["position"]
        variables = {**variables, "position": ((*names, "axis"), values)}
        coords = {**coords, "axis": list(description.axes)}
    return xarray.Dataset(variables, coords, kept)
