"""From the command line's source and options to a process or a table."""

import contextlib
import math
import os
import re
import zipfile
from argparse import Namespace
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

import levytab as lt
from levytab import _checks
from levytab._cli import driving
from levytab._errors import BadStart
from levytab._input.potentials import NAMED
from levytab._kinds.of import kind_of
from levytab._load import load_kind
from levytab._process.resetting import is_plain
from levytab._survey import outline

T = TypeVar("T")
Model = TypeVar("Model", lt.Process, lt.Langevin)
Source = lt.Table | lt.Process | lt.Langevin

_FILE_OPTIONS = ("columns", "dataset", "missing", "axes", "indexing")
_SLOPES = ("force", "gradient")
_NOISE_OPTIONS = ("beta", "diffusion")
_BUILD_OPTIONS = (
    "kind",
    "dim",
    "kT",
    *_FILE_OPTIONS,
    "mu",
    "sigma",
    "param",
    "eps1",
    "eps2",
    "period",
    "domain",
    "coarsen",
    "tol",
    "no_cut_offs",
    "langevin",
    *_NOISE_OPTIONS,
    *driving.OPTIONS,
)


def given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _is_file(source: str) -> bool:
    """Also a missing one, if its name ends in a suffix, as no formula does."""
    return source not in NAMED and (
        os.path.isfile(source)
        or bool(re.search(r"(?<!\bnp)(?<!numpy)(?<!math)\.[a-z]{2}\w*$", source, re.I))
    )


def _is_table(source: str) -> bool:
    """Any .npz but one that holds a user's own arrays."""
    if not _is_file(source):
        return False
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(source) as archive:
        return "format.npy" in archive.namelist()
    with open(source, "rb") as file:
        return source.lower().endswith(".npz") or file.read(4) == b"PK\x03\x04"


def table(options: Namespace) -> lt.Table:
    if not _is_table(options.source):
        return build(options)
    stored, unused = load_kind(options.source, "table"), given(options, *_BUILD_OPTIONS)
    if unused.get("dim") == stored.dim:
        del unused["dim"]
    if unused:
        raise ValueError(
            f"--{next(iter(unused)).replace('_', '-')} cannot change the stored table "
            f"{options.source}; leave it out, or build a new table"
        )
    return stored


def build(options: Namespace) -> lt.Table:
    how: dict[str, Any] = {"coarsen": "auto" if options.no_cut_offs else None}
    return lt.build(process(options), **how | given(options, "tol", "domain", "coarsen"))


def process(options: Namespace) -> Any:
    """Any model."""
    return driving.model(options, _plain, _distribution)


def _span(options: Namespace) -> dict[str, Any]:
    """As the keyword of a model, if its landscape has a t."""
    span = given(options, "cycle", "until")
    if span and (_is_file(options.source.strip()) or options.kind == "distribution"):
        raise ValueError(f"--{next(iter(span))} needs a formula of x and t as the source")
    if span and options.langevin and options.kind == "density":
        raise ValueError(f"--{next(iter(span))} with --langevin needs a potential or a force")
    return span


def _plain(options: Namespace) -> lt.Process | lt.Langevin:
    source, kind = options.source.strip(), options.kind
    shared, of_file = (
        given(options, "sigma", "eps1", "eps2", "period", "dim") | _params(options),
        given(options, *_FILE_OPTIONS),
    )
    shared |= _span(options)
    if options.no_cut_offs:
        if shared.keys() & {"eps1", "eps2"}:
            raise ValueError("--no-cut-offs sets --eps1 and --eps2; leave those out")
        shared |= {"eps1": 0, "eps2": math.inf}
    if _is_table(source):
        raise ValueError(f"{source} is a stored file, but a process is needed; name its landscape")
    if of_file and not _is_file(source):
        raise ValueError(f"--{next(iter(of_file))} needs a file, but {source!r:.60} is none")
    if options.param and _is_file(source):
        raise ValueError(f"--param needs a formula, but {source} is a file; leave it out")
    if kind == "gradient" and not _is_file(source):
        raise ValueError(f"--kind gradient needs a file, but {source!r:.60} is none; give Φ or U")
    if options.langevin:
        numbers = given(options, "sigma", "eps2", "period", *_NOISE_OPTIONS) | _params(options)
        return _langevin(options, numbers | _span(options), of_file)
    if own := [
        *given(options, *_NOISE_OPTIONS),
        *["kind force"] * (kind == "force" and not _is_file(source)),
    ]:
        raise ValueError(f"--{own[0]} belongs to a Langevin equation; add --langevin")
    if options.kT is not None and kind not in (None, "potential", *_SLOPES):
        raise ValueError(f"--kT divides an energy, but --kind {kind} has none; leave it out")
    shared |= given(options, "kT")
    if kind == "rates":
        if options.mu is not None:
            raise ValueError("--mu has no effect on --kind rates; write the power into the formula")
        if options.sigma is not None:
            raise ValueError("--sigma has no effect on --kind rates; multiply the formula instead")
        return lt.Process.from_rates(source, **shared)
    if options.mu is None:
        raise ValueError("--mu is missing; give the stability index, 0 < mu < 2")
    if _is_file(source):
        if kind not in ("potential", "density", *_SLOPES):
            raise ValueError(
                f"say what {source} holds: add --kind potential or --kind density; for a slope, "
                "--kind force or --kind gradient"
            )
        if options.axes:
            of_file["axes"] = options.axes[:2], options.axes[2:]
        return _told(
            source, lt.Process.from_samples(source, options.mu, kind=kind, **shared, **of_file)
        )
    if kind == "density":
        return lt.Process.from_density(source, options.mu, **shared)
    return lt.Process(
        _distribution(source) if kind == "distribution" else source, options.mu, **shared
    )


