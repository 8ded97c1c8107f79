"""The commands' options."""

import argparse
from typing import Any, NoReturn

from levytab._cli import commands, fit, values
from levytab._input.potentials import NAMED
from levytab._version import __version__

_EXAMPLES = """examples:
  levytab simulate gaussian --mu 1.5 --times 0.2 1 --plot density.png
  levytab show fes.dat --kind potential --kT 2.494 --plot landscape.png
  levytab build "x^4 - 2x^2" --mu 1 -o well.npz
  levytab solve "x^4 - a x^2" --param a=2 --mu 1 --sigma 0.5 --relaxation 1
  levytab escape well.npz --x0 -1 --interval -inf 0 --t-max 200
  levytab escape "x^2 + y^2" --dim 2 --mu 1 --x0 0 0 --region "x^2 + y^2 < 1" --t-max 50
  levytab simulate "x^4/4" --langevin --mu 1.5 --sigma 0.5 --times 1 5
  levytab solve gaussian --mu 1 --eps1 0 --eps2 inf --times 1
  levytab sweep "x^4 - 2x^2" --over mu=0.5:1.5:5 --x0 -1 --interval -inf 0 -o times.csv
  levytab fit track.csv --dt 0.02 --model "k x^2/2" --param k=1 --plot fit.png
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see '{self.prog} --help'\n")


def _add_process(parser: argparse.ArgumentParser, *, table: bool) -> None:
    stored = "a table (.npz), " if table else ""
    parser.add_argument(
        "source", help=f"{stored}a name ({', '.join(NAMED)}), a formula in x, or a file of samples"
    )
    add = parser.add_argument_group("the process").add_argument
    add(
        "--kind",
        choices=("potential", "density", "distribution", "rates", "force", "gradient"),
        help="what the source gives: Φ, which is an energy over kT (the default for a formula; a "
        "file needs --kind), ρ* at any norm, a "
        "SciPy distribution such as 'gamma(2)', a formula for w(x, z), the force (as a formula "
        "only with --langevin), or in a file the gradient of the energy",
    )
    add(
        "--kT", type=values.number, help="the source is an energy in this unit, and Φ = energy / kT"
    )
    add(
        "--columns",
        type=values.columns,
        metavar="X [Y] VALUE",
        help="of a file, by index from 0 or by name",
    )
    add("--dataset", type=int, metavar="N", help="of a file with several, counted from 0")
    add(
        "--missing",
        choices=("forbidden", "skip"),
        help="keep walkers out of empty bins, or interpolate across them",
    )
    add(
        "--axes",
        type=values.number,
        nargs=4,
        metavar=("X0", "X1", "Y0", "Y1"),
        help="the first and last x and y of a matrix that has no axes",
    )
    add("--indexing", choices=("ij", "xy"), help="xy if the rows of a matrix are y (default ij)")
    add("--dim", type=int, choices=(1, 2), help="2 for the plane, with Φ in x and y (default 1)")
    add("--mu", type=float, help="the stability index, 0 < mu < 2")
    add(
        "--sigma",
        type=values.number,
        help="the strength of the noise (default 1); every rate goes as sigma^mu",
    )
    add(
        "--param",
        type=values.assignment,
        action="append",
        metavar="NAME=VALUE",
        help="a named number of the formula, such as a=1; repeat it for each",
    )
    add(
        "--eps1",
        type=float,
        help="the shortest jump (default 0.001); a table with 0 needs --coarsen",
    )
    add("--eps2", type=float, help="the longest jump (default 1); may be inf")
    add(
        "--period",
        type=values.numbers,
        help="such as 2pi. On the line Φ may tilt. In the plane give one for both axes, or two, "
        "of which one may be none",
    )
    add(
        "--domain",
        type=values.domain,
        metavar="LOW HIGH",
        help="of x, then of y (default: automatic)",
    )
    add(
        "--coarsen",
        type=values.length,
        metavar="DELTA",
        help="replace shorter jumps by few; may be auto. See 'levytab bias'",
    )
    add(
        "--no-cut-offs",
        action="store_const",
        const=True,
        help="true Lévy noise: --eps1 0 --eps2 inf, and for a table --coarsen auto",
    )
    add = parser.add_argument_group(
        "a Langevin equation, which has no cut-offs by default"
    ).add_argument
    add(
        "--langevin",
        action="store_const",
        const=True,
        help="dx = −U′ dt + sigma dL + √(2 diffusion) dW, with U as the source; mu may be 2",
    )
    add("--beta", type=values.number, help="the skew of L, from −1 to 1 (default 0)")
    add("--diffusion", type=values.number, help="of a Gaussian part (default 0)")
    _add_driving(parser)


def _add_driving(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("drives, switches and resets").add_argument
    add("--cycle", help="the source has a t, and repeats after this time, such as 2pi/w")
    add("--until", type=values.number, help="the source has a t, and holds up to this time")
    add(
        "--switch-to",
        action="append",
        metavar="SOURCE",
        help="the next landscape, with the same options; repeat it for each",
    )
    add("--durations", type=values.listed, metavar="T,T", help="for which each is on")
    add("--switch-rates", type=values.listed, metavar="R,R", help="at which each is left")
    add("--reset-rate", type=values.number, metavar="R", help="of resets")
    add("--reset-to", metavar="X[,Y]", help="a point, or a SciPy distribution such as 'norm(0, 2)'")


def _add_table(parser: argparse.ArgumentParser, *, stored: bool) -> None:
    _add_process(parser, table=stored)
    parser.add_argument("--tol", type=float, help="the table's relative error (default 0.001)")


def _add_start(parser: argparse.ArgumentParser, *, times: bool) -> None:
    parser.add_argument(
        "--x0",
        type=values.position,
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
    add("--paths", type=values.count, default=10_000, help="default 10000")
    add("--seed", type=int, default=0, help="default 0")
    add("-o", "--output", metavar="FILE", help="write the result to this .npz")
    add("--checkpoint", metavar="FILE", help="keep the state here; repeat the command to resume")
    add("--engine", choices=("numba", "jax"), help="default: numba on a CPU, jax on a GPU")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def _add_sweep(parser: argparse.ArgumentParser) -> None:
    _add_process(parser, table=False)
    _add_start(parser, times=False)
    quantity = parser.add_argument_group("the quantity").add_mutually_exclusive_group(required=True)
    quantity.add_argument(
        "--interval",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the mean exit time from this; one end may be infinite",
    )
    quantity.add_argument(
        "--region", help="the same as a condition, such as '|x| > 0.1' or 'x^2 + y^2 < 1'"
    )
    quantity.add_argument("--sink", help="the mean time until absorption at this rate")
    quantity.add_argument("--relaxation", type=int, metavar="K", help="the K slowest rates")
    quantity.add_argument(
        "--velocity", action="store_true", default=None, help="the stationary one; needs --period"
    )
    quantity.add_argument(
        "--response", action="store_true", default=None, help="amplitude and phase under a cycle"
    )
    add = parser.add_argument
    add(
        "--over",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="once for each parameter: a list as in mu=1,1.5, a range FIRST:LAST:COUNT, or "
        "FIRST:LAST:COUNT:log",
    )
    add("--refine", type=float, help="multiplies the solver's cells along an axis (default 1)")
    add("-o", "--output", metavar="FILE", help="write the CSV here, and not to standard output")
    add("--checkpoint", metavar="FILE", help="keep finished cells here; repeat to resume")
    add("--force-resume", action="store_true", help="keep them though other options have changed")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    parser.set_defaults(engine=None)


def make_parser() -> argparse.ArgumentParser:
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
    solve.add_argument(
        "--refine", type=float, help="multiplies the number of cells along an axis (default 1)"
    )

    _add_sweep(command(commands.sweep))

    fit.add_options(command(fit.fit))

    bias = command(commands.bias)
    _add_process(bias, table=False)
    _add_start(bias, times=True)
    bias.add_argument("--accept", type=float, metavar="BIAS", help="choose --coarsen for this bias")

    for sub, use in (escape, "leave this"), (solve, "print the mean exit time from this instead"):
        sub.add_argument("--sink", help="absorb walkers at this rate, such as '1 + cos(x)'")
        where = sub.add_mutually_exclusive_group().add_argument
        where(
            "--interval",
            type=float,
            nargs=2,
            metavar=("LOW", "HIGH"),
            help=f"{use}; one end may be infinite",
        )
        where("--region", help="the same as a condition, such as '|x| > 0.1' or 'x^2 + y^2 < 1'")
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
