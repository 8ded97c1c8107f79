"""The command `levytab fit`."""

import argparse
import math
import os
import re
import warnings
from argparse import Namespace
from typing import Any

import levytab as lt
from levytab import _archive
from levytab._cli import commands, sources, values

_DATA = "dt", "time", "value", "track", "ages", "repeated", "date_format", "time_unit"
_OF_MODEL = "kind", "process", "param", "mu", "sigma", "beta", "diffusion", "period"
_KEYWORD = re.compile(rf"\b({'|'.join(_DATA)}|free|period)=(True|False)?")
_ANY_MU = 1.5  # a fit does not depend on its start


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a series: columns of text, one row, or .npy")
    add = parser.add_argument_group("the data").add_argument
    add("--dt", type=values.number, help="the time of a step; a column of times is then ignored")
    for name in "time", "value":
        add(f"--{name}", metavar="COLUMN", help="by name, or by index from 0")
    add(
        "--track",
        metavar="COLUMN",
        help="tells tracks apart; 'rows', 'columns' or 'blocks' if each is one; or 'one'",
    )
    add("--ages", action=argparse.BooleanOptionalAction, help="whether a larger time is earlier")
    add(
        "--repeated", choices=("first", "last", "mean"), help="the value to keep at a repeated time"
    )
    add("--date-format", metavar="FORM", help="such as %%d/%%m/%%Y")
    add("--time-unit", metavar="UNIT", help="for dates: ms, s, min, h, day (the default) or year")
    add = parser.add_argument_group(
        "the model; without one the force is a smooth curve"
    ).add_argument
    add(
        "--model", metavar="FORMULA", help="the potential of a Langevin equation, such as 'k x^2/2'"
    )
    add("--kind", choices=("potential", "force"), help="what the formula gives (default potential)")
    add("--process", action="store_const", const=True, help="the formula is Φ of a Process")
    add(
        "--param",
        type=values.assignment,
        action="append",
        metavar="NAME=VALUE",
        help="once for each",
    )
    for name in "mu", "sigma", "beta", "diffusion":
        add(f"--{name}", type=values.number, help="its value, which stays if --free leaves it out")
    add("--period", type=values.number, help="of the force, such as 2pi")
    add(
        "--free",
        nargs="+",
        metavar="NAME",
        help="what to fit (default: mu, sigma and each --param)",
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="write the fit to this .npz")
    parser.add_argument("--plot", metavar="FILE", help="draw the force, the law and the residuals")


def fit(options: Namespace) -> None:
    """Fit mu, the noise and the landscape to an observed series."""
    for path in filter(None, (options.output, options.plot)):
        _archive.check_writable(path)
        if os.path.exists(path) and os.path.samefile(path, options.file):
            raise ValueError(f"{path} is the series itself; write to another file")
    model = _model(options)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the printed fit has them
            found = lt.fit(options.file, model, **sources.given(options, *_DATA, "free"))
    except ValueError as error:
        raise ValueError(_as_options(str(error))) from None
    print(_as_options(repr(found)), flush=True)
    if options.output:
        found.save(options.output)
    if options.plot:
        from matplotlib.figure import Figure

        from levytab._plots.fit import SIZE

        figure = Figure(figsize=SIZE, layout="constrained")
        lt.plot.fit(found, figure.subplots(2, 2))
        commands.save_figure(figure, options.plot)


def _model(options: Namespace) -> lt.Langevin | lt.Process | None:
    if options.model is None:
        for name in sources.given(options, *_OF_MODEL):
            raise ValueError(f"--{name} needs a formula; give one as --model")
        return None
    formula, mu = options.model.strip(), _ANY_MU if options.mu is None else options.mu
    for name in "mu", "sigma":
        if options.free and name not in options.free and getattr(options, name) is None:
            raise ValueError(f"--free leaves {name} out; give its value as --{name}")
    numbers: dict[str, Any] = sources.given(options, "sigma", "beta", "diffusion", "period")
    numbers |= sources._params(options)
    if not options.process:
        return (lt.Langevin.from_force if options.kind == "force" else lt.Langevin)(
            formula, mu, **numbers
        )
    for name in [
        *sources.given(options, "beta", "diffusion"),
        *["kind force"] * (options.kind == "force"),
    ]:
        raise ValueError(
            f"--{name} belongs to a Langevin equation; leave out either it or --process"
        )
    return lt.Process(formula, mu, 0, math.inf, **numbers)


def _as_options(text: str) -> str:
    def typed(found: re.Match[str]) -> str:
        option = "--" + "no-" * (found[2] == "False") + found[1].replace("_", "-")
        return option + " " * bool(re.match(r"['\"\w]", text[found.end() :]))

    return _KEYWORD.sub(typed, text)
