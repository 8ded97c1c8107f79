"""What both models are: a frozen record of a landscape, with its parameters, and a noise."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

from levytab._input.landscape import GivenLandscape

N = TypeVar("N")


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

    def replace(self, /, **changes: Any) -> Self:
        """A copy with other numbers, as in `model.replace(mu=1.2, a=2)`.

        A name is one of `params`, or a number that the model's constructor takes, except `dim`.
        The new values are checked as the constructor checks them. No file is read again.
        """
        of_noise, of_landscape = self._replaceable()
        known = [*self.params, *of_noise, *of_landscape]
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
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in names)})"
