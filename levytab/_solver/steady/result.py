"""The result of `stationary`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._errors import NoAnswer, Unresolved
from levytab._input.observable import Function, parse_observable
from levytab._process.description import Described, Description
from levytab._results import response, statistics
from levytab._results.samples import Estimate
from levytab._solver.solution import Solution, checked_times
from levytab._solver.steady import far_density, fluctuations, settling
from levytab._solver.steady.fluctuations import Fluctuations, Found
from levytab._solver.steady.state import Repeating, Steady

_MOST_FREQUENCIES = 10_000


class StationaryStatistics(statistics.Readings["Stationary"]):
    """Those of a `Solution`, without its axis of time."""

    @property
    def _of_law(self) -> statistics.Statistics[Solution]:
        solution = self._source._solution
        return solution.error if self._part else solution

    def density(self, x: ArrayLike, width: float | None = None) -> Array:
        """In the shape of x, or over bins of `width`. In the plane x is a pair of axes."""
        if self._source.dim == 2:
            return self._of_law.density(x, width)[0]
        if width is None:
            solution = self._source._solution
            return _shaped("x", x, lambda at: far_density.density(solution, at)[self._part])
        return _shaped("x", x, lambda at: self._of_law.density(at, width)[0])

    def cdf(self, x: ArrayLike) -> Array:
        """P(position ≤ x), in the shape of x. In the plane x is a list of points."""
        if self._source.dim == 2:
            return self._of_law.cdf(x)[0]
        return _shaped("x", x, lambda at: self._of_law.cdf(at)[0])

    def quantile(self, p: ArrayLike) -> Array:
        """The positions at which the CDF reaches p, in the shape of p."""
        return _shaped("p", p, lambda at: self._of_law.quantile(at)[0])

    def moment(self, order: float, *, absolute: bool = False) -> Array:
        """⟨x^order⟩, or ⟨|x|^order⟩. One that does not exist warns, and is inf or NaN."""
        found, source = self._of_law.moment(order, absolute=absolute)[0], self._source
        if source.dim == 2 or order < source._description.moment_limit:
            return found
        endless = np.inf if (absolute or order % 2 == 0) and not self._part else np.nan
        return np.array(endless)[()]

    def mean(self) -> Array:
        """The mean position: `moment(1)`."""
        return self.moment(1)

    def half_width(self) -> Array:
        """The half-width at half maximum of the highest peak."""
        return self._of_law.half_width()[0]

    def covariance(self) -> Array:
        """In the plane, the covariance matrix of x and y."""
        return self._of_law.covariance()[0]

    def velocity(self) -> Array:
        """In a periodic landscape, the way that a walker gains in a unit of time.

        A noise with mu ≤ 1 has no mean, and x / t then never settles. For a `Langevin` equation
        it is then the mean force: the velocity of x less the free flight sigma L.
        """
        source = self._source
        if not source._periodic:
            raise NoAnswer("only a periodic landscape has a stationary current; give period=")
        return source._kept("velocity", source._line("velocity").velocity)[self._part][()]

    def amplitude(self) -> float:
        """Of the response to a cycle: ⟨x(t)⟩ ≈ mean + amplitude · cos(2πt / cycle − phase)."""
        return float(response.polar(*self._source._response)[0][self._part])

    def phase(self) -> float:
        """The lag of that response, from −π to π."""
        return float(response.polar(*self._source._response)[1][self._part])

    def autocorrelation(self, t: ArrayLike, observable: Any = "x") -> Array:
        """The correlation coefficient of an observable over the lags t, in their shape.

        The observable is a formula in x or a function. In a lattice it gets x mod period.
        """
        return self._fluctuating("t", t, observable, _correlation)

    def spectrum(self, omega: ArrayLike, observable: Any = "x") -> Array:
        """The power spectrum ∫ C(t) exp(−iωt) dt over all t, in the shape of omega.

        C is the autocovariance of the observable. So its variance is ∫ S dω / 2π over all ω.
        """
        return self._fluctuating("omega", omega, observable, Fluctuations.spectrum)

    def _fluctuating(
        self, name: str, at: ArrayLike, observable: Any, question: "_Question"
    ) -> Array:
        source, at = self._source, np.abs(_checks.floats(name, at))
        if not np.isfinite(at).all() or (distinct := np.unique(at)).size > _MOST_FREQUENCIES:
            raise ValueError(f"{name} must be finite, and have at most {_MOST_FREQUENCIES} values")
        if at.size == 0:
            return at
        found = source._kept(
            (name, distinct.tobytes(), observable),
            lambda: source._refined(parse_observable(observable), distinct, question),
        )
        return found[self._part][np.searchsorted(distinct, at)][()]


_Question = Callable[[Fluctuations, Array], Found]


def _correlation(on: Fluctuations, times: Array) -> Found:
    return on.correlation(checked_times(times))


def _shaped(name: str, at: ArrayLike, read: Callable[[Array], Array]) -> Array:
    at = _checks.floats(name, at)
    return read(at.ravel()).reshape(at.shape)[()]


class StationaryErrors(statistics.ErrorReadings["Stationary"], StationaryStatistics):
    """The errors of the stationary statistics, under the statistics' own names."""


