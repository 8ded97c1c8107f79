"""The public description of a Langevin equation."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from levytab import _checks
from levytab._input import formula, functions, potentials
from levytab._input.files import samples as reader
from levytab._input.files.columns import Columns
from levytab._input.files.surface import MayBeSurface
from levytab._input.potentials import Potential
from levytab._process.noise import Noise, check_noise

Given = Literal["potential", "force", "density"]


@dataclass(frozen=True, init=False, eq=False)
class Langevin:
    """A Lévy flight that is driven by a force: dx = −U′(x) dt + sigma dL + √(2 diffusion) dW.

    Unlike a `Process` it has no detailed balance, and its stationary law is not exp(−U).

    Args:
        potential: U as a name, a formula or a function, as for `Process`. U = inf is a hard wall,
            at which the flow and every jump stop.
        mu: the stability index of L, 0 < mu ≤ 2, with E exp(ikL) = exp(−t |k|^mu). With 2 it is
            Brownian motion.
        beta: the skew of L, from −1 to 1, as in SciPy's default form of `levy_stable`.
        period: the force repeats with this period. U may carry a tilt.
        eps2: longer jumps are left out.

    Attributes:
        reading: for samples, an account of what was read, and otherwise "".
    """

    label: str
    mu: float
    sigma: float
    beta: float
    diffusion: float
    period: float | None
    eps2: float
    reading: str
    _given: Given = field(repr=False)  # what `_curve` is; of a density it is −ln
    _curve: Potential = field(repr=False)
    _recipe: Callable[[], "Langevin"] = field(repr=False)  # makes it again from plain arguments

    eps1, dim = 0.0, 1

    def __init__(
        self,
        potential: Any,
        mu: float,
        sigma: float = 1,
        beta: float = 0,
        diffusion: float = 0,
        period: float | None = None,
        eps2: float = math.inf,
    ) -> None:
        if hasattr(potential, "logpdf"):
            _checks.warn(
                "the distribution is taken as U = −ln ρ, and under Lévy noise the stationary law "
                "is then not ρ; for that use Langevin.from_density"
            )
        numbers = mu, sigma, beta, diffusion, period, eps2
        self._fill("potential", potentials.from_anything(potential), *numbers)
        vars(self)["_recipe"] = functools.partial(type(self), potential, *numbers)

    def __reduce__(self) -> tuple[Callable[[], "Langevin"], tuple[()]]:
        return self._recipe, ()

    @classmethod
    def from_force(
        cls,
        force: Callable[..., Any] | str,
        mu: float,
        sigma: float = 1,
        beta: float = 0,
        diffusion: float = 0,
        period: float | None = None,
        eps2: float = math.inf,
    ) -> Self:
        """dx = f(x) dt + noise, for a formula or a function f. Where f is infinite is a wall."""
        return cls._made("force", force, "", mu, sigma, beta, diffusion, period, eps2)

    @classmethod
    def from_density(
        cls,
        density: Any,
        mu: float,
        sigma: float = 1,
        beta: float = 0,
        diffusion: float = 0,
        *,
        eps2: float = math.inf,
    ) -> Self:
        """The equation that settles into `density`: a formula, a function or a SciPy distribution.

        It must be positive and continuous on the whole line, and may have any norm.
        """
        return cls._made("density", density, "", mu, sigma, beta, diffusion, None, eps2)

    @classmethod
    def from_samples(
        cls,
        samples: Any,
        mu: float,
        sigma: float = 1,
        beta: float = 0,
        diffusion: float = 0,
        period: float | None = None,
        eps2: float = math.inf,
        *,
        kind: str,
        columns: Columns = None,
        dataset: int | None = None,
        missing: Literal["forbidden"] | None = None,
    ) -> Self:
        """From samples of the "potential" U or of the "force", as in `Process.from_samples`.

        A hard wall stands at the first and the last sample, unless `period` is given.
        """
        if kind not in ("potential", "force"):
            raise ValueError(f"kind={kind!r} is unknown; choose 'potential' or 'force'")
        period = None if period is None else _checks.positive("period", period)
        try:
            found = reader.read(samples, kind, 1, chosen=columns, dataset=dataset, missing=missing)
        except MayBeSurface as refusal:
            raise ValueError(
                f"{refusal.finding}; a Langevin equation is on the line only, so give it a profile"
            ) from None
        reader.check_periods(found, [period])
        curve = potentials.from_samples(found.places[:, 0], found.values, kind, period, found.label)
        given: Given = "force" if kind == "force" else "potential"
        return cls._made(given, curve, found.reading, mu, sigma, beta, diffusion, period, eps2)

    @classmethod
    def _made(cls, given: Given, source: Any, reading: str, *numbers: Any) -> Self:
        if isinstance(source, Potential):
            curve = source
        elif given == "density":
            curve = potentials.from_density(source)
            curve = replace(curve, label="density " + curve.label.removeprefix("density "))
        elif isinstance(source, str):
            curve = Potential(formula.parse(source), f"force {source.strip()}")
        else:
            name = f"force {functions.name_of(source)}"
            curve = Potential(functions.vectorised(source, "the force"), name)
        model = cls.__new__(cls)
        model._fill(given, curve, *numbers)
        recipe = functools.partial(cls._made, given, source, reading, *numbers)
        vars(model).update(reading=reading, _recipe=recipe)
        return model

    def _fill(self, given: Given, curve: Potential, *numbers: Any) -> None:
        *first, period, eps2 = numbers
        noise = Noise._make(map(_checks.number, Noise._fields, (*first, eps2)))
        check_noise(noise)
        period = None if period is None else _checks.positive("period", period)
        own = {"label": curve.label, "period": period, "reading": ""}
        vars(self).update(noise._asdict() | own, _given=given, _curve=curve)

    @property
    def _noise(self) -> Noise:
        return Noise(self.mu, self.sigma, self.beta, self.diffusion, self.eps2)
