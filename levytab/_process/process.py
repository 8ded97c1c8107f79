"""The public description of a jump process."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._input import formula, functions, potentials, surfaces
from levytab._input.files import samples as reader
from levytab._input.files.columns import Columns
from levytab._process.langevin import Langevin


class _Default(float):
    """A cut-off that the user has not chosen."""


EPS1, EPS2 = _Default(1e-3), _Default(1)  # the paper's
Coarsen = float | Literal["auto"] | None


@dataclass(frozen=True, init=False, eq=False)
class Process:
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
        period: the rates repeat with this period on the whole line. Φ may carry a tilt.
        kT: `potential` is an energy in the unit of this, and Φ is the energy divided by it.
        dim: 2 for the plane. Φ is then a formula or a function of x and y, the rate goes as
            1 / |z|^(2+mu), and `period` is one for both axes or a pair, with None for no period.

    Attributes:
        reading: for samples, an account of what was read, and otherwise "".
    """

    label: str
    mu: float | None
    eps1: float
    eps2: float
    period: Any  # None, a length, or in the plane a pair
    dim: int
    reading: str
    _recipe: Callable[[], "Process"] = field(repr=False)  # makes it again from plain arguments
    _surface: surfaces.Surface | None = field(repr=False)
    _defaults: tuple[bool, bool] = field(repr=False)  # whether eps1 and eps2 were left out
    _phi: potentials.Potential | None = field(repr=False)
    _w: Callable[[Array, Array], Array] | None = field(repr=False)

    def __init__(
        self,
        potential: Any,
        mu: float,
        eps1: float = EPS1,
        eps2: float = EPS2,
        *,
        period: Any = None,
        kT: float | None = None,
        dim: int = 1,
    ) -> None:
        mu = _checks.number("mu", mu)
        if not 0 < mu < 2:
            raise ValueError(f"mu={mu:g} is out of range; choose 0 < mu < 2")
        period = _period(period, dim)
        phi: potentials.Potential | surfaces.Surface
        phi = (
            surfaces.from_anything(potential)
            if dim == 2
            else _on_the_line(potential, potentials.from_anything, surfaces.from_anything).quick(
                period
            )
        )
        if kT is not None:
            if hasattr(potential, "logpdf"):
                raise _no_temperature()
            phi = phi.over(_checks.positive("kT", kT))
        own: dict[str, Any] = {"dim": 2, "_surface": phi} if dim == 2 else {"_phi": phi}
        self._fill(eps1, eps2, period, label=phi.label, mu=mu, **own)
        self._made_by(type(self), potential, mu, eps1, eps2, period=period, kT=kT, dim=dim)

    def __reduce__(self) -> tuple[Callable[[], "Process"], tuple[()], dict[str, object]]:
        return self._recipe, (), {"_defaults": self._defaults}

    def _made_by(self, make: Callable[..., "Process"], *given: object, **named: object) -> Self:
        vars(self)["_recipe"] = functools.partial(make, *given, **named)
        return self

    @classmethod
    def from_density(
        cls,
        density: Any,
        mu: float,
        eps1: float = EPS1,
        eps2: float = EPS2,
        *,
        period: Any = None,
        dim: int = 1,
    ) -> Self:
        """The process that settles into `density`: a function or a formula, at any norm."""
        phi = (
            surfaces.from_density(density)
            if _is_planar(dim)
            else _on_the_line(density, potentials.from_density, surfaces.from_density)
        )
        process = cls(phi, mu, eps1, eps2, period=period, dim=dim)
        return process._made_by(cls.from_density, density, mu, eps1, eps2, period=period, dim=dim)

    @classmethod
    def from_samples(
        cls,
        samples: Any,
        mu: float,
        eps1: float = EPS1,
        eps2: float = EPS2,
        *,
        kind: str,
        period: Any = None,
        kT: float | None = None,
        columns: Columns = None,
        dataset: int | None = None,
        dim: int = 1,
        missing: Literal["forbidden"] | None = None,
        indexing: Literal["ij", "xy"] = "ij",
        axes: Sequence[ArrayLike] | None = None,
    ) -> Self:
        """The process on a sampled landscape. Its `reading` says what was read.

        Args:
            samples: the path of a file (text, .npy, .npz or .xpm, also in gzip), a data frame, a
                DataArray, a pair of arrays (x, values), or an array with a row for each sample.
            kind: "potential" if the values are Φ, or an energy with `kT`; "density" if they are ρ*.
            columns: those of x and of the values, by index from 0 or by name in the header.
            dataset: which one to take, counted from 0, if there are several.
            dim: 2 for samples on a grid in the plane. Rows then have x, y and the value, and
                arrays may be (x, y, values) with values[i, j] at x[i] and y[j].
            missing: "forbidden" keeps walkers out of empty, NaN and absent cells, which are
                otherwise refused. Masked cells are always forbidden.
            indexing: "xy" if the rows of a matrix are y, as Matplotlib's contour takes them.
            axes: (x, y) of a matrix that has none; each is all coordinates, or the first and last.

        Φ is a shape-preserving cubic between samples. A hard wall stands at the first and the
        last sample, unless `period` is given: then they span one period, with or without its end.
        """
        if kind not in ("potential", "density"):
            raise ValueError(f"kind={kind!r} is unknown; choose 'potential' or 'density'")
        if kind == "density" and kT is not None:
            raise _no_temperature()
        period = _period(period, dim)
        found = reader.read(
            samples,
            kind,
            int(dim),
            chosen=columns,
            dataset=dataset,
            missing=missing,
            indexing=indexing,
            axes=axes,
        )
        reader.check_periods(found, period if isinstance(period, tuple) else [period] * int(dim))
        return cls._sampled(found, kind, mu, eps1, eps2, period, kT)

    @classmethod
    def _sampled(
        cls,
        found: reader.Samples,
        kind: str,
        mu: float,
        eps1: float,
        eps2: float,
        period: Any,
        kT: float | None,
    ) -> Self:
        places, values, label, dim = found.places, found.values, found.label, found.places.shape[1]
        phi: potentials.Potential | surfaces.Surface
        if dim == 2:
            phi = surfaces.from_samples(places, values, kind, period or (None, None), label)
        else:
            phi = potentials.from_samples(places[:, 0], values, kind, period, label)
        process = cls(phi, mu, eps1, eps2, period=period, kT=kT, dim=dim)
        vars(process)["reading"] = found.reading
        return process._made_by(cls._sampled, found, kind, mu, eps1, eps2, period, kT)

    @classmethod
    def from_rates(
        cls,
        w: Callable[..., Any] | str,
        eps1: float = EPS1,
        eps2: float = EPS2,
        *,
        period: Any = None,
        dim: int = 1,
    ) -> Self:
        """The process with any rate density `w(x, z)` for jumps from x to x + z.

        `w` is a function or a formula in x and z. It need not obey detailed balance.

        With eps1=0, short jumps that are skewed and go as |z|^(−1−mu) with mu ≥ 1 have an infinite
        drift. It is compensated, so that a pure power law gives the stable law in SciPy's
        default form: with a mean of 0 for mu > 1, and without the drift of |z| < 1 for mu = 1.
        """
        if _is_planar(dim):
            raise ValueError("a process given by rates exists only on the line; give a potential")
        process, period = cls.__new__(cls), _period(period, dim)
        rate: Callable[..., Array]
        if isinstance(w, str):
            rate, label = formula.parse(w, ("x", "z")), f"rates {w}"
        else:
            rate, label = functions.vectorised(w, "w", "xz"), f"rates {functions.name_of(w)}"
        process._fill(eps1, eps2, period, label=label, mu=None, _w=rate)
        return process._made_by(cls.from_rates, w, eps1, eps2, period=period)

    def _fill(self, eps1: float, eps2: float, period: float | None, **fields: Any) -> None:
        fields["_defaults"] = eps1 is EPS1, eps2 is EPS2
        eps1, eps2 = _checks.number("eps1", eps1), _checks.number("eps2", eps2)
        if not 0 <= eps1 < eps2 <= math.inf:
            raise ValueError(
                f"eps1={eps1:g} and eps2={eps2:g} are out of range; choose 0 <= eps1 < eps2"
            )
        line = {"dim": 1, "reading": "", "_surface": None, "_phi": None, "_w": None}
        vars(self).update(line | fields, eps1=eps1, eps2=eps2, period=period)


