"""The entry point: parses the arguments, and turns a user's mistake into one line."""

import argparse
import gc
import itertools
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from levytab._cli import commands
from levytab._input import formula
from levytab._input.potentials import NAMED
from levytab._version import __version__

_JOINT = "\t"
_EXAMPLES = """examples:
  levytab simulate gaussian --mu 1.5 --times 0.2 1 --plot density.png
  levytab show fes.dat --kind potential --kT 2.494 --plot landscape.png
  levytab build "x^4 - 2x^2" --mu 1 -o well.npz
  levytab escape well.npz --x0 -1 --interval -inf 0 --t-max 200
  levytab escape "x^2 + y^2" --dim 2 --mu 1 --x0 0 0 --region "x^2 + y^2 < 1" --t-max 50
  levytab solve gaussian --mu 1 --eps1 0 --eps2 inf --times 1
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see '{self.prog} --help'\n")


def _real(text: str) -> float:
    """A number, or a formula without a variable."""
    with np.errstate(all="ignore"):
        try:
            return float(text)
        except ValueError:
            return float(formula.parse(text, ())())


def _reals(text: str) -> Any:
    """One number, or a tuple of several."""
    found = tuple(None if part.strip() == "none" else _real(part) for part in text.split(_JOINT))
    return found if len(found) > 1 else found[0]


def _start(text: str) -> Any:
    return text if text == "stationary" else _reals(text.replace(",", _JOINT))


def _domain(text: str) -> Any:
    ends = _reals(text)
    if not isinstance(ends, tuple) or len(ends) not in (2, 4):
        raise ValueError(text)
    return ends if len(ends) == 2 else (ends[:2], ends[2:])


def _columns(text: str) -> list[int | str]:
    parts = re.split(f"[{_JOINT},]", text.strip(" "))
    return [int(part) if re.fullmatch(r"-?[0-9]+", part) else part for part in parts]


def _joined(words: Sequence[str]) -> list[str]:
    """Some options take more values in the plane. Made one word, they cannot take the source."""
    line = " ".join(words)
    axes = 2 if re.search(r"--dim[ =]2\b", line) else 1
    found, words = [], list(words)
    while words:
        found.append(word := words.pop(0))
        most = {"--x0": 2, "--period": axes, "--domain": 2 * axes, "--columns": axes + 1}.get(
            word, 0
        )
        values = list(itertools.takewhile(lambda w: not re.match("--|-o$", w), words[:most]))
        if word in ("--x0", "--period") and not re.fullmatch(
            r"(none|[-+.\de*/ ]|pi)+", "".join(values[1:])
        ):
            values = values[:1]
        if word == "--columns" and values and "," in values[0]:
            values = values[:1]
        found += [_JOINT.join(values)] if values else []
        del words[: len(values)]
    return found


def _whole(text: str) -> int | float:
    return int(text) if text.strip().lstrip("+-").isdigit() else float(text)


def _coarsen(text: str) -> float | str:
    return text if text == "auto" else float(text)


_coarsen.__name__, _real.__name__, _reals.__name__ = "length", "number", "number"
_domain.__name__ = "domain"
_start.__name__, _whole.__name__ = "position", "whole number"  # argparse quotes these in errors


def _add_process(parser: argparse.ArgumentParser, *, table: bool) -> None:
    stored = "a table (.npz), " if table else ""
    parser.add_argument(
        "source", help=f"{stored}a name ({', '.join(NAMED)}), a formula in x, or a file of samples"
    )
    add = parser.add_argument_group("the process").add_argument
    add(
        "--kind",
        choices=("potential", "density", "distribution", "rates"),
        help="what the source gives: Φ, which is an energy over kT (the default for a formula; a "
        "file needs --kind), ρ* at any norm, a "
        "SciPy distribution such as 'gamma(2)', or a formula for w(x, z)",
    )
    add("--kT", type=_real, help="the source is an energy in this unit, and Φ = energy / kT")
    add(
        "--columns",
        type=_columns,
        metavar="X [Y] VALUE",
        help="of a file, by index from 0 or by name",
    )
    add("--dataset", type=int, metavar="N", help="of a file with several, counted from 0")
    add("--dim", type=int, choices=(1, 2), help="2 for the plane, with Φ in x and y (default 1)")
    add("--mu", type=float, help="the stability index, 0 < mu < 2")
    add(
        "--eps1",
        type=float,
        help="the shortest jump (default 0.001); a table with 0 needs --coarsen",
    )
    add("--eps2", type=float, help="the longest jump (default 1); may be inf")
    add(
        "--period",
        type=_reals,
        help="such as 2pi. On the line Φ may tilt. In the plane give one for both axes, or two, "
        "of which one may be none",
    )
    add("--domain", type=_domain, metavar="LOW HIGH", help="of x, then of y (default: automatic)")
    add(
        "--coarsen",
        type=_coarsen,
        metavar="DELTA",
        help="replace shorter jumps by few; may be auto. See 'levytab bias'",
    )
    add(
        "--no-cut-offs",
        action="store_const",
        const=True,
        help="true Lévy noise: --eps1 0 --eps2 inf, and for a table --coarsen auto",
    )


def _add_table(parser: argparse.ArgumentParser, *, stored: bool) -> None:
    _add_process(parser, table=stored)
    parser.add_argument("--tol", type=float, help="the table's relative error (default 0.001)")


def _add_start(parser: argparse.ArgumentParser, *, times: bool) -> None:
    parser.add_argument(
        "--x0",
        type=_start,
        help="the start X [Y], or 'stationary' (default 0, or the deepest well if 0 will not do)",
    )
    if times:
        parser.add_argument(
            "--times",
            type=float,
            nargs="+",
            default=[1.0],
            metavar="T",
            help="increasing (default 1)",
        )


def _add_ensemble(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--paths", type=_whole, default=10_000, help="default 10000")
    add("--seed", type=int, default=0, help="default 0")
    add("-o", "--output", metavar="FILE", help="write the result to this .npz")
    add("--checkpoint", metavar="FILE", help="keep the state here; repeat the command to resume")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="levytab",
        description="Lévy flights in a confining potential.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"levytab {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(function: Any) -> argparse.ArgumentParser:
        text = function.__doc__
        sub = subparsers.add_parser(
            function.__name__, help=text, description=text, allow_abbrev=False
        )
        sub.set_defaults(run=function)
        return sub

    build = command(commands.build)
    _add_table(build, stored=False)
    build.add_argument("-o", "--output", metavar="FILE", required=True, help="the .npz to write")

    show = command(commands.show)
    _add_process(show, table=False)

    command(commands.info).add_argument("file", help="an .npz that levytab wrote")

    simulate = command(commands.simulate)
    _add_table(simulate, stored=True)
    _add_start(simulate, times=True)
    _add_ensemble(simulate)
    mode = simulate.add_mutually_exclusive_group()
    mode.add_argument(
        "--extend", metavar="RUN", help="continue this saved run to the later --times"
    )
    mode.add_argument(
        "--accumulate", action="store_true", help="keep two moments, and no positions"
    )

    escape = command(commands.escape)
    _add_table(escape, stored=True)
    _add_start(escape, times=False)
    escape.add_argument("--t-max", type=float, required=True, help="when to stop waiting")
    _add_ensemble(escape)

    solve = command(commands.solve)
    _add_process(solve, table=False)
    _add_start(solve, times=True)
    solve.add_argument(
        "--relaxation", type=int, metavar="K", help="print the K slowest rates instead"
    )

    bias = command(commands.bias)
    _add_process(bias, table=False)
    _add_start(bias, times=True)
    bias.add_argument("--accept", type=float, metavar="BIAS", help="choose --coarsen for this bias")

    interval = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
    where = escape.add_mutually_exclusive_group(required=True)
    where.add_argument("--region", help="in the plane, a condition such as 'x^2 + y^2 < 1'")
    where.add_argument("--interval", help="one end may be infinite", **interval)  # type: ignore[arg-type]
    solve.add_argument("--interval", help="print the mean exit time from this instead", **interval)  # type: ignore[arg-type]
    for sub, what in (
        (simulate, "density"),
        (solve, "density"),
        (escape, "survival curve"),
        (show, "landscape"),
    ):
        sub.add_argument(
            "--plot", metavar="FILE", help=f"draw the {what}, as .png, .pdf, .svg, ..."
        )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # Φ and ρ must not crash a legacy console
            stream.reconfigure(errors="replace")
    words = sys.argv[1:] if arguments is None else arguments
    # A leading space keeps argparse from taking -inf, -1e3 or -x^2 for an option.
    words = [f" {word}" if re.match(r"-(?![-o]|h$)", word) else word for word in _joined(words)]
    options = _parser().parse_args(words)
    options.typed = {word.partition("=")[0] for word in words}
    notes: dict[str, None] = {}

    def note(message: Warning | str, *_: object) -> None:
        """Warnings follow the result, unless the run may wait for ever on what they say."""
        if getattr(options, "scheduler", None) and str(message) not in notes:
            print(f"levytab: warning: {message}", file=sys.stderr)
        notes[str(message)] = None

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = note  # type: ignore[assignment]
        try:
            options.run(options)
        except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
            print(f"levytab: error: {_one_line(error)}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("levytab: interrupted", file=sys.stderr)
            return 130
    for message in () if getattr(options, "scheduler", None) else notes:
        print(f"levytab: warning: {message}", file=sys.stderr)
    return 0


def program() -> int:
    """`main` in a process of its own, which can be tuned for one job and a quick start."""
    gc.set_threshold(50_000)  # importing JAX makes many objects and no garbage
    status = main()
    gc.freeze()  # nor need they be searched for garbage on the way out
    return status


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return (
            f"{error.filename}: {error.strerror}; check the path"
            if error.filename
            else error.strerror
        )
    text = " ".join(str(error).split())
    # Advice comes in the form that can be typed here.
    return re.sub(
        r"(?<=with )(domain|columns|dataset)=(?:\(([^)]*)\)|([0-9]+))",
        lambda m: f"--{m[1]} {(m[2] or m[3]).replace(',', '')}",
        text,
    )
