"""The public description of a Langevin equation."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from levytab import _checks
from levytab._input.files import samples as reader
from levytab._input.files.columns import Columns
from levytab._input.files.surface import MayBeSurface
from levytab._input.landscape import Given, GivenLandscape, checked_period
from levytab._input.potentials import Potential
from levytab._process.model import Model
from levytab._process.noise import Noise, check_noise


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Langevin(Model[Noise]):
    """A Lévy flight that is driven by a force: dx = −U′(x) dt + sigma dL + √(2 diffusion) dW.

    Unlike a `Process` it has no detailed balance, and its stationary law is not exp(−U).

    Args:
        potential: U as a name, a formula or a function, as for `Process`. U = inf is a hard wall,
            at which the flow and every jump stop.
        mu: the stability index of L, 0 < mu ≤ 2, with E exp(ikL) = exp(−t |k|^mu). With 2 it is
            Brownian motion.
        sigma: the strength of L. A free flight spreads over about sigma t^(1/mu) in the time t.
            It may be 0 if `diffusion` is not.
        beta: the skew of L, from −1 to 1, as in SciPy's default form of `levy_stable`.
        diffusion: the diffusion coefficient of a Gaussian part, whose variance is 2 diffusion t.
        period: the force repeats with this period. U may carry a tilt.
        eps2: longer jumps are left out.
        params: named numbers, such as {"a": 1}. A formula uses them by name, and a function gets
            them as keywords.
        cycle: the landscape is a formula or a function of x and t, and repeats after this time.
            It may be a formula of the parameters, such as "2pi/w".
        until: in place of `cycle`, the last time of a landscape that does not repeat.
    """

    _SHOWN = "label", "mu", "sigma", "beta", "diffusion", "period", "eps2", "reading"

    eps1 = 0.0

    def __init__(
        self,
        potential: Any,
        mu: float,
        sigma: float = 1,
        beta: float = 0,
        diffusion: float = 0,
        period: float | None = None,
        eps2: float = math.inf,
        *,
        params: Mapping[str, float] | None = None,
        cycle: float | str | None = None,
        until: float | None = None,
    ) -> None:
        if hasattr(potential, "logpdf"):
            _checks.warn(
                "the distribution is taken as U = −ln ρ, and under Lévy noise the stationary law "
                "is then not ρ; for that use Langevin.from_density"
            )
        numbers = mu, sigma, beta, diffusion, period, eps2
        super().__init__(*_parts("potential", potential, "", numbers, params, cycle, until))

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
        *,
        params: Mapping[str, float] | None = None,
        cycle: float | str | None = None,
        until: float | None = None,
    ) -> Self:
        """dx = f(x) dt + noise, for a formula or a function f. Where f is infinite is a wall."""
        numbers = mu, sigma, beta, diffusion, period, eps2
        return cls._of(*_parts("force", force, "", numbers, params, cycle, until))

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
        params: Mapping[str, float] | None = None,
    ) -> Self:
        """The equation that settles into `density`: a formula, a function or a SciPy distribution.

        It must be positive and continuous on the whole line, and may have any norm.
        """
        return cls._made(
            "density", density, "", mu, sigma, beta, diffusion, None, eps2, params=params
        )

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
        missing: Literal["forbidden", "skip"] | None = None,
    ) -> Self:
        """From samples of the "potential" U, its "gradient" U′ or the "force" −U′.

        The options are those of `Process.from_samples`.
        A hard wall stands at the first and the last sample, unless `period` is given.
        """
        if kind not in ("potential", "gradient", "force"):
            raise ValueError(f"kind={kind!r} is unknown; choose 'potential', 'gradient' or 'force'")
        period = checked_period(period, 1)
        try:
            found = reader.read(
                samples, kind, 1, chosen=columns, dataset=dataset, missing=missing, period=period
            )
        except MayBeSurface as refusal:
            raise ValueError(
                f"{refusal.finding}; a Langevin equation is on the line only, so give it a profile"
            ) from None
        given: Given = "potential" if kind == "potential" else "force"
        return cls._made(given, found, found.reading, mu, sigma, beta, diffusion, period, eps2)

    @classmethod
    def _made(
        cls, given: Given, source: Any, reading: str, *numbers: Any, params: Any = None
    ) -> Self:
        """Pickles of earlier releases call this too."""
        return cls._of(*_parts(given, source, reading, numbers, params))

    @property
    def label(self) -> str:
        label = self._landscape.curve.label
        return "density " + label.removeprefix("density ") if self._given == "density" else label

    @property
    def mu(self) -> float:
        return self._noise.mu

    @property
    def sigma(self) -> float:
        return self._noise.sigma

    @property
    def beta(self) -> float:
        return self._noise.beta

    @property
    def diffusion(self) -> float:
        return self._noise.diffusion

    @property
    def eps2(self) -> float:
        return self._noise.eps2

    @property
    def _given(self) -> Given:
        """What `_curve` is. Of a density it is −ln."""
        return self._landscape.given

    @property
    def _curve(self) -> Potential:
        curve = self._still_curve
        assert isinstance(curve, Potential)
        return curve

    def _replaceable(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return Noise._fields, () if self._given == "density" else ("period",)

    def _noise_with(self, changes: dict[str, Any]) -> Noise:
        return _checked(self._noise._replace(**changes))


def _parts(
    given: Given,
    source: Any,
    reading: str,
    numbers: tuple[Any, ...],
    params: Any,
    cycle: float | str | None = None,
    until: float | None = None,
) -> tuple[GivenLandscape, Noise]:
    mu, sigma, beta, diffusion, period, eps2 = numbers
    landscape = GivenLandscape(
        source, given, 1, period, params, reading=reading, cycle=cycle, until=until
    )
    return landscape, _checked(Noise(mu, sigma, beta, diffusion, eps2))


def _checked(given: Noise) -> Noise:
    noise = Noise._make(map(_checks.number, Noise._fields, given))
    check_noise(noise)
    return noise
