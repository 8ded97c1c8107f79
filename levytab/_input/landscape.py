"""A landscape as the user gave it, and the function of the place that it comes to."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input import formula, functions, potentials, surfaces, timed
from levytab._input import params as parameters
from levytab._input.files import samples as reader
from levytab._input.params import NO_PARAMS, Params
from levytab._input.potentials import Potential
from levytab._input.surfaces import Surface
from levytab._input.timed import Timed

Given = Literal["potential", "force", "density", "rates"]

# One list serves both models, so that a formula can go from one to the other.
_ARGUMENTS = "mu sigma beta diffusion eps1 eps2 period kT dim params cycle until"
_TAKEN = {
    **dict.fromkeys(formula.WORDS, "a constant, a function or an operator of formulas"),
    **dict.fromkeys(_ARGUMENTS.split(), "kept for an argument of the models"),
    **dict.fromkeys("xy", "a coordinate"),
    "t": "kept for the time",
}
_SOME_JUMPS = -0.7, -0.013, 0.011, 0.6  # at which a user's rates must repeat with their cycle


@dataclass(frozen=True, eq=False)
class GivenRates:
    function: Callable[[Array, Array], Array]  # w(x, z)
    label: str


@dataclass(frozen=True, eq=False)
class GivenLandscape:
    """It checks its fields when it is made, so `dataclasses.replace` gives a valid one too."""

    source: Any  # a name, a formula, a function, a distribution, or samples that have been read
    given: Given  # what the source is
    dim: int = 1
    period: Any = None  # None, a length, or in the plane a pair
    params: Params = NO_PARAMS
    kT: float | None = None
    quick: bool = False  # whether a costly function may be replaced by samples of it
    reading: str = ""
    cycle: float | str | None = None  # as it was given; with this or the next, there is a t
    until: float | None = None
    frozen: float | None = None  # the time at which it stands still, if it does
    curve: Potential | Surface | GivenRates | Timed = field(init=False)  # of a density it is −ln

    def __post_init__(self) -> None:
        taken = _TAKEN | {"z": "the length of a jump"} if self.given == "rates" else _TAKEN
        object.__setattr__(self, "period", checked_period(self.period, self.dim))
        object.__setattr__(self, "params", parameters.checked(self.params, taken))
        curve: Potential | Surface | GivenRates | Timed
        if self.cycle is None and self.until is None:
            curve = self._rates() if self.given == "rates" else self._phi()
        else:
            curve = self._timed() if self.frozen is None else self._still(self.frozen)
        object.__setattr__(self, "curve", curve)
        if self.cycle is not None and isinstance(curve, Timed):
            self.check_cycle()

    @property
    def cycle_time(self) -> float | None:
        if self.cycle is None or self.frozen is not None:
            return None
        return timed.cycle_of(self.cycle, self.params)

    def check_cycle(self, x: Array | None = None) -> None:
        """Refuses a landscape that does not repeat at these places, or at some on every scale."""
        curve, cycle = self.curve, self.cycle_time
        assert isinstance(curve, Timed)
        assert cycle is not None
        if self.given != "rates":
            return timed.check_cycle(curve, cycle, x)
        for z in _SOME_JUMPS:
            timed.check_cycle(partial(_for_one_jump, curve, z), cycle, x)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """The curve is left out, as it may hold a lock or compiled code."""
        return GivenLandscape, tuple(getattr(self, own.name) for own in fields(self) if own.init)

    def _timed(self) -> Timed:
        if self.cycle is not None and self.until is not None:
            raise ValueError("give cycle= if the landscape repeats, or else until=, but not both")
        if self.until is not None:
            object.__setattr__(self, "until", _checks.positive("until", self.until))
        if self.dim == 2:
            raise ValueError(
                "a landscape can have a t only on the line; in the plane use Switching"
            )
        if not (isinstance(self.source, str) or callable(self.source)):
            raise TypeError(
                f"{self.source!r:.60} cannot change in time; with cycle= or until= give a formula "
                "or a function of x and t"
            )
        variables = "xzt" if self.given == "rates" else "xt"
        function, name = functions.of(self.source, f"the {self.given}", variables, self.params)
        label = name.strip() if self.given == "potential" else f"{self.given} {name.strip()}"
        if self.given == "density":
            if self.kT is not None:
                raise no_temperature()
            return Timed(lambda x, t: -np.log(function(x, t)), label, function)
        if self.kT is None:
            return Timed(function, label, function)
        temperature = _checks.positive("kT", self.kT)
        label = f"{label}, kT={temperature:.10g}"
        return Timed(lambda x, t: function(x, t) / temperature, label, function)

    def _still(self, t: float) -> Potential | GivenRates:
        moving = self._timed()
        make = GivenRates if self.given == "rates" else Potential
        return make(moving.at(t), f"{moving.label} at t={t:.6g}")

    def _rates(self) -> GivenRates:
        w, name = functions.of(self.source, "w", "xz", self.params)
        return GivenRates(w, f"rates {name}")

    def _phi(self) -> Potential | Surface:
        if isinstance(self.source, reader.Samples):
            phi = self._interpolated()
        elif isinstance(self.source, Potential | Surface):
            phi = self.source
        elif self.given == "force":
            phi = potentials.from_force(self.source, self.params)
        else:
            space = surfaces if self.dim == 2 else potentials
            make = space.from_density if self.given == "density" else space.from_anything
            phi = make(self.source, self.params)
        if self.quick and isinstance(phi, Potential):
            phi = phi.quick(self.period)
        if self.kT is None:
            return phi
        if self.given == "density" or hasattr(self.source, "logpdf"):
            raise no_temperature()
        return phi.over(_checks.positive("kT", self.kT))

    def _interpolated(self) -> Potential | Surface:
        found, kind, period = self.source, self.given, self.period
        given = period if isinstance(period, tuple) else [period] * self.dim
        reader.check_periods(found, given)
        if kind == "potential":
            reader.check_ends(found, given)
        if self.dim == 2:
            periods = period or (None, None)
            return surfaces.from_samples(found.places, found.values, kind, periods, found.label)
        return potentials.from_samples(found.places[:, 0], found.values, kind, period, found.label)


def _for_one_jump(rates: Timed, z: float, x: Array, t: Array) -> Array:
    return rates(x, z, t)


def no_temperature() -> ValueError:
    return ValueError("kT divides an energy, but a density has none; leave kT out")


def checked_dim(dim: int) -> int:
    if _checks.count("dim", dim) > 2:
        raise ValueError(f"dim={dim} is out of range; choose 1 for the line or 2 for the plane")
    return int(dim)


def checked_period(period: Any, dim: int) -> Any:
    if dim == 1 or period is None:
        return None if period is None else _checks.positive("period", period)
    pair = tuple(period) if hasattr(period, "__len__") else (period, period)
    if len(pair) != 2:
        raise ValueError(f"period={period!r:.60} is no pair; give one for x and one for y, or None")
    pair = tuple(checked_period(length, 1) for length in pair)
    return pair if any(pair) else None
