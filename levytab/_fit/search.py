"""From a start to the maximum: first on a few of the steps, then on all."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._fit import start
from levytab._fit.climb import Climber, Summit
from levytab._fit.density.dynamics import Model
from levytab._fit.likelihood import Likelihood, frame_of
from levytab._fit.parameters import Parameters
from levytab._fit.steps import Steps

_FEW = 4000  # steps of the first climb
_MOST_FIRST_MU = 1.98
_CLEAR_OF_ONE = 0.05  # nearer to mu = 1 a climb in beta creeps
_MOVES = 6  # with one choice of methods
_SETTLED = 50.0  # after a smaller rise the methods need not be chosen again


class Effort(NamedTuple):
    enough: float  # the promised gain in log-likelihood at which a climb ends
    rounds: int  # choices of methods, at most


ROUGH = Effort(0.5, 3)
FINE = Effort(0.01, 8)  # the estimates are then within 0.14 errors of the maximum


class Found(NamedTuple):
    model: Model
    climber: Climber
    summit: Summit
    likelihood: Likelihood

    @property
    def parameters(self) -> Parameters:
        return self.climber.parameters


def maximum(
    steps: Steps,
    model: Model,
    names: Sequence[str],
    tick: Callable[[], None],
    effort: Effort = FINE,
    *,
    anew: bool = True,
) -> Found:
    """The model's numbers compete for the start with those from the data, if `anew`."""
    frame, few, first = frame_of(steps, model), steps.thinned(_FEW), model
    if anew:
        found = start.from_data(steps, model, names, frame)
        starts = [found, _on_the_side_of(found, model, names)]
        first = max(starts, key=lambda own: _merit(few, own))
    climber = Climber(Parameters(first, names, frame.usual), tick)
    vector = _off_the_edge(climber.parameters.vector(first), names)
    axes = climber.first_axes(Likelihood(few, first, narrow=True), vector)
    if anew and few.size < steps.size:
        vector, _, axes, *_ = climbed(few, climber, vector, axes, ROUGH).summit
        vector = _off_the_edge(vector, names)
    axes = axes * math.sqrt(few.size / steps.size)
    return climbed(steps, climber, vector, axes, effort)


def _on_the_side_of(found: Model, model: Model, names: Sequence[str]) -> Model:
    """The drift of a skewed noise has a pole at mu = 1, which a climb cannot leave or cross."""
    assert found.mu is not None
    assert model.mu is not None
    skewed = "beta" in names or getattr(model, "beta", 0.0) != 0
    clear = (model.mu - 1) * math.copysign(1, found.mu - 1) > _CLEAR_OF_ONE
    return model.replace(mu=found.mu) if skewed and not clear else model


def _off_the_edge(vector: Array, names: Sequence[str]) -> Array:
    """At mu = 2 a single long step makes the likelihood too steep in mu for a difference."""
    return np.r_[min(vector[0], _MOST_FIRST_MU), vector[1:]] if "mu" in names else vector


def _merit(steps: Steps, model: Model) -> float:
    """The log-likelihood, but for the least likely steps, which a rough start may miss by far."""
    try:
        logs = Likelihood(steps, model, narrow=True).logs(model)
    except (ValueError, ArithmeticError):
        return -math.inf
    logs = np.sort(np.where(np.isfinite(logs), logs, -np.inf))
    return float(logs[logs.size // 50 :].sum()) if model.sigma else -math.inf


def climbed(steps: Steps, climber: Climber, vector: Array, axes: Array, effort: Effort) -> Found:
    """The methods are chosen anew until they were chosen near the maximum."""
    parameters, settled = climber.parameters, _SETTLED * max(1, steps.size / _FEW)
    for _ in range(effort.rounds):
        likelihood = Likelihood(steps, parameters.model(vector))
        summit = climber.climb(likelihood, vector, axes, effort.enough, _MOVES)
        vector, axes = summit.vector, summit.axes
        if summit.gain < effort.enough and summit.risen < settled:
            break
    return Found(parameters.model(vector), climber, summit, likelihood)
