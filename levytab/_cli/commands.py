"""One function for each command. Its docstring is the command's help."""

import contextlib
import logging
import os
import textwrap
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import levytab as lt
from levytab import _archive, _checks
from levytab._checks import Array
from levytab._cli import sources, values
from levytab._load import load_kind
from levytab._process.resetting import is_plain
from levytab._results import statistics
from levytab._survey import outline


def build(options: Namespace) -> None:
    """Tabulate a process and store the table."""
    _check_outputs(options)
    table = sources.build(options)
    table.save(options.output)
    print(table)


def show(options: Namespace) -> None:
    """Describe and draw a landscape as it was understood, before a long run."""
    _check_outputs(options)
    options.mu = 1 if options.mu is None else options.mu  # Φ does not depend on it
    process = sources.process(options)
    if not is_plain(process):
        raise ValueError("show draws one landscape at rest; leave out the t, switches and resets")
    title = ", ".join([process.label, *(f"{k}={v:.10g}" for k, v in process.params.items())])
    print(title, *outline.sketch(process, options.domain).facts, sep="\n  ")
    _plot(options, process, "landscape", title, domain=options.domain)


def info(options: Namespace) -> None:
    """Describe a stored table or result."""
    print(lt.load(options.file))


def simulate(options: Namespace) -> None:
    """Simulate an ensemble, and print its statistics with standard errors."""
    _check_outputs(options)
    if options.accumulate and options.plot:
        raise ValueError("--plot needs the positions, which --accumulate does not keep; drop one")
    fixed = sorted(options.typed & {"--x0", "--paths", "--seed"})
    if options.extend and fixed:
        raise ValueError(f"{fixed[0]} is taken from the run that --extend continues; leave it out")
    table = sources.table(options)
    result: lt.Run | lt.Summary
    with _running(options) as how:
        if options.extend:
            result = lt.extend(table, load_kind(options.extend, "run"), options.times, **how)
        else:
            run = lt.accumulate if options.accumulate else lt.simulate
            rest = options.times, options.paths, options.seed
            result = sources.from_a_start(options, table, lambda x0: run(table, x0, *rest, **how))
    _report(options, result, "density")
    _print_statistics(result)


def escape(options: Namespace) -> None:
    """Simulate the first exit from an interval, a half-line or a region, or into a sink."""
    _check_outputs(options)
    if not (sources.where(options) or options.sink):
        raise ValueError("nothing would end a path; give --interval, --region or --sink")
    table = sources.table(options)
    with _running(options) as how:
        rest = sources.where(options), options.t_max, options.paths, options.seed
        exits = sources.from_a_start(
            options, table, lambda x0: lt.first_passage(table, x0, *rest, sink=options.sink, **how)
        )
    _report(options, exits, "survival")
    if options.sink:
        print(f"share absorbed: {_pair(exits.absorption(), exits.error.absorption())}")
    if not exits.exited.all():
        restricted = _pair(exits.restricted_mean(), exits.error.restricted_mean())
        print(f"mean of min(exit time, t_max): {restricted}")
    if exits.exited.all() or (exits.times[exits.exited] > exits.t_max / 2).any():
        print(f"mean exit time: {_pair(exits.mean(), exits.error.mean())}")


def solve(options: Namespace) -> None:
    """Solve the master equation, without sampling."""
    _check_outputs(options)
    process, how = sources.process(options), sources.given(options, "coarsen", "domain", "refine")
    where, ends = sources.where(options), sources.given(options, "interval", "region", "sink")
    option = f"--{next(iter(ends), 'interval')}"
    if options.relaxation is not None and (ends or options.plot):
        raise ValueError(f"--relaxation excludes {option} and --plot; give one")
    if ends and options.domain:
        raise ValueError(f"{option} sets its own domain; leave --domain out")
    if ends:
        how |= sources.given(options, "sink")
        exits = sources.from_a_start(
            options, process, lambda x0: lt.solve_exits(process, x0, where, **how)
        )
        _plot(options, exits, "survival")
        _print_exits(exits, options.times)
    elif options.relaxation is not None:
        modes = lt.relaxation_modes(process, options.relaxation, **how)
        rates, errors = zip(*map(values.rounded, modes.rates, modes.error.rates), strict=True)
        print("relaxation rates:", *rates)
        print("their errors:", *errors)
    else:
        solution = sources.from_a_start(
            options, process, lambda x0: lt.solve(process, x0, options.times, **how)
        )
        _report(options, solution, "density")
        _print_statistics(solution)


