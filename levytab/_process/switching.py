"""A model that changes from one landscape or noise to the next, by a schedule or at random."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from levytab import _checks
from levytab._input.params import Params
from levytab._process.langevin import Langevin
from levytab._process.process import Process

MOST_STATES = 64


@dataclass(frozen=True, init=False, eq=False)
class Switching:
    """Walkers follow each of the `models` in turn, from the first, and then the first again.

    A walker keeps its place at a switch. So all models must have the same walls.

    Args:
        models: two or more of one kind, with the same `dim` and `period`. They may differ in
            their noise too.
        durations: the time for which each is on. All walkers switch together.
        rates: in place of `durations`, the rate at which each is left for the next. Each walker
            switches by itself. One number, for either, stands for all models.
    """

    models: tuple[Process | Langevin, ...]
    durations: tuple[float, ...] | None
    rates: tuple[float, ...] | None

    until = None

    def __init__(
        self,
        models: Sequence[Process] | Sequence[Langevin],
        *,
        durations: float | Sequence[float] | None = None,
        rates: float | Sequence[float] | None = None,
    ) -> None:
        states = _checked_models(models)
        if (durations is None) == (rates is None):
            raise ValueError(
                "give either durations=, for a schedule, or rates=, for switches at random"
            )
        vars(self).update(
            models=states,
            durations=_by_model("durations", durations, len(states)),
            rates=_by_model("rates", rates, len(states)),
        )
        if self.durations and min(self.durations) == 0:
            raise ValueError("durations contains 0; give times above 0, or leave that model out")

    @property
    def label(self) -> str:
        return " → ".join(model.label for model in self.models)

    @property
    def dim(self) -> int:
        return self.models[0].dim

    @property
    def period(self) -> Any:
        return self.models[0].period

    @property
    def cycle(self) -> float | None:
        """The time after which a schedule repeats."""
        return math.fsum(self.durations) if self.durations else None

    @property
    def params(self) -> Mapping[str, float]:
        """Those of all models. If they differ in a, then a_0 is that of the first, and so on."""
        found: dict[str, float] = {}
        for name in dict.fromkeys(name for model in self.models for name in model.params):
            own = {f"{name}_{i}": self.models[i].params[name] for i in self._holders(name)}
            found |= own if len(set(own.values())) > 1 else {name: min(own.values())}
        return Params(found)

    def replace(self, /, **changes: Any) -> "Switching":
        """A copy with other numbers, as in `model.replace(mu=1.2, rates=0.5)`.

        A name goes to every model that has it. With an index it goes to one alone: `mu_0` is mu
        of the first model, and `rates_1` the rate at which the second is left.
        """
        clock = "durations" if self.durations else "rates"
        own = _by_model(clock, changes.get(clock, getattr(self, clock)), len(self.models))
        times, inner = list(own or ()), [dict[str, Any]() for _ in self.models]
        for name, value in changes.items():
            stem, index = self._split(name)
            holders = [i for i in self._holders(stem) if index in (None, i)]
            if stem == clock and holders:
                raise ValueError(f"{clock!r} is also a parameter; give the parameter another name")
            if stem == clock:
                times = [value if i == index else old for i, old in enumerate(times)]
                continue
            self._check_replaceable(name, stem, holders, clock)
            for i in holders:
                inner[i][stem] = value
        models: Any = [model.replace(**new) for model, new in zip(self.models, inner, strict=True)]
        return Switching(models, **{clock: times})

    def _holders(self, name: str) -> list[int]:
        return [i for i, model in enumerate(self.models) if name in model._numbers()]

    def _split(self, name: str) -> tuple[str, int | None]:
        indexed = re.fullmatch(r"(.+)_([0-9]+)", name)
        if indexed and not self._holders(name) and int(indexed[2]) < len(self.models):
            return indexed[1], int(indexed[2])
        return name, None

    def _check_replaceable(self, name: str, stem: str, holders: list[int], clock: str) -> None:
        if not holders:
            known = dict.fromkeys(own for model in self.models for own in model._numbers())
            raise ValueError(
                f"this Switching has no {name!r} to replace; choose from "
                + ", ".join([clock, *known])
            )
        if len({self.models[i]._numbers()[stem] for i in holders}) > 1:
            raise ValueError(
                f"the models differ in {name}, and one value would make them alike; replace "
                + " or ".join(f"{name}_{i}" for i in holders)
            )


def _checked_models(models: Any) -> tuple[Any, ...]:
    if not isinstance(models, Sequence) or isinstance(models, str):
        raise TypeError(f"models={models!r:.60} is no list; give one, such as [on, off]")
    if not 2 <= len(models) <= MOST_STATES:
        raise ValueError(f"models has {len(models)} entries; give from 2 to {MOST_STATES}")
    for model in models:
        if not isinstance(model, Process | Langevin):
            raise TypeError(
                f"models contains a {type(model).__name__}; give a Process or a Langevin for each "
                "state. For resets, put the Switching inside the Resetting"
            )
        if model._driven:
            raise ValueError(
                "a model with cycle= or until= cannot be a state of a Switching; write a schedule "
                "into its formula, as with where(mod(t, 5) < 3, …, …)"
            )
    if len({(type(model), model.dim) for model in models}) > 1:
        kinds = ", ".join(f"{type(model).__name__} with dim={model.dim}" for model in models)
        raise ValueError(f"the models are of unlike kinds ({kinds}); give models of one kind")
    if len({model.period for model in models}) > 1:
        periods = ", ".join(str(model.period) for model in models)
        raise ValueError(
            f"the models have unlike periods ({periods}); give all the same period=, also a free "
            "one, or give it to none"
        )
    return tuple(models)


def _by_model(name: str, given: Any, count: int) -> tuple[float, ...] | None:
    if given is None:
        return None
    values = _checks.floats(name, given)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name}={given!r:.60} does not suit {count} models; give one for each")
    if (wrong := values[(values < 0) | (values == math.inf)]).size:
        raise ValueError(f"{name} contains {wrong[0]:g}; give finite numbers that are not negative")
    return tuple(values.tolist()) if values.ndim else (float(values),) * count
