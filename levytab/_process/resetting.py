"""A model whose walkers are put back at random times."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadStart
from levytab._input import potentials
from levytab._process.langevin import Langevin
from levytab._process.process import Process
from levytab._process.switching import Switching

_OWN = "rate", "to"
_SHARES = np.linspace(1e-6, 1 - 1e-6, 201)  # the quantiles of a law that must avoid the walls
_FAR_STEP = 2.0**6
_FAR_SHARES = 2.0**-20 / _FAR_STEP ** np.arange(4)  # of a law, beyond places that show its tail
_SAME_POWER = 0.02  # two powers that differ by less than this share are one


@dataclass(frozen=True, eq=False)
class Resetting:
    """Walkers follow `model`, and each is put back `to` a place at the `rate`.

    A reset changes only the place. A drive keeps its phase, and a `Switching` its state.

    Args:
        model: a `Process`, a `Langevin` or a `Switching`.
        rate: the mean number of resets in a unit of time. It may be 0.
        to: a point, or on the line a SciPy distribution, from which each reset draws anew.
    """

    model: Process | Langevin | Switching
    rate: float
    to: Any

    def __post_init__(self) -> None:
        if not isinstance(self.model, Process | Langevin | Switching):
            raise TypeError(
                f"model is a {type(self.model).__name__}; give a Process, a Langevin or a Switching"
            )
        rate = _checks.number("rate", self.rate)
        if not 0 <= rate < math.inf:
            raise ValueError(f"rate={rate:g} is out of range; give a finite rate, 0 or more")
        vars(self).update(rate=rate, to=_checked_place(self.to, self.dim))
        for state in states_of(self.model):
            _check_walls(state._at(0), self._places)

    @property
    def _is_law(self) -> bool:
        return hasattr(self.to, "logpdf")

    @property
    def _places(self) -> Array:
        """By axis: the point, or quantiles of the law."""
        if self._is_law:
            return np.asarray(potentials.quantile_function(self.to)[0](_SHARES))[None]
        return np.reshape(self.to, (-1, 1))

    @property
    def _moment_limit(self) -> float:
        """The order from which the law of the resets has no moments."""
        if not (self._is_law and self.rate):
            return math.inf
        with np.errstate(all="ignore"):
            tails = np.append(_FAR_SHARES, 1 - _FAR_SHARES)
            far = np.asarray(potentials.quantile_function(self.to)[0](tails)).reshape(2, -1)
            steps = np.abs(np.diff(far))
            # In a power law the steps grow alike. In any lighter tail, ever more slowly.
            inner, outer = (np.log(_FAR_STEP) / np.log(steps[:, 1:] / steps[:, :-1])).T
            steady = (outer > 0) & (np.abs(outer / inner - 1) < _SAME_POWER)
        return round(float(outer[steady].min(initial=math.inf)), 2)

    @property
    def _to_text(self) -> str:
        if self._is_law:
            return potentials.from_anything(self.to).label
        return f"{self.to:.10g}" if self.dim == 1 else "({:.10g}, {:.10g})".format(*self.to)

    @property
    def label(self) -> str:
        return self.model.label

    @property
    def params(self) -> Mapping[str, float]:
        """Those of the model."""
        return self.model.params

    @property
    def dim(self) -> int:
        return self.model.dim

    @property
    def period(self) -> Any:
        return self.model.period

    @property
    def cycle(self) -> float | None:
        return self.model.cycle

    @property
    def until(self) -> float | None:
        return self.model.until

    def replace(self, /, **changes: Any) -> "Resetting":
        """A copy with another `rate` or `to`, or with other numbers in its model."""
        for name in changes.keys() & self.params.keys() & set(_OWN):
            raise ValueError(f"{name!r} is also a parameter; give the parameter another name")
        inner = {name: value for name, value in changes.items() if name not in _OWN}
        model = self.model.replace(**inner) if inner else self.model
        return Resetting(model, changes.get("rate", self.rate), changes.get("to", self.to))


AnyModel = Process | Langevin | Switching | Resetting


def states_of(model: AnyModel) -> tuple[Process | Langevin, ...]:
    """The models inside, or the model itself. One alone may have a `t`."""
    if isinstance(model, Resetting):
        return states_of(model.model)
    return model.models if isinstance(model, Switching) else (model,)


def is_plain(model: Any) -> TypeGuard[Process | Langevin]:
    """False if it has a `t`, a switch or a reset."""
    return not (isinstance(model, Switching | Resetting) or getattr(model, "_driven", False))


def check_until(model: AnyModel, time: float) -> None:
    if model.until is not None and time > model.until:
        raise ValueError(
            f"the time {time:g} lies past until={model.until:g}; ask for an earlier one, or raise "
            "until"
        )


def _checked_place(to: Any, dim: int) -> Any:
    if hasattr(to, "logpdf") and dim == 1:
        return to
    if not (hasattr(to, "logpdf") or isinstance(to, str) or callable(to)):
        point = _checks.floats("to", to)
        if point.shape == (2,) * (dim == 2) and np.isfinite(point).all():
            return tuple(point.tolist()) if dim == 2 else float(point)
    wanted = "a finite point (x, y)" if dim == 2 else "a finite point or a SciPy distribution"
    raise ValueError(f"to={to!r:.60} is no place for a reset; give {wanted}")


def _check_walls(model: Process | Langevin, places: Array) -> None:
    if model._landscape.given == "rates":
        return
    if isinstance(model, Langevin) and model._given == "density":  # it has no walls
        return
    curve: Any = model._landscape.curve
    walled = np.isinf(curve(*places))
    if walled.any():
        where = ", ".join(f"{value:.6g}" for value in places[:, walled][:, 0])
        raise BadStart(
            f"a reset to {where} ends in a wall of {model.label!r:.60}; give a point, or a "
            "distribution, that lies between the walls"
        )
