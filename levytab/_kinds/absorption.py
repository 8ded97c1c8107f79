"""The `sink=` of a first passage: how it is read, and what a table's own δ makes of it."""

import math
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input.absorption import Sink
from levytab._input.formula import Formula
from levytab._kinds import sink_rates
from levytab._kinds.kind import Kind, Region

_MOST_SAMPLES = 2**14


def read(kind: Kind, given: Any, region: Region) -> tuple[str | None, Formula | None]:
    """Its label and its formula. A rate that is wrong in the bulk is refused before the run."""
    if given is None:
        return None, None
    sink = Sink(given, kind.table.dim)
    if not isinstance(sink.function, Formula):
        raise TypeError(
            "a run cannot call a Python function as its sink; give a formula such as '1 + cos(x)'"
        )
    bulk = kind.samples()
    bulk = bulk[region.inside(bulk)]
    bulk = bulk[sink_rates.rates(sink.function, bulk) < 0]
    sink(*(bulk.real, bulk.imag)[: sink.dim])
    return sink.label, sink.function


def bias(kind: Kind, sink: Formula, places: Array) -> float:
    """As a share, for walkers that were absorbed at these places. It warns if that would show.

    The automatic δ of a Langevin equation shrinks at the edges of a sink, and has none.
    """
    table = kind.table
    if table.coarsen is None or kind.least_time or places.size == 0:
        return 0.0
    steps = table.coarsen * np.array([1, 1j] if kind.point else [1])
    own = (sink_rates.roughness(sink, places[:_MOST_SAMPLES], s, kind.bulk_rate) for s in steps)
    found = float(min(sum(np.minimum(part, 1).mean() for part in own) / 2, 1))
    if found > 1 / math.sqrt(places.size):
        _checks.warn(
            f"coarsen={table.coarsen:g} is too long for the edges of this sink, and may change "
            f"what it absorbs by {float(f'{100 * found:.1g}'):g} %; build with a smaller coarsen"
        )
    return found if table._automatic else 0.0
