"""A fitted model as plain data, and back. A formula is kept as its text, and a function is not."""

import math
from typing import Any

from levytab._fit.density.dynamics import Model
from levytab._fit.smooth import SplineForce
from levytab._input.landscape import GivenLandscape
from levytab._process.langevin import Langevin
from levytab._process.process import Process


def described(model: Model) -> dict[str, Any]:
    landscape = model._landscape
    source = landscape.source
    noise = ("mu", "sigma", "beta", "diffusion") if isinstance(model, Langevin) else ("mu", "sigma")
    return {
        "model": type(model).__name__,
        "label": model.label,
        "given": landscape.given,
        "formula": source if isinstance(source, str) else None,
        "knots": list(source.knots) if isinstance(source, SplineForce) else None,
        "period": model.period,
        "kT": landscape.kT,
        "params": dict(model.params),
        "noise": {name: getattr(model, name) for name in noise},
    }


def rebuilt(record: dict[str, Any]) -> Model | None:
    """None if the landscape was a function or samples."""
    source = SplineForce(tuple(record["knots"])) if record["knots"] else record["formula"]
    if source is None:
        return None
    if not isinstance(source, str | SplineForce) or record["given"] not in (
        "potential",
        "force",
        "density",
    ):
        raise ValueError("the landscape is no formula")
    parts = source, record["given"], 1, record["period"], record["params"], record["kT"]
    free: Any = (
        Langevin("free", **record["noise"])
        if record["model"] == "Langevin"
        else Process("free", eps1=0, eps2=math.inf, **record["noise"])
    )
    return free._of(GivenLandscape(*parts), free._noise)
