"""The public description of a jump process."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._input.files import samples as reader
from levytab._input.files.columns import Columns
from levytab._input.formula import NEEDS_A_SPAN
from levytab._input.landscape import (
    GivenLandscape,
    GivenRates,
    checked_dim,
    checked_period,
    no_temperature,
)
from levytab._input.potentials import Potential
from levytab._input.surfaces import Surface
from levytab._process.langevin import Langevin
from levytab._process.model import Model, not_plain


class _Default(float):
    """A cut-off that the user has not chosen."""


EPS1, EPS2 = _Default(1e-3), _Default(1)  # the paper's
_SIGMAS = 1e-30, 1e30  # as for a Langevin equation; rates then stay far from overflow
Coarsen = float | Literal["auto"] | None


class Jumps(NamedTuple):
    """The noise of a `Process`. A cut-off that was left out is still a `_Default`."""

    mu: float | None  # None if the rates are the user's own, which then have a sigma of 1
    sigma: float
    eps1: float
    eps2: float


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Process(Model[Jumps]):
    """A Lévy flight in the potential Φ, which settles into ρ* ∝ exp(−Φ).

    A walker at x jumps to x + z at the rate C_mu exp[(Φ(x) − Φ(x+z)) / 2] / |z|^(1+mu), for
    eps1 ≤ |z| ≤ eps2 (Żaba, Garbaczewski and Stephanovich, Physica A 392 (2013) 3485).

    Args:
        potential: Φ as a name ("gaussian", "quadratic-cauchy", "cauchy", "locally-periodic",
            "free"), a formula such as "x^4 - 2x^2", or a function. Φ = inf is a hard wall.
            A continuous SciPy distribution or a kernel density estimate stands for the target ρ*.
            Φ is an energy over kT.
        mu: the stability index, 0 < mu < 2.
        eps1: the shortest jump. With 0, a table needs `build(..., coarsen="auto")` or a δ.
        eps2: the longest jump; may be inf.
        sigma: the strength of the noise, which multiplies every rate by sigma^mu. That only
            rescales time. A free flight without cut-offs is then sigma L, as in `Langevin`.
        period: the rates repeat with this period on the whole line. Φ may carry a tilt.
        kT: `potential` is an energy in the unit of this, and Φ is the energy divided by it.
        dim: 2 for the plane. Φ is then a formula or a function of x and y, the rate goes as
            1 / |z|^(2+mu), and `period` is one for both axes or a pair, with None for no period.
        params: named numbers, such as {"a": 1}. A formula uses them by name, and a function gets
            them as keywords.
        cycle: the landscape is a formula or a function of x and t, and repeats after this time.
            It may be a formula of the parameters, such as "2pi/w".
        until: in place of `cycle`, the last time of a landscape that does not repeat.
    """

    _SHOWN = "label", "mu", "sigma", "eps1", "eps2", "period", "dim", "reading"

    def __init__(
        self,
        potential: Any,
        mu: float,
        eps1: float = EPS1,
        eps2: float = EPS2,
        *,
        sigma: float = 1,
        period: Any = None,
        kT: float | None = None,
        dim: int = 1,
        params: Mapping[str, float] | None = None,
        cycle: float | str | None = None,
        until: float | None = None,
    ) -> None:
        jumps = _jumps(_index(mu), sigma, eps1, eps2)
        landscape = _landscape(potential, "potential", dim, period, params, (cycle, until), kT)
        super().__init__(landscape, jumps)

    @classmethod
    def from_density(
        cls,
        density: Any,
        mu: float,
        eps1: float = EPS1,
        eps2: float = EPS2,
        *,
        sigma: float = 1,
        period: Any = None,
        dim: int = 1,
        params: Mapping[str, float] | None = None,
        cycle: float | str | None = None,
        until: float | None = None,
    ) -> Self:
        """The process that settles into `density`: a function or a formula, at any norm."""
        jumps = _jumps(_index(mu), sigma, eps1, eps2)
        return cls._of(_landscape(density, "density", dim, period, params, (cycle, until)), jumps)

    @classmethod
    def from_samples(
        cls,
        samples: Any,
        mu: float,
        eps1: float = EPS1,
        eps2: float = EPS2,
        *,
        kind: str,
        sigma: float = 1,
        period: Any = None,
        kT: float | None = None,
        columns: Columns = None,
        dataset: int | None = None,
        dim: int = 1,
        missing: Literal["forbidden", "skip"] | None = None,
        indexing: Literal["ij", "xy"] | None = None,
        axes: Sequence[ArrayLike] | None = None,
    ) -> Self:
        """The process on a sampled landscape. Its `reading` says what was read.

        Args:
            samples: the path of a file (text, .npy, .npz or .xpm, also in gzip), a data frame, a
                DataArray, a pair of arrays (x, values), or an array with a row for each sample.
            kind: "potential" if the values are Φ, or an energy with `kT`; "density" if they are ρ*.
                On the line also "gradient" for the slope of that energy, or "force" for minus it.
            columns: those of x and of the values, by index from 0 or by name in the header.
            dataset: which one to take, counted from 0, if there are several.
            dim: 2 for samples on a grid in the plane. Rows then have x, y and the value, and
                arrays may be (x, y, values) with values[i, j] at x[i] and y[j].
            missing: "forbidden" keeps walkers out of empty, NaN and absent cells, which are
                otherwise refused, and "skip" interpolates across them on the line. Both also
                cover the bins that a known program marks as empty. Masked cells are forbidden.
            indexing: "xy" if the rows of a matrix are y, as Matplotlib's contour takes them.
                By default they are x, which is "ij".
            axes: (x, y) of a matrix that has none; each is all coordinates, or the first and last.

        Φ is a shape-preserving cubic between samples. A hard wall stands at the first and the
        last sample, unless `period` is given: then they span one period, with or without its end.
        """
        if kind not in ("potential", "density", "gradient", "force"):
            raise ValueError(
                f"kind={kind!r} is unknown; choose 'potential', 'density', 'gradient' or 'force'"
            )
        if kind == "density" and kT is not None:
            raise no_temperature()
        period = checked_period(period, checked_dim(dim))
        found = reader.read(
            samples,
            kind,
            int(dim),
            chosen=columns,
            dataset=dataset,
            missing=missing,
            indexing=indexing,
            axes=axes,
            period=period if dim == 1 else None,
        )
        if kind in ("gradient", "force"):
            found, kind = reader.integrated(found, period), "potential"
        return cls._sampled(found, kind, mu, eps1, eps2, period, kT, sigma)

    @classmethod
    def _sampled(
        cls,
        found: reader.Samples,
        kind: Any,
        mu: float,
        eps1: float,
        eps2: float,
        period: Any,
        kT: float | None,
        sigma: float = 1,
    ) -> Self:
        dim = found.places.shape[1]
        landscape = GivenLandscape(found, kind, dim, period, kT=kT, reading=found.reading)
        return cls._of(landscape, _jumps(_index(mu), sigma, eps1, eps2))

    @classmethod
    def from_rates(
        cls,
        w: Callable[..., Any] | str,
        eps1: float = EPS1,
        eps2: float = EPS2,
        *,
        period: Any = None,
        dim: int = 1,
        params: Mapping[str, float] | None = None,
        cycle: float | str | None = None,
        until: float | None = None,
    ) -> Self:
        """The process with any rate density `w(x, z)` for jumps from x to x + z.

        `w` is a function or a formula in x and z. It need not obey detailed balance.

        With eps1=0, short jumps that are skewed and go as |z|^(−1−mu) with mu ≥ 1 have an infinite
        drift. It is compensated, so that a pure power law gives the stable law in SciPy's
        default form: with a mean of 0 for mu > 1, and without the drift of |z| < 1 for mu = 1.
        """
        if checked_dim(dim) == 2:
            raise ValueError("a process given by rates exists only on the line; give a potential")
        landscape = _landscape(w, "rates", 1, period, params, (cycle, until))
        return cls._of(landscape, _jumps(None, 1, eps1, eps2))

    @property
    def mu(self) -> float | None:
        """None if the process is given by its rates."""
        return self._noise.mu

    @property
    def sigma(self) -> float:
        return self._noise.sigma

    @property
    def _pace(self) -> float:
        """The factor that sigma puts on every rate."""
        return 1.0 if self.mu is None else float(self.sigma**self.mu)

    @property
    def eps1(self) -> float:
        return float(self._noise.eps1)

    @property
    def eps2(self) -> float:
        return float(self._noise.eps2)

    @property
    def _defaults(self) -> tuple[bool, bool]:
        """Whether eps1 and eps2 were left out."""
        return isinstance(self._noise.eps1, _Default), isinstance(self._noise.eps2, _Default)

    @property
    def _phi(self) -> Potential | None:
        curve = self._still_curve
        return curve if isinstance(curve, Potential) else None

    @property
    def _surface(self) -> Surface | None:
        curve = self._still_curve
        return curve if isinstance(curve, Surface) else None

    @property
    def _w(self) -> Callable[[Array, Array], Array] | None:
        curve = self._still_curve
        return curve.function if isinstance(curve, GivenRates) else None

    def _replaceable(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        if self.mu is None:
            return ("eps1", "eps2"), ("period",)
        return Jumps._fields, ("period", "kT")

    def _noise_with(self, changes: dict[str, Any]) -> Jumps:
        mu, *others = self._noise._replace(**changes)
        return _jumps(None if self.mu is None else _index(mu), *others)


def _index(mu: Any) -> float:
    index = _checks.number("mu", mu)
    if not 0 < index < 2:
        raise ValueError(f"mu={index:g} is out of range; choose 0 < mu < 2")
    return index


def _jumps(mu: float | None, sigma: float, eps1: float, eps2: float) -> Jumps:
    sigma, (least, most) = _checks.number("sigma", sigma), _SIGMAS
    if not least < sigma < most:
        raise ValueError(f"sigma={sigma:g} is out of range; choose {least:g} < sigma < {most:g}")
    eps1 = eps1 if isinstance(eps1, _Default) else _checks.number("eps1", eps1)
    eps2 = eps2 if isinstance(eps2, _Default) else _checks.number("eps2", eps2)
    if not 0 <= eps1 < eps2 <= math.inf:
        raise ValueError(
            f"eps1={eps1:g} and eps2={eps2:g} are out of range; choose 0 <= eps1 < eps2"
        )
    return Jumps(mu, sigma, eps1, eps2)


def _landscape(
    source: Any,
    given: Any,
    dim: int,
    period: Any,
    params: Any,
    span: tuple[Any, Any],
    kT: float | None = None,
) -> GivenLandscape:
    """What only makes sense in the plane is refused on the line with that advice."""
    dim = checked_dim(dim)
    period = checked_period(period, dim)
    try:
        return GivenLandscape(
            source, given, dim, period, params, kT, quick=True, cycle=span[0], until=span[1]
        )
    except (ValueError, TypeError) as error:
        planar, kind = None, type(error)
        timed = span != (None, None) or NEEDS_A_SPAN in str(error)
        if dim == 1 and given != "rates" and not timed:
            with contextlib.suppress(ValueError, TypeError):
                planar = GivenLandscape(source, given, 2, None, params, kT)
        if planar is None:
            raise
    other = ", or give its second argument in params" * callable(source)
    raise kind(f"{source!r:.60} is a landscape in x and y, but dim is 1; give dim=2{other}")


def check_process(process: Process | Langevin) -> None:
    if hasattr(process, "cycle") and not isinstance(process, Model):
        raise not_plain(f"a {type(process).__name__}")
    if not isinstance(process, Process | Langevin):
        raise TypeError(
            f"process is a {type(process).__name__}; give a Process or a Langevin, as in "
            "Process('gaussian', mu=1)"
        )


def check_coarsen(process: Process | Langevin, coarsen: Coarsen) -> Coarsen:
    if isinstance(coarsen, str) and coarsen != "auto":
        raise ValueError(f"coarsen={coarsen!r} is unknown; give a length, 'auto' or None")
    if coarsen is None or isinstance(coarsen, str):
        return coarsen
    coarsen = _checks.positive("coarsen", coarsen)
    if not process.eps1 < coarsen < process.eps2:
        raise ValueError(
            f"coarsen={coarsen:g} is out of range; choose it between eps1={process.eps1:g} "
            f"and eps2={process.eps2:g}"
        )
    return coarsen


def own_delta(model: Langevin, coarsen: Coarsen) -> float | None:
    """A δ that the user has chosen. Without one the law is that of the true noise."""
    delta = check_coarsen(model, coarsen)
    return None if isinstance(delta, str) else delta
