"""A model as the likelihood sees it: a force or Φ, and the law of the noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._fit.density import stable
from levytab._fit.density.nodes import Extent
from levytab._process.langevin import Langevin
from levytab._process.process import Process

Model = Langevin | Process

# Steps of a difference quotient, as shares of the distance from the data's centre plus their width.
# The longest keeps most digits, and is taken unless a shorter one disagrees with it.
_DIFFERENCES = 1e-3, 1e-5, 1e-7
_AGREEMENT = 1e-6
_STENCIL = np.array([-2.0, -1, 1, 2])
_SLOPE = np.array([1.0, -8, 8, -1]) / 12


class Frame(NamedTuple):
    """What is taken from the data and a first model, and then held while the parameters change."""

    extent: Extent
    usual: float  # the usual time of a step
    difference: float = _DIFFERENCES[0]
    room: Interval = (-math.inf, math.inf)  # beyond it the landscape is not read
    care: float = 1.0  # the share of their usual length that the steps of a flow have


class Dynamics:
    def __init__(self, model: Model, frame: Frame) -> None:
        self.model, self.frame, self.period = model, frame, model.period
        self.curve: Any = model._landscape.curve
        assert model.mu is not None
        self.mu, self.sigma = model.mu, model.sigma
        self.beta, self.diffusion = getattr(model, "beta", 0.0), getattr(model, "diffusion", 0.0)
        if stable.is_gaussian(self.mu) or not self.sigma:
            self.sigma = math.sqrt(self.sigma**2 + self.diffusion)
            self.mu, self.beta, self.diffusion = 2.0, 0.0, 0.0
        self.law = stable.Law(self.mu, self.beta)
        self.power = stable.off_one(self.mu) if self.beta else self.mu
        # A skewed noise drifts. The flow takes the drift of a usual step, and a kick the rest.
        self._lean = self.beta * math.tan(math.pi * self.power / 2) if self.beta else 0.0
        self._speed = self.sigma * frame.usual ** (1 / self.power - 1)
        at_one = 2 / math.pi * self.beta * self.sigma * math.log(frame.usual)
        self.drift = at_one if self.mu == 1 else self._lean * self._speed

    def length(self, x: Array) -> Array:
        """The scale on which a landscape is expected to change at x."""
        centre, width = self.frame.extent[:2]
        return width + (0 if self.period else 1) * np.abs(x - centre)

    def height(self, x: Array) -> Array:
        """U, Φ or the force, as the model was given."""
        return self.curve(x)

    def bare_force(self, x: Array) -> Array:
        """The force of a Langevin equation, or −Φ′."""
        if self.period:
            x = x - self.period * np.floor(x / self.period)
        if math.isfinite(self.frame.room[0]) or math.isfinite(self.frame.room[1]):
            x = np.clip(x, *self.frame.room)
        if self.model._landscape.given == "force":
            return self.height(x)
        step = self.frame.difference * self.length(x)
        return -(self.height(x[..., None] + step[..., None] * _STENCIL) @ _SLOPE) / step

    def force(self, x: Array) -> Array:
        return self.bare_force(x) + self.drift

    def local(self, x: Array) -> tuple[Array, Array, Array]:
        """The force and its first two derivatives."""
        step = self.frame.difference * self.length(x)
        left, force, right = self.force(np.stack([x - step, x, x + step]))
        return force, (right - left) / (2 * step), (right - 2 * force + left) / step**2

    @property
    def powers(self) -> Array:
        """Those of the flow's slope whose integrals over time give the law of a kick."""
        return np.array([self.power, 2, 1] if self.beta or self.diffusion else [self.power])

    def kick(self, totals: Array) -> tuple[Array, Array, Array | None]:
        """From those integrals: a kick's scale, its centre over that, and its `Law`'s share."""
        scale = self.sigma * totals[0] ** (1 / self.power)
        centre = self._lean * (scale - self._speed * totals[-1])
        if not self.diffusion:
            return scale, centre / scale, None
        gaussian = np.sqrt(self.diffusion * totals[1])
        return scale + gaussian, centre / (scale + gaussian), np.log(gaussian / scale)

    def free_kick(self, t: float) -> tuple[Array, Array, Array | None]:
        return self.kick(np.full((self.powers.size, 1), t))


def with_difference(model: Model, frame: Frame, x: Array) -> Frame:
    """With the longest step of a difference quotient that follows the landscape at x."""
    for share in _DIFFERENCES:
        long, short = (
            Dynamics(model, frame._replace(difference=share / k)).local(x)[:2] for k in (1, 3)
        )
        agree = [
            np.abs(a - b) <= slack * (np.abs(a) + np.median(np.abs(a))) + floor
            for a, b, slack, floor in zip(
                long,
                short,
                (_AGREEMENT, _AGREEMENT**0.5),
                (0, _AGREEMENT / frame.usual),
                strict=True,
            )
        ]
        if np.mean(agree[0] & agree[1]) > 0.9:  # the rest may lie at a kink
            return frame._replace(difference=share)
    return frame