def _params(options: Namespace) -> dict[str, Any]:
    """As the keyword of a model, if there are any."""
    params: dict[str, float] = {}
    for name, value in options.param or ():
        if name in params:
            raise ValueError(f"--param gives {name} twice; give it once")
        params[name] = value
    return {"params": params} if params else {}


def _langevin(options: Namespace, numbers: dict[str, Any], of_file: dict[str, Any]) -> lt.Langevin:
    source, kind, mu = options.source.strip(), options.kind, options.mu
    if planar := [*["dim 2"] * (options.dim == 2), *given(options, "axes", "indexing")]:
        raise ValueError(
            f"--{planar[0]} is for the plane, but a Langevin equation is on the line only; "
            f"leave out either --{planar[0]} or --langevin"
        )
    unused = [*given(options, "eps1", "kT"), *["kind rates"] * (kind == "rates")]
    unused += ["period"] * ("period" in numbers and kind in ("density", "distribution"))
    if unused:
        raise ValueError(f"--{unused[0]} has no meaning for this Langevin equation; leave it out")
    if mu is None:
        raise ValueError("--mu is missing; give the stability index, 0 < mu ≤ 2")
    if _is_file(source):
        if kind not in ("potential", *_SLOPES):
            raise ValueError(
                f"say what {source} holds: add --kind potential, --kind force or --kind gradient"
            )
        return _told(source, lt.Langevin.from_samples(source, mu, kind=kind, **numbers, **of_file))
    if kind in ("density", "distribution"):
        wanted = source if kind == "density" else _distribution(source)
        return lt.Langevin.from_density(wanted, mu, **numbers)
    return (lt.Langevin.from_force if kind == "force" else lt.Langevin)(source, mu, **numbers)


def _told(source: str, read: Model) -> Model:
    print(f"read {source}", *read.reading.split("; "), sep="\n  ", flush=True)
    return read


def _distribution(text: str) -> Any:
    """A SciPy distribution from text such as "gamma(2, scale=0.5)", which is only looked up."""
    from scipy import stats

    match = re.fullmatch(r"(\w+)\s*(?:\((.*)\))?", text)
    family = vars(stats).get(match[1]) if match else None
    try:
        if match is None or not isinstance(family, stats.rv_continuous):
            raise ValueError("no such name")
        pairs = [part.rpartition("=") for part in (match[2] or "").split(",") if part.strip()]
        named = {name.strip(): float(value) for name, _, value in pairs if name}
        return family(*(float(value) for name, _, value in pairs if not name), **named)
    except (ValueError, TypeError):
        raise ValueError(
            f"{text!r} is not a continuous distribution of scipy.stats with numbers as its "
            "parameters; write it like 'gamma(2, scale=0.5)'"
        ) from None


def from_a_start(options: Namespace, source: Source, work: Callable[[Any], T]) -> T:
    """`work` from --x0. Without one it is from 0, or from the deepest well if 0 is refused."""
    if options.x0 is not None:
        return work(options.x0)
    try:
        return work(np.zeros(source.dim).squeeze().tolist())
    except BadStart:
        x0 = _deepest(options, source)
        if x0 is None:
            raise
    where = " ".join(f"{value:.6g}" for value in np.atleast_1d(x0))
    _checks.warn(
        f"the default start 0 cannot be used, so x0={where}, in the deepest well; see --x0"
    )
    return work(x0)


def _deepest(options: Namespace, source: Source) -> Any:
    if isinstance(source, lt.Table):
        kind, given = kind_of(source), where(options)
        return kind.deepest(given and kind.region(given, sink=True))
    interval = getattr(options, "interval", None)
    if not is_plain(source):
        return None
    return source.mu and outline.sketch(source, options.domain, interval).deepest


def where(options: Namespace) -> Any:
    """The interval or the region that is to be left, if there is one."""
    interval = getattr(options, "interval", None)
    return getattr(options, "region", None) or (interval and tuple(interval))