def sweep(options: Namespace) -> None:
    """Solve for one quantity and its error over a grid of parameters, and write CSV."""
    from levytab._cli.sweep import run

    _check_outputs(options)
    with _running(options) as how:
        run(options, how)


def bias(options: Namespace) -> None:
    """Find the bias in the CDF that --coarsen causes, or choose it from a bias you --accept."""
    if (options.coarsen is None) == (options.accept is None):
        raise ValueError("give either --coarsen, to get its bias, or --accept, to have it chosen")
    process = sources.process(options)
    sources.from_a_start(options, process, lambda x0: _bias(options, (process, x0, options.times)))


def _bias(options: Namespace, problem: tuple[lt.Process | lt.Langevin, Any, list[float]]) -> None:
    coarsen = options.coarsen
    if coarsen is None:
        coarsen = lt.choose_coarsen(*problem, bias=options.accept, domain=options.domain)
    if coarsen is None:
        print("no coarsening keeps the bias that small; run the exact process")
        return
    print("--coarsen", coarsen if coarsen == "auto" else f"{coarsen:g}")
    biases = lt.coarsening_bias(*problem, coarsen=coarsen, domain=options.domain)
    for t, value in zip(options.times, biases, strict=True):
        print(f"  t = {t:g}: the CDF is off by at most {value:.1e}")


def _check_outputs(options: Namespace) -> None:
    seen = {os.path.realpath(options.source): "the source"}
    for name in ("output", "plot", "checkpoint"):
        path = getattr(options, name, None)
        if path is not None:
            _archive.check_writable(path)
            other = seen.setdefault(os.path.realpath(path), f"--{name}")
            if other != f"--{name}":
                raise ValueError(f"--{name} {path} would overwrite {other}; name another file")


@contextlib.contextmanager
def _running(options: Namespace) -> Iterator[dict[str, Any]]:
    how = sources.given(options, "checkpoint", "engine")
    if options.scheduler is None:
        yield how
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask; install it with: pip install 'dask[distributed]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # a failure is told in one line
    with Client(options.scheduler, timeout=10) as client:
        yield how | {"executor": client}


def _report(options: Namespace, result: Any, picture: str) -> None:
    if getattr(options, "output", None):
        result.save(options.output)
    print(result)
    _plot(options, result, picture)


def _plot(options: Namespace, result: Any, picture: str, title: str = "", **how: Any) -> None:
    if not options.plot:
        return
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    ax = getattr(lt.plot, picture)(result, figure.add_subplot(), **how)
    title = (title or result._facts()["process"]).encode(errors="replace").decode()
    ax.set_title(textwrap.fill(title, 70, max_lines=3), parse_math=False)
    save_figure(figure, options.plot)


def save_figure(figure: Any, path: str) -> None:
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in figure.canvas.get_supported_filetypes().keys() - {"pgf"}:  # that needs LaTeX
        if suffix:
            _checks.warn(f".{suffix} is no known kind of picture, so {path} is a PNG")
        suffix = "png"
    with _archive.replacing(path) as file:
        figure.savefig(file, format=suffix, dpi=150)


def _pair(value: float | Array, error: float | Array) -> str:
    return " ± ".join(values.rounded(float(value), float(error)))


def _print_exits(exits: "lt.ExitSolution", times: list[float]) -> None:
    try:
        print(f"mean exit time: {_pair(exits.mean(), exits.error.mean())}")
    except lt.NoAnswer as refusal:
        print(refusal)
        survival = map(_pair, exits.survival(times), exits.error.survival(times))
        for t, value in zip(times, survival, strict=True):
            print(f"survival at t = {t:g}: {value}")


def _print_statistics(result: Any) -> None:
    for axis, marginal in statistics.by_axis(result).items():
        print(f"\n{axis}:" if axis else "")
        _print_table(marginal)


def _print_table(result: Any) -> None:
    readers = {"mean": lambda r: r.moment(1), "second moment": lambda r: r.moment(2)}
    if hasattr(result, "quantile"):
        readers["median"] = lambda r: r.quantile(0.5)[:, 0]
        if result._target is not None and result.period is None:
            readers["distance to ρ*"] = lambda r: r.distance()
    columns = [["t", *(f"{t:g}" for t in result.times)]]
    columns += [
        [name, *map(_pair, read(result), read(result.error))] for name, read in readers.items()
    ]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        print("   ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
