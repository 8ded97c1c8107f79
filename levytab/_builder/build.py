"""The builder's entry point."""

from typing import Any

from levytab import _checks
from levytab._builder.driven.build import build_driven
from levytab._builder.line.build import build_line
from levytab._builder.plane.build import build_plane
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, Process, check_coarsen, check_process
from levytab._process.resetting import AnyModel, is_plain
from levytab._table.table import Table

_TOL_RANGE = (1e-6, 0.1)


def build(
    process: AnyModel,
    tol: float = 1e-3,
    domain: Any = None,
    coarsen: Coarsen = None,
    *,
    progress: bool | None = None,
) -> Table:
    """Tabulate the rates W₁, W₂ and the inverse jump distributions of a process.

    For a `Langevin` equation it tabulates the flow, to a relative error of `tol`, and without a
    `coarsen` chooses one that changes a CDF by about `tol` / 5. A `Switching`, a `Resetting` and a
    landscape with a `t` give a table too, which every kind of run takes.

    Args:
        tol: bounds the relative error of the rate of jumps longer than z, for every z, on either
            side, from any x in the domain. In the plane it bounds that of every rate.
        domain: (low, high). By default, everywhere that walkers from the bulk can arrive. In the
            plane, a pair of those.
        coarsen: replace the kernel below this length by a flat one with the same second moment.
            Far fewer jumps, the same ρ*, and a small bias on the way; see `coarsening_bias`.
            "auto" takes a length that suits the landscape, and `table.coarsen` says which.
        progress: show a progress bar. By default only in terminals and notebooks.
    """
    tol = _checks.number("tol", tol)
    if not _TOL_RANGE[0] <= tol <= _TOL_RANGE[1]:
        raise ValueError(
            f"tol={tol:g} cannot be met: it must lie between {_TOL_RANGE[0]:g}, below which the "
            f"float32 jumps of the inner loop are too coarse at every x, and {_TOL_RANGE[1]:g}"
        )
    if not is_plain(process):

        def stage(still: Process, domain: Any, coarsen: Coarsen) -> Table:
            return build(still, tol, domain, coarsen, progress=False)

        return build_driven(process, tol, domain, coarsen, stage, progress)
    if isinstance(process, Langevin):
        from levytab._builder.langevin.build import build_langevin  # which needs SciPy

        return build_langevin(process, tol, domain, coarsen)
    check_process(process)
    coarsen = check_coarsen(process, coarsen)
    method = build_plane if process.dim == 2 else build_line
    return method(process, tol, domain, coarsen, progress)
