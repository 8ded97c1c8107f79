"""The public calls for exits and relaxation, which choose the method for the model."""

from typing import Any

from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, Process, check_process, own_delta
from levytab._process.resetting import AnyModel, is_plain, states_of
from levytab._solver.driven import exits as driven_exits
from levytab._solver.exit_solution import ExitSolution
from levytab._solver.langevin import exits as langevin_exits
from levytab._solver.langevin import spectrum as langevin_spectrum
from levytab._solver.line import exits as line_exits
from levytab._solver.line import spectrum as line_spectrum
from levytab._solver.modes import Modes
from levytab._solver.plane import exits as planar_exits
from levytab._solver.plane import spectrum as planar_spectrum


def mean_exit_time(
    process: AnyModel,
    x0: ArrayLike,
    interval: Interval | str | None,
    *,
    sink: Any = None,
    coarsen: Coarsen = None,
    refine: float = 1.0,
) -> Array:
    """The mean time of the first jump out of `interval`, or of a region, from each x0.

    It is `solve_exits(...).mean()`, which has the error beside it.
    """
    return solve_exits(process, x0, interval, sink=sink, coarsen=coarsen, refine=refine).mean()


def solve_exits(
    process: AnyModel,
    x0: Any,
    interval: Any,
    *,
    sink: Any = None,
    coarsen: Coarsen = None,
    refine: float = 1.0,
) -> ExitSolution:
    """What `first_passage` samples: the mean exit time and the survival curve, with errors.

    Args:
        x0: one point or several, "stationary", or on the line a density as in `solve`. The last two
            are taken within the interval.
        interval: one end may be infinite if walkers are confined on that side. It may be a
            condition, such as "|x| > 0.01", and in the plane it must. With a sink, None is the
            whole line.
        sink: on the line, the rate of absorption: a number, a formula or a function.
        coarsen: as in `solve`, except that in a potential "auto" gives the true noise, as it does
            for `first_passage`.
        refine: as in `solve`.
    """
    refine = _checks.positive("refine", refine)
    searching = interval is None or (isinstance(interval, str) and getattr(process, "dim", 2) == 1)
    if searching or sink is not None or not is_plain(process):
        check_process(states_of(process)[0])
        coarsen = None if coarsen == "auto" and states_of(process)[0].mu is not None else coarsen
        return driven_exits.solve_exits(process, x0, interval, sink, coarsen, refine)
    if isinstance(process, Langevin):
        return langevin_exits.solve_exits(
            process, x0, interval, own_delta(process, coarsen), refine
        )
    check_process(process)
    coarsen = None if coarsen == "auto" and process.mu is not None else coarsen
    method = planar_exits.solve_exits if process.dim == 2 else line_exits.solve_exits
    return method(process, x0, interval, coarsen=coarsen, refine=refine)


def relaxation_rates(
    process: Process | Langevin,
    k: int,
    *,
    coarsen: Coarsen = None,
    domain: Any = None,
    refine: float = 1.0,
) -> Array:
    """The k smallest non-zero rates λ at which modes of the master equation decay, as exp(−λt).

    They are `relaxation_modes(...).rates`, which has their errors beside it.
    """
    return relaxation_modes(process, k, coarsen=coarsen, domain=domain, refine=refine).rates


def relaxation_modes(
    process: Process | Langevin,
    k: int,
    *,
    coarsen: Coarsen = None,
    domain: Any = None,
    refine: float = 1.0,
) -> Modes:
    """The k slowest relaxation rates, with their eigenfunctions and errors.

    Without detailed balance the rates are the real parts of the k eigenvalues nearest to 0. In the
    plane, along a period, they are those of the position within its cell. A continuous spectrum is
    an error. `coarsen`, `domain` and `refine` are as in `solve`.
    """
    refine = _checks.positive("refine", refine)
    if isinstance(process, Langevin):
        return langevin_spectrum.relaxation_modes(
            process, k, own_delta(process, coarsen), domain, refine
        )
    check_process(process)
    method = (
        planar_spectrum.relaxation_modes if process.dim == 2 else line_spectrum.relaxation_modes
    )
    return method(process, k, coarsen=coarsen, domain=domain, refine=refine)
