"""What a description records of a `t`, of switches and of resets."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from levytab._process.resetting import AnyModel, Resetting
from levytab._process.switching import Switching


@dataclass(frozen=True)
class Driving:
    """What a model does not have is None."""

    cycle: float | None = None  # of a landscape with a t, or of a schedule
    until: float | None = None
    durations: tuple[float, ...] | None = None
    switch_rates: tuple[float, ...] | None = None
    noises: str | None = None  # the numbers in which the noises of the states differ
    reset_rate: float | None = None
    reset_to: str | None = None

    @classmethod
    def of(cls, model: AnyModel) -> Self:
        own: dict[str, Any] = {"cycle": model.cycle, "until": model.until}
        if isinstance(model, Resetting):
            own |= {"reset_rate": model.rate, "reset_to": model._to_text}
            model = model.model
        if isinstance(model, Switching):
            own |= {"durations": model.durations, "switch_rates": model.rates}
            own["noises"] = _differences(model) or None
        return cls(**own)

    @property
    def states(self) -> int:
        """The number of models that it switches among, or 1."""
        return len(self.durations or self.switch_rates or (0,))

    def to_json(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if value is not None}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in own.items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        readers: dict[str, Any] = dict.fromkeys(("cycle", "until", "reset_rate"), float)
        readers |= dict.fromkeys(("durations", "switch_rates"), lambda v: tuple(map(float, v)))
        readers |= dict.fromkeys(("noises", "reset_to"), str)
        return cls(**{name: read(stored[name]) for name, read in readers.items() if name in stored})

    def facts(self) -> dict[str, str]:
        found = {}
        if self.states > 1:
            clock = "after" if self.durations else "at the rates"
            times = _listed(self.durations or self.switch_rates or ())
            found["switches"] = f"{clock} {times}" + (f"; {self.noises}" if self.noises else "")
        elif self.cycle or self.until:
            found["in time"] = f"cycle={self.cycle:g}" if self.cycle else f"until={self.until:g}"
        if self.reset_to:
            found["resets"] = f"to {self.reset_to}, at the rate {self.reset_rate:g}"
        return found


def _differences(model: Switching) -> str:
    noises = [state._noise._asdict() for state in model.models]
    by_name = {name: [noise[name] for noise in noises] for name in noises[0]}
    return "; ".join(f"{name}={_listed(own)}" for name, own in by_name.items() if len(set(own)) > 1)


def _listed(numbers: Iterable[float | None]) -> str:
    return ", ".join("none" if number is None else f"{number:g}" for number in numbers)
