"""The solver's entry point."""

from typing import Any

from numpy.typing import ArrayLike

from levytab import _checks
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, check_coarsen, check_process, own_delta
from levytab._process.resetting import AnyModel, is_plain
from levytab._solver import driver
from levytab._solver.driven import laws
from levytab._solver.langevin import evolution
from levytab._solver.line.forward import solve_line
from levytab._solver.plane.forward import solve_plane
from levytab._solver.solution import Solution, checked_times


def solve(
    process: AnyModel,
    x0: Any,
    times: ArrayLike,
    *,
    coarsen: Coarsen = None,
    domain: Any = None,
    refine: float = 1.0,
) -> Solution:
    """Solve the master equation: ρ(x, t), moments and the CDF without sampling.

    For a `Langevin` equation with a period and no walls, it is the law of x mod period. On the
    line the model may have a `t`, or be a `Switching` or a `Resetting`.

    Args:
        x0: the start: a point, "stationary", or a density (a function at any norm, or a SciPy
            distribution). In the plane, (x, y) or "stationary".
        coarsen: solve the process that `build(..., coarsen=...)` tabulates.
        domain: as in `build`. Rarely needed.
        refine: multiplies the number of cells along an axis. The error falls as its square. A
            rough solution is first tried on finer meshes, where that is affordable.
    """
    refine, times = _checks.positive("refine", refine), checked_times(times)
    if not is_plain(process):
        solution = laws.solve(process, x0, times, coarsen, domain, refine)
    elif isinstance(process, Langevin):
        solution = evolution.solve(process, x0, times, own_delta(process, coarsen), domain, refine)
    else:
        check_process(process)
        method = solve_plane if process.dim == 2 else solve_line
        solution = method(process, x0, times, check_coarsen(process, coarsen), domain, refine)
    driver.judge_law(solution._cdf_error, refine)
    return solution
