"""What tables, results and solutions record about the process they belong to."""

import dataclasses
import html
import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from levytab._input.params import NO_PARAMS, Params
from levytab._process.driving import Driving
from levytab._process.langevin import Langevin
from levytab._process.process import Process
from levytab._process.resetting import AnyModel, Resetting, is_plain, states_of

_NOISE = "sigma", "beta", "diffusion"
WRAPPED = "x mod period"  # how the label of a law on a ring begins


@dataclass(frozen=True)
class Description:
    label: str
    mu: float | None
    eps1: float
    eps2: float
    period: Any  # None, a length, or in the plane a pair
    coarsen: float | None
    moment_limit: float  # moments of this order and above do not exist
    dim: int = 1
    # In the plane, the limits for x and for y, if they differ.
    axis_limits: tuple[float, ...] | None = dataclasses.field(default=None, compare=False)
    sigma: float | None = None  # None for a `Process` with a sigma of 1
    beta: float | None = None  # of a Langevin equation, like the next
    diffusion: float | None = None
    params: Params = NO_PARAMS
    driving: Driving | None = None  # None for a plain model

    @classmethod
    def of(cls, model: AnyModel, coarsen: float | None, moment_limit: float) -> Self:
        """A `Switching` gives the noise of its first model with the least mu."""
        process = min(states_of(model), key=lambda state: state.mu or math.inf)
        if isinstance(model, Resetting):
            # A steep force thins the tail of the resets as much as that of the noise.
            thinned = isinstance(process, Langevin) and process.mu < moment_limit < math.inf
            gain = moment_limit - (process.mu or 0) if thinned else 0
            moment_limit = min(moment_limit, model._moment_limit + gain)
        numbers = process.mu, process.eps1, process.eps2, process.period, coarsen, moment_limit
        noise: dict[str, Any] = {name: getattr(process, name, None) for name in _NOISE}
        if isinstance(process, Process) and process.sigma == 1:
            del noise["sigma"]
        driving = None if is_plain(model) else Driving.of(model)
        params = Params(model.params)
        return cls(model.label, *numbers, model.dim, **noise, params=params, driving=driving)

    @classmethod
    def in_plane(cls, process: AnyModel, coarsen: float | None, limits: Iterable[float]) -> Self:
        x, y = map(float, limits)
        own = cls.of(process, coarsen, min(x, y))
        return own if x == y else dataclasses.replace(own, axis_limits=(x, y))

    @property
    def cycle(self) -> float | None:
        return self.driving.cycle if self.driving else None

    @property
    def langevin(self) -> bool:
        return self.beta is not None

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of a point's parts. On the line it has none."""
        return ("x", "y") if self.dim == 2 else ()

    @property
    def point(self) -> tuple[int, ...]:
        """The shape of one."""
        return (len(self.axes),) if self.axes else ()

    def to_json(self) -> dict[str, Any]:
        # JSON has no infinity. What earlier releases lack is left out, which keeps fingerprints.
        fields = {k: v for k, v in vars(self).items() if v is not None or k not in _NOISE}
        if params := fields.pop("params", None):
            fields["params"] = dict(params)
        if driving := fields.pop("driving", None):
            fields["driving"] = driving.to_json()
        if limits := fields.pop("axis_limits"):
            fields["axis_limits"] = ["inf" if limit == math.inf else limit for limit in limits]
        return {k: "inf" if v == math.inf else v for k, v in fields.items() if (k, v) != ("dim", 1)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        numbers: dict[str, Any] = {
            name: None if stored[name] is None else float(stored[name])
            for name in ("mu", "eps1", "eps2", "coarsen", "moment_limit")
        }
        noise = _NOISE if "beta" in stored else stored.keys() & {"sigma"}
        numbers |= {name: float(stored[name]) for name in noise}
        if "beta" not in stored and not 0 < numbers.get("sigma", 1) < math.inf:
            raise ValueError("its sigma is out of range")
        numbers["params"] = Params((k, float(v)) for k, v in stored.get("params", {}).items())
        if "driving" in stored:
            numbers["driving"] = Driving.from_json(stored["driving"])
        period, dim = stored["period"], 2 if stored.get("dim") == 2 else 1
        if period is not None:
            period = tuple(p and float(p) for p in period) if dim == 2 else float(period)
        if "axis_limits" in stored:
            x, y = map(float, stored["axis_limits"])
            numbers["axis_limits"] = x, y
        return cls(label=str(stored["label"]), period=period, dim=dim, **numbers)

    def along(self, axis: str) -> Self:
        """Of a marginal: x, y, or the distance r from the origin."""
        if self.dim == 1:
            raise ValueError("a result on the line has no marginals; read its statistics directly")
        if axis not in ("x", "y", "r"):
            raise ValueError(f"axis={axis!r} is unknown; choose 'x', 'y' or 'r'")
        period = None if self.period is None or axis == "r" else self.period["xy".index(axis)]
        limit = dict(zip("xy", self.axis_limits or (), strict=False)).get(axis, self.moment_limit)
        label = f"{axis} of {self.label}"
        return dataclasses.replace(
            self, label=label, period=period, moment_limit=limit, dim=1, axis_limits=None
        )

    def wrapped(self) -> Self:
        """Of the law of x mod period."""
        label = f"{WRAPPED}, of {self.label}"
        return dataclasses.replace(self, label=label, period=None, moment_limit=math.inf)

    def check_line(self) -> None:
        if self.dim == 2:
            raise ValueError(
                "this statistic exists only on the line; in the plane take marginal('x'), 'y' or "
                "'r' first"
            )

    def check_plane(self) -> None:
        if self.dim == 1:
            raise ValueError("this exists only in the plane; on the line use moment")

    def facts(self) -> dict[str, str]:
        given = {"mu": self.mu, "sigma": self.sigma, "eps1": self.eps1, "eps2": self.eps2}
        if self.langevin:
            given = {"mu": self.mu, "sigma": self.sigma, "beta": self.beta or None}
            given |= {"diffusion": self.diffusion or None, "eps2": self.eps2}
        if self.dim == 2:
            given |= dict(
                zip(("period in x", "period in y"), self.period or (), strict=False), dim=2
            )
        else:
            given["period"] = self.period
        numbers = ", ".join(
            f"{name}={value:g}" for name, value in given.items() if value is not None
        )
        model = "Langevin, " if self.langevin else ""
        coarsening = "none" if self.coarsen is None else f"jumps below {self.coarsen:g}"
        params = ", ".join(f"{name}={value:.10g}" for name, value in self.params.items())
        facts = {"process": f"{model}{self.label}; {numbers}", "params": params}
        facts |= self.driving.facts() if self.driving else {}
        return {name: text for name, text in facts.items() if text} | {"coarsened": coarsening}

    def attributes(self) -> dict[str, Any]:
        """For xarray. netCDF has no None and no dict, so the parameter a becomes param_a."""
        names = "label", "mu", "eps1", "eps2", "period", "coarsen", *_NOISE
        own = {name: getattr(self, name) for name in names}
        if self.sigma is None and self.mu is not None:
            own["sigma"] = 1.0
        if isinstance(self.period, tuple):
            own["period"] = [length or math.inf for length in self.period]
        own |= self.driving.to_json() if self.driving else {}
        own |= {f"param_{name}": value for name, value in self.params.items()}
        return {name: value for name, value in own.items() if value is not None}


class Described:
    """Gives a table or a result its process parameters, and its look in a terminal or notebook."""

    _description: Description

    @property
    def label(self) -> str:
        return self._description.label

    @property
    def mu(self) -> float | None:
        return self._description.mu

    @property
    def sigma(self) -> float:
        return 1.0 if self._description.sigma is None else self._description.sigma

    @property
    def params(self) -> Mapping[str, float]:
        return self._description.params

    @property
    def eps1(self) -> float:
        return self._description.eps1

    @property
    def eps2(self) -> float:
        return self._description.eps2

    @property
    def period(self) -> Any:
        """None, a length, or in the plane a pair."""
        return self._description.period

    @property
    def dim(self) -> int:
        return self._description.dim

    @property
    def coarsen(self) -> float | None:
        """The length below which jumps were coarsened, or None for the exact process."""
        return self._description.coarsen

    def _facts(self) -> dict[str, str]:
        return self._description.facts()

    def __repr__(self) -> str:
        lines = [f"  {name + ':':<11}{value}" for name, value in self._facts().items()]
        text = "\n".join([f"levytab {type(self).__name__}", *lines])
        # A label is the user's text, which a legacy console may be unable to print.
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return text.encode(encoding, "replace").decode(encoding)

    def _repr_html_(self) -> str:
        cells = "".join(
            f"<tr><th>{name}</th><td style='text-align:left'>{html.escape(value)}</td></tr>"
            for name, value in self._facts().items()
        )
        return f"<table><caption>levytab {type(self).__name__}</caption>{cells}</table>"
