"""The work of `levytab sweep`: a solved quantity and its error in each cell, as CSV."""

import contextlib
import csv
import io
import sys
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import levytab as lt
from levytab import _archive, _checks
from levytab._checks import Array
from levytab._cli import sources, values
from levytab._sweeps.grid import check_size

Columns = dict[str, Any]

_NUMBERS = "mu", "eps1", "eps2", "sigma", "beta", "diffusion", "period", "kT"  # that have options
_HOW = "coarsen", "domain", "refine"


def _exit_time(asked: Namespace, model: Any) -> Columns:
    where, how = sources.where(asked), sources.given(asked, *_HOW, "sink")
    exits = sources.from_a_start(asked, model, lambda x0: lt.solve_exits(model, x0, where, **how))
    return {"exit_time": exits.mean(), "exit_time_error": exits.error.mean()}


def _rates(asked: Namespace, model: Any) -> Columns:
    modes = lt.relaxation_modes(model, asked.relaxation, **sources.given(asked, *_HOW))
    columns: Columns = {}
    for k, (rate, error) in enumerate(zip(modes.rates, modes.error.rates, strict=True), 1):
        columns |= {f"rate_{k}": rate, f"rate_{k}_error": error}
    return columns


def _velocity(asked: Namespace, model: Any) -> Columns:
    state = lt.stationary(model, **sources.given(asked, "domain", "refine"))
    return {"velocity": state.velocity(), "velocity_error": state.error.velocity()}


def _response(asked: Namespace, model: Any) -> Columns:
    state = lt.stationary(model, **sources.given(asked, "domain", "refine"))
    columns: Columns = {}
    for name in "amplitude", "phase":
        columns |= {name: getattr(state, name)(), f"{name}_error": getattr(state.error, name)()}
    return columns


# By the option that asks for each.
_QUANTITIES = {
    "interval": _exit_time,
    "region": _exit_time,
    "sink": _exit_time,
    "relaxation": _rates,
    "velocity": _velocity,
    "response": _response,
}


def run(options: Namespace, how: dict[str, Any]) -> None:
    """`how` has the executor and the checkpoint."""
    axes: dict[str, Any] = _axes(options.over)
    function, model = _function(options), _model(options, axes)
    try:
        grid = lt.sweep(function, model, force_resume=options.force_resume, **how, **axes)
    except (ValueError, TypeError, MemoryError) as error:
        text = "; ".join([str(error), *getattr(error, "__notes__", ())])
        raise ValueError(text.replace("force_resume=True", "--force-resume")) from error
    text = _as_csv(grid, list(axes))
    if options.output is None:
        sys.stdout.write(text)
    else:
        with _archive.replacing(options.output) as file:
            file.write(text.encode())
    if (grid.refusal != "").all():
        raise ValueError(f"every cell was refused, the first with {grid.refusal.values.flat[0]}")


def _function(options: Namespace) -> Any:
    """It holds only the options that change its numbers, since a checkpoint compares them."""
    (option,) = sources.given(options, *_QUANTITIES)
    if _QUANTITIES[option] is not _exit_time and options.x0 is not None:
        raise ValueError(f"--x0 has no effect on --{option}; leave it out")
    if _QUANTITIES[option] is _exit_time and options.domain:
        raise ValueError(f"--{option} sets its own domain; leave --domain out")
    if _QUANTITIES[option] in (_velocity, _response) and options.coarsen:
        raise ValueError(f"--{option} is that of the true noise; leave --coarsen out")
    asked = {name: getattr(options, name) for name in ("x0", *_QUANTITIES, *_HOW)}
    return partial(_QUANTITIES[option], Namespace(**asked))


def _model(options: Namespace, axes: dict[str, Array]) -> Any:
    """At the first value of each swept parameter."""
    first = Namespace(**vars(options))
    first.param = [pair for pair in options.param or () if pair[0] not in axes]
    for name, axis in axes.items():
        if name in _NUMBERS:
            setattr(first, name, float(axis[0]))
        elif name == "rate" and options.reset_to is not None:
            first.reset_rate = float(axis[0])
        elif name in ("rates", "durations") and options.switch_to:
            setattr(first, name.replace("rates", "switch_rates"), float(axis[0]))
        else:
            first.param.append((name, float(axis[0])))
    with contextlib.redirect_stdout(sys.stderr):  # an account of a file is no part of the CSV
        return sources.process(first)


def _axes(words: list[str]) -> dict[str, Array]:
    axes = {}
    for word in words:
        name, _, text = (part.strip() for part in word.partition("="))
        if name in axes:
            raise ValueError(f"--over has {name} twice; give all its values at once")
        if not (name.isidentifier() and text):
            raise ValueError(f"--over {word.strip()} is not NAME=VALUES; write it like mu=1,1.5")
        if ":" in text:
            axes[name] = _range(name, *text.split(":"))
        else:
            axes[name] = np.array([values.number(part) for part in text.split(",")])
    return axes


def _range(name: str, *parts: str) -> Array:
    """FIRST:LAST:COUNT in even steps, or FIRST:LAST:COUNT:log in even ratios."""
    if len(parts) < 3 or parts[3:] not in ((), ("log",)):
        raise ValueError(
            f"--over {name}={':'.join(parts)} is no range; write FIRST:LAST:COUNT, and add :log "
            "for even ratios"
        )
    first, last, count = map(values.number, parts[:3])
    count = _checks.count(f"the COUNT of {name}", count, least=2)
    check_size({name: count})
    if not np.isfinite([first, last]).all() or (parts[3:] and first * last <= 0):
        needs = "finite ends of one sign" if parts[3:] else "finite ends"
        raise ValueError(f"the range of {name} runs from {first:g} to {last:g}; give {needs}")
    spaced = (np.geomspace if parts[3:] else np.linspace)(first, last, count)
    return np.array([float(f"{value:.14g}") for value in spaced])  # 0.3, and not 0.300…04


def _as_csv(grid: Any, names: list[str]) -> str:
    """A row for each cell, with every digit."""
    cells = np.meshgrid(*(grid[name].values for name in names), indexing="ij")
    columns = dict(zip(names, cells, strict=True)) | {name: grid[name].values for name in grid}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in zip(*(column.ravel().tolist() for column in columns.values()), strict=True):
        writer.writerow(str(entry).replace("\n", " | ") for entry in row)
    return text.getvalue()
