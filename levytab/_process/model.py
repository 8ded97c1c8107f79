"""What both models are: a frozen record of a landscape, with its parameters, and a noise."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

from levytab._checks import Array
from levytab._input.landscape import GivenLandscape
from levytab._input.timed import Timed

N = TypeVar("N")


def not_plain(what: str) -> TypeError:
    return TypeError(
        f"this call does not take {what}; give a Process or a Langevin without cycle= or until="
    )


@dataclass(frozen=True, eq=False, repr=False)
class Model(Generic[N]):
    _landscape: GivenLandscape
    _noise: N

    _SHOWN: ClassVar[tuple[str, ...]]  # the attributes in its repr

    @classmethod
    def _of(cls, landscape: GivenLandscape, noise: N) -> Self:
        """From its parts, which the public constructor does not take."""
        model = cls.__new__(cls)
        Model.__init__(model, landscape, noise)
        return model

    @property
    def label(self) -> str:
        return self._landscape.curve.label

    @property
    def params(self) -> Mapping[str, float]:
        """The named numbers of the formula or the function. `replace` changes them."""
        return self._landscape.params

    @property
    def period(self) -> Any:
        """None, a length, or in the plane a pair."""
        return self._landscape.period

    @property
    def dim(self) -> int:
        return self._landscape.dim

    @property
    def reading(self) -> str:
        """For samples, an account of what was read, and otherwise ""."""
        return self._landscape.reading

    @property
    def cycle(self) -> float | None:
        """The time after which a landscape with a `t` repeats."""
        return self._landscape.cycle_time

    @property
    def until(self) -> float | None:
        """The last time of a landscape with a `t` that does not repeat."""
        return self._landscape.until if self._driven else None

    @property
    def _driven(self) -> bool:
        """Whether its landscape has a `t`."""
        return isinstance(self._landscape.curve, Timed)

    def _at(self, t: float) -> Self:
        """The plain model that has the landscape of this time for ever."""
        if not self._driven:
            return self
        return self._of(dataclasses.replace(self._landscape, frozen=float(t)), self._noise)

    def _in_time(self, *arguments: Any) -> Array:
        """U, Φ or the force, whichever was given, at (x, t); or the rates at (x, z, t)."""
        curve = self._landscape.curve
        assert isinstance(curve, Timed)
        return curve(*arguments)

    @property
    def _still_curve(self) -> Any:
        """Every use of a plain landscape passes here, so that none can ignore a `t`."""
        if self._driven:
            raise not_plain("a landscape that changes in time")
        return self._landscape.curve

    def _numbers(self) -> dict[str, Any]:
        """All that `replace` takes, with the present values."""
        of_noise, of_landscape = self._replaceable()
        span = [name for name in ("cycle", "until") if getattr(self, name) is not None]
        return {
            **self.params,
            **{name: getattr(self._noise, name) for name in of_noise},
            **{name: getattr(self._landscape, name) for name in (*of_landscape, *span)},
        }

    def replace(self, /, **changes: Any) -> Self:
        """A copy with other numbers, as in `model.replace(mu=1.2, a=2)`.

        A name is one of `params`, or a number that the model's constructor takes, except `dim`.
        The new values are checked as the constructor checks them. No file is read again.
        """
        known, of_noise = self._numbers(), self._replaceable()[0]
        of_landscape = [name for name in known if name not in (*self.params, *of_noise)]
        for name in changes:
            if name not in known:
                raise ValueError(
                    f"this {type(self).__name__} has no {name!r} to replace; choose from "
                    + ", ".join(known)
                )
        shape = {name: changes[name] for name in of_landscape if name in changes}
        if changes.keys() & self.params.keys():
            shape["params"] = {name: changes.get(name, old) for name, old in self.params.items()}
        landscape = dataclasses.replace(self._landscape, **shape) if shape else self._landscape
        noise = self._noise_with({name: changes[name] for name in of_noise if name in changes})
        return self._of(landscape, noise)

    def _replaceable(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The constructor's numbers that belong to the noise, and those of the landscape."""
        raise NotImplementedError

    def _noise_with(self, changes: dict[str, Any]) -> N:
        raise NotImplementedError

    def __repr__(self) -> str:
        names = self._SHOWN + ("params",) * bool(self.params)
        names += tuple(name for name in ("cycle", "until") if getattr(self, name) is not None)
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in names)})"
