"""Random landscapes and models for the invariances, and the forms in which one can be posed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import levytab as lt
from levytab._checks import Array
from levytab._input import formula

PERIOD = 2.0
LEG = 3 / 16  # in relaxation times; a law is read after whole numbers of these
_LONGEST_JUMP = 2.5  # in a periodic landscape: more than a period, but walkers stay within a few
_SAMPLES_IN_DETAIL = 16  # a cubic through them then misses a slope by about 0.1 %
_SAMPLED = -8.0, 8.0  # a quartic well throws a walker back from beyond here almost at once


class Landscape(NamedTuple):
    """In the variable u, and in units of kT."""

    phi: str
    force: str
    start: float
    width: float  # of the well around the start
    detail: float  # the shortest length over which Φ changes
    bulk: tuple[float, float]  # where the law is compared
    far: tuple[float, float]  # an interval that takes long to leave
    sampled: tuple[float, float] = _SAMPLED  # the ends of its samples
    period: float | None = None

    @property
    def walled(self) -> bool:
        return "inf" in self.phi


def ripples(rng: np.random.Generator) -> Landscape:
    a, k, start, end = rng.uniform([0.3, 3, -1, 1.5], [1.2, 7, 1, 2]).round(2)
    phi, force = f"u^4 / 4 + {a} cos({k} u)", f"-u^3 + {a * k} sin({k} u)"
    return Landscape(phi, force, start, 0.5, 1 / k, (-2, 2), (-math.inf, end))


def core(rng: np.random.Generator) -> Landscape:
    """Lennard-Jones, in a quartic well."""
    e, start, end = rng.uniform([0.5, 1.15, 2.3], [3, 1.4, 2.8]).round(2)
    phi = f"where(u > 0, {4 * e} (u^-12 - u^-6) + (u - 1)^4, inf)"
    force = f"where(u > 0, {4 * e} (12 u^-13 - 6 u^-7) - 4 (u - 1)^3, inf)"
    return Landscape(phi, force, start, 0.25, 0.08, (0.95, 2.2), (-math.inf, end), (0.6, 8))


def deep_wells(rng: np.random.Generator) -> Landscape:
    barrier, tilt, end = rng.uniform([8, -1, 0.3], [25, 1, 0.9]).round(2)
    phi, force = f"{barrier} (u^2 - 1)^2 + {tilt} u", f"{4 * barrier} u (1 - u^2) - {tilt}"
    width = 1 / math.sqrt(8 * barrier)
    return Landscape(phi, force, -0.95, width, width, (-1.3, 1.3), (-math.inf, end))


def narrow_well(rng: np.random.Generator) -> Landscape:
    depth, place, width, start = rng.uniform([2, -1, 0.03, -1], [4, 1, 0.1, 1]).round(3)
    dip = f"{depth} exp(-((u - {place}) / {width})^2 / 2)"
    phi, force = f"u^4 / 4 - {dip}", f"-u^3 - (u - {place}) / {width}^2 * {dip}"
    return Landscape(phi, force, start, 0.5, width, (-2, 2), (-2, math.inf))


def lattice(rng: np.random.Generator, tilt: float = 0) -> Landscape:
    a, b, start = rng.uniform([0.3, -0.4, -3], [1.2, 0.4, 3]).round(2)
    phi = f"{a} cos(pi u) + {b} sin(2pi u) - {tilt} u"
    force = f"{a} pi sin(pi u) - {2 * b} pi cos(2pi u) + {tilt}"
    bulk, far = (start - 3, start + 3), (start - 2.6, start + 3.2)
    return Landscape(phi, force, start, 0.5, 0.15, bulk, far, (0, PERIOD), PERIOD)


def tilted_lattice(rng: np.random.Generator) -> Landscape:
    return lattice(rng, round(rng.uniform(0.3, 1.5), 2))


LANDSCAPES = ripples, core, deep_wells, narrow_well, lattice, tilted_lattice


@dataclass(frozen=True)
class Case:
    """One physical problem, and how it is posed: in x = origin + length u, and in which form."""

    name: str
    landscape: Landscape
    mu: float
    eps2: float
    origin: float = 0.0
    length: float = 1.0  # a negative one mirrors
    hurry: float = 1.0  # how much faster time runs, for a model that leaves this free
    form: Literal["potential", "force", "samples"] = "potential"
    unrolled: bool = False  # the model is not told the period
    pace: float = 1.0  # of a drive, a switch or a reset, times the time of relaxation
    cycle: float | None = None  # in relaxation times, of the variable `phase` of the landscape
    until: float | None = None  # in its place, also in relaxation times
    drive: Callable[["Case"], Any] | None = None  # one of `invariance_drives`

    def posed(self) -> Any:
        return self.drive(self) if self.drive else self.model()

    def hurried(self, factor: float) -> "Case":
        """Its model has every rate times the factor."""
        raise NotImplementedError

    def model(self) -> lt.Process | lt.Langevin:
        raise NotImplementedError

    @property
    def time(self) -> float:
        """About how long the well around the start takes to relax."""
        raise NotImplementedError

    @property
    def coarsen(self) -> Literal["auto"] | None:
        return None

    @property
    def settles(self) -> bool:
        """Whether it has a stationary law and a discrete spectrum."""
        return True

    def x(self, u: ArrayLike) -> Array:
        return self.origin + self.length * np.asarray(u)

    def interval(self, ends: ArrayLike) -> tuple[float, float]:
        low, high = np.sort(self.x(ends))
        return float(low), float(high)

    def in_x(self, text: str) -> str:
        if self.cycle:
            text = text.replace("phase", f"{2 * math.pi / (self.cycle * self.time)} t")
        return text.replace("u", f"((x - {self.origin}) / {self.length})")

    def _lengths(self) -> dict[str, Any]:
        period = None if self.unrolled else self.landscape.period
        spans = {"cycle": self.cycle, "until": self.until}
        return {
            "eps2": self.eps2 * abs(self.length),
            "period": period and period * abs(self.length),
        } | {name: span * self.time for name, span in spans.items() if span}

    def _samples(self, energy: float) -> tuple[Array, Array]:
        (low, high), spacing = self.landscape.sampled, self.landscape.detail / _SAMPLES_IN_DETAIL
        x = np.sort(self.x(np.linspace(low, high, math.ceil((high - low) / spacing))))
        return x, energy * formula.parse(self.in_x(self.landscape.phi))(x)


@dataclass(frozen=True, kw_only=True)
class ProcessCase(Case):
    eps1: float
    sigma: float = 1.0

    @classmethod
    def drawn(cls, name: str, landscape: Landscape, rng: np.random.Generator) -> "ProcessCase":
        """With the true noise, or with cut-offs."""
        mu, true = round(rng.uniform(0.6, 1.8), 2), rng.random() < 0.5
        eps2 = math.inf if true and not landscape.period else _LONGEST_JUMP
        return cls(name, landscape, mu, eps2, eps1=0 if true else landscape.width / 20)

    def hurried(self, factor: float) -> "ProcessCase":
        return replace(self, sigma=self.sigma * factor ** (1 / self.mu))

    def model(self) -> lt.Process:
        lengths: dict[str, Any] = self._lengths() | {"sigma": self.sigma}
        lengths["eps1"] = self.eps1 * abs(self.length)
        if self.form == "samples":
            return lt.Process.from_samples(self._samples(1), self.mu, kind="potential", **lengths)
        return lt.Process(self.in_x(self.landscape.phi), self.mu, **lengths)

    @property
    def time(self) -> float:
        return abs(self.landscape.width * self.length) ** self.mu

    @property
    def coarsen(self) -> Literal["auto"] | None:
        return None if self.eps1 else "auto"

    @property
    def settles(self) -> bool:
        return self.landscape.period is None  # on a lattice its law is of x, which spreads for ever


@dataclass(frozen=True, kw_only=True)
class LangevinCase(Case):
    sigma: float
    beta: float
    diffusion: float

    @classmethod
    def drawn(cls, name: str, landscape: Landscape, rng: np.random.Generator) -> "LangevinCase":
        """The noise spreads over the well's width in about the well's time of relaxation."""
        # SciPy's skew has a drift that grows without limit near mu = 1.
        mu = float(rng.choice([0.8, 1.2, 1.5, 1.8, 2, 2]))
        sigma = round((rng.uniform(0.7, 1.2) * landscape.width ** (mu - 2)) ** (1 / mu), 3)
        beta = round(rng.uniform(-0.6, 0.6), 2) * (rng.random() < 0.4 and mu < 2)
        diffusion = round(rng.uniform(0.05, 0.3), 2) * (rng.random() < 0.3)
        eps2 = _LONGEST_JUMP if landscape.period and mu < 2 else math.inf
        return cls(name, landscape, mu, eps2, sigma=sigma, beta=beta, diffusion=diffusion)

    def hurried(self, factor: float) -> "LangevinCase":
        return replace(self, hurry=self.hurry * factor)

    def model(self) -> lt.Langevin:
        energy, numbers = self.length**2 * self.hurry, self._lengths()
        numbers["sigma"] = self.sigma * abs(self.length) * self.hurry ** (1 / self.mu)
        numbers["beta"] = self.beta * math.copysign(1, self.length)
        numbers["diffusion"] = self.diffusion * energy
        if self.form == "samples":
            samples = self._samples(energy)
            return lt.Langevin.from_samples(samples, self.mu, kind="potential", **numbers)
        if self.form == "force":
            force = f"{energy / self.length} ({self.in_x(self.landscape.force)})"
            return lt.Langevin.from_force(force, self.mu, **numbers)
        return lt.Langevin(f"{energy} ({self.in_x(self.landscape.phi)})", self.mu, **numbers)

    @property
    def time(self) -> float:
        return self.landscape.width**2 / self.hurry


MODELS: dict[str, Callable[[str, Landscape, np.random.Generator], Case]] = {
    "Process": ProcessCase.drawn,
    "Langevin": LangevinCase.drawn,
}


def case_of(seed: int) -> Case:
    """Successive seeds go through each model in each landscape."""
    rng, model = np.random.default_rng(seed), list(MODELS)[seed % len(MODELS)]
    draw = LANDSCAPES[seed // len(MODELS) % len(LANDSCAPES)]
    case = MODELS[model](f"{model}, {draw.__name__}", draw(rng), rng)
    return replace(case, pace=float(f"{10 ** rng.uniform(-2, 2):.2g}"))
