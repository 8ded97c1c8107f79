"""Lévy flights in a confining potential, simulated from tables with a measured error."""

import importlib
from typing import TYPE_CHECKING, Any

from levytab._builder.build import build
from levytab._errors import BadLandscape, BadStart, NoAnswer, Refusal, Unresolved
from levytab._load import load
from levytab._process.langevin import Langevin
from levytab._process.process import Process
from levytab._process.resetting import Resetting
from levytab._process.switching import Switching
from levytab._results.exits import Exits
from levytab._results.paths import Paths
from levytab._results.run import Run
from levytab._results.summary import Summary
from levytab._runs.ensembles import accumulate, extend, first_passage, simulate
from levytab._runs.trajectories import sample_paths
from levytab._table.table import Table
from levytab._version import __version__

if TYPE_CHECKING:
    from levytab import plot
    from levytab._fit.entry import fit, log_likelihood
    from levytab._fit.result import Fit
    from levytab._runs.advance import advance
    from levytab._solver.bias import choose_coarsen, coarsening_bias
    from levytab._solver.entry import (
        mean_exit_time,
        relaxation_modes,
        relaxation_rates,
        solve_exits,
    )
    from levytab._solver.exit_solution import ExitSolution
    from levytab._solver.modes import Modes
    from levytab._solver.solution import Solution
    from levytab._solver.solve import solve
    from levytab._solver.steady.entry import stationary
    from levytab._solver.steady.result import Stationary
    from levytab._sweeps.sweep import sweep

__all__ = [
    "BadLandscape",
    "BadStart",
    "ExitSolution",
    "Exits",
    "Fit",
    "Langevin",
    "Modes",
    "NoAnswer",
    "Paths",
    "Process",
    "Refusal",
    "Resetting",
    "Run",
    "Solution",
    "Stationary",
    "Summary",
    "Switching",
    "Table",
    "Unresolved",
    "__version__",
    "accumulate",
    "advance",
    "build",
    "choose_coarsen",
    "coarsening_bias",
    "extend",
    "first_passage",
    "fit",
    "load",
    "log_likelihood",
    "mean_exit_time",
    "plot",
    "relaxation_modes",
    "relaxation_rates",
    "sample_paths",
    "simulate",
    "solve",
    "solve_exits",
    "stationary",
    "sweep",
]

# JAX, SciPy and Matplotlib are slow to import, and no program needs all of them at once.
_LAZY = {
    "Fit": "_fit.result",
    "fit": "_fit.entry",
    "log_likelihood": "_fit.entry",
    "ExitSolution": "_solver.exit_solution",
    "Modes": "_solver.modes",
    "relaxation_modes": "_solver.entry",
    "solve_exits": "_solver.entry",
    "Solution": "_solver.solution",
    "advance": "_runs.advance",
    "choose_coarsen": "_solver.bias",
    "coarsening_bias": "_solver.bias",
    "mean_exit_time": "_solver.entry",
    "relaxation_rates": "_solver.entry",
    "solve": "_solver.solve",
    "stationary": "_solver.steady.entry",
    "Stationary": "_solver.steady.result",
    "sweep": "_sweeps.sweep",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("levytab.plot")
    if name in _LAZY:
        return getattr(importlib.import_module(f"levytab.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'levytab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