def _on_the_line(
    source: object,
    on_line: Callable[[object], potentials.Potential],
    in_plane: Callable[[object], object],
) -> potentials.Potential:
    """What only makes sense in the plane is refused with that advice."""
    try:
        return on_line(source)
    except (ValueError, TypeError) as error:
        planar, kind = None, type(error)
        with contextlib.suppress(ValueError, TypeError):
            planar = in_plane(source)
        if planar is None:
            raise
    raise kind(f"{source!r:.60} is a landscape in x and y, but dim is 1; give dim=2")


def _no_temperature() -> ValueError:
    return ValueError("kT divides an energy, but a density has none; leave kT out")


def _is_planar(dim: int) -> bool:
    if _checks.count("dim", dim) > 2:
        raise ValueError(f"dim={dim} is out of range; choose 1 for the line or 2 for the plane")
    return dim == 2


def _period(period: Any, dim: int) -> Any:
    if not _is_planar(dim) or period is None:
        return None if period is None else _checks.positive("period", period)
    pair = tuple(period) if hasattr(period, "__len__") else (period, period)
    if len(pair) != 2:
        raise ValueError(f"period={period!r:.60} is no pair; give one for x and one for y, or None")
    pair = tuple(_period(length, 1) for length in pair)
    return pair if any(pair) else None


def check_process(process: Process | Langevin) -> None:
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
