"""The automatic δ of a `Process` that is driven, switched or reset. It belongs to the table."""

import math
from collections.abc import Sequence

import numpy as np

from levytab._process.noise import Noise
from levytab._process.process import Process
from levytab._table.table import Table

_OF_EPS2 = 0.3  # the most that δ can be, as for a plain table


def shared(tables: Sequence[Table]) -> float:
    """The least automatic δ of the landscapes. A flat one has none of its own."""
    shaped = [table for table in tables if not _is_flat(table)]
    return min((table.coarsen or 2 * table.eps1 for table in shaped), default=math.inf)


def for_clocks(
    process: Process, most: float, stay: float, resets: float, tol: float
) -> float | None:
    """With a bias of `tol` in a stage that lasts for `stay`, and under resets at that rate.

    After a reset a coarsened walker rests until its first jump. Half of the share that rests is the
    error of the CDF there.
    """
    delta, free = (
        min(most, _OF_EPS2 * process.eps2),
        Noise(process.mu or 1, process.sigma, 0, 0, math.inf),
    )
    if process.mu is not None:  # the time of a jump goes as δ^mu
        times = stay / free.earliest(1, tol), 2 * tol * free.events(1) / max(resets, 1e-300)
        delta = min(delta, min(*times, 1e30) ** (1 / process.mu))
    delta = float(f"{delta:.2g}")
    return None if delta < 2 * process.eps1 else delta


def _is_flat(table: Table) -> bool:
    if table._scene is not None:
        return bool(np.ptp(table._scene.height) == 0)
    law = table._target or table._profile
    level = law is not None and np.ptp(law.phi) == 0 and not getattr(law, "tilt", 0)
    return bool(level and table._line.period)