@dataclass(frozen=True, eq=False, repr=False)
class Stationary(Described, StationaryStatistics):
    """The state that a model settles into. In a periodic landscape it is the law of x mod period.

    `error` has the same statistics. It gives how much each changes on a mesh twice as coarse.
    """

    _solution: Solution
    _steady: Steady | None  # on the line
    _periodic: bool
    _refine: float = 1.0
    # The last answer of each kind, since a value and its error are asked for one after the other.
    _answers: dict[str, tuple[Any, Estimate]] = field(default_factory=dict)

    @property
    def _description(self) -> Description:  # type: ignore[override]
        return self._solution._description

    @property
    def error(self) -> StationaryErrors:
        return StationaryErrors(self)

    def marginal(self, axis: str) -> Self:
        """In the plane, the law of x, of y or of the distance r from the origin."""
        return type(self)(self._solution.marginal(axis), None, False)

    def at(self, times: ArrayLike) -> Solution:
        """Under a cycle, the law at these times since the beginning of one."""
        return self._repeating.at(checked_times(times))

    @property
    def _repeating(self) -> Repeating:
        if not (isinstance(self._steady, Repeating) and self._description.cycle):
            raise NoAnswer("this state does not change in time; give a model with a cycle")
        return self._steady

    @property
    def _response(self) -> Estimate:
        return self._kept("response", self._repeating.response)

    def to_xarray(self) -> Any:
        """An xarray.Dataset with `density` and `cdf` at the solver's own points."""
        return self._solution.to_xarray().isel(time=0, drop=True)

    def _at(self, times: Array) -> Solution:
        """As a solution that is the same at all these times."""

        def repeated(law: Any) -> Any:
            atom = {"atom": np.resize(law.atom, times.size)} if self.dim == 1 else {}
            return replace(
                law, mass=np.broadcast_to(law.mass, times.shape + law.mass.shape[1:]), **atom
            )

        own = self._solution
        return replace(
            own, times=times, _target=None, _fine=repeated(own._fine), _coarse=repeated(own._coarse)
        )

    def _facts(self) -> dict[str, str]:
        facts = self._solution._facts()
        del facts["times"]
        if self._periodic and self._steady:
            try:
                facts["velocity"] = f"{self.velocity():.6g} ± {self.error.velocity():.1g}"
            except NoAnswer:
                facts["velocity"] = "none"
        return facts

    def _line(self, what: str) -> Steady:
        if self._steady is None:
            raise Unresolved(f"the {what} is solved only on the line; in the plane use simulate")
        return self._steady

    def _kept(self, question: Any, answer: Callable[[], Estimate]) -> Estimate:
        kind = question if isinstance(question, str) else question[0]
        if kind not in self._answers or self._answers[kind][0] != question:
            self._answers[kind] = question, answer()
        return self._answers[kind][1]

    def _refined(self, given: Function, at: Array, question: _Question) -> Estimate:
        steady, law = self._line("autocorrelation or spectrum"), self._solution._laws[0]

        def observable(x: Array) -> Array:
            return given(x % steady.period if steady.period else x)

        fluctuations.check_variance(observable, law, self._description.moment_limit)
        meshes = steady.meshes(fluctuations.foci_for(observable, law))
        power_law = self._description.moment_limit < np.inf
        return settling.settled(
            meshes,
            lambda state: question(Fluctuations.of(state, observable, power_law), at),
            self._refine,
        )
