"""What `accumulate` keeps: functions of the position by name, and the edges of a histogram."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input.functions import vectorised
from levytab._results.samples import along
from levytab._results.statistics import power, warn_if_rare
from levytab._results.summary import PRODUCTS
from levytab._survey.scene import AXES
from levytab._table.table import Table

Observable = Callable[[Array], Array]  # in the plane, of x + iy


def edges(bins: Any, dim: int) -> tuple[Array, ...]:
    """For each axis. In the plane, one list serves for both."""
    if bins is None:
        return (np.empty(0),) * dim
    pair = dim == 2 and hasattr(bins, "__len__") and len(bins) == 2 and np.ndim(bins[0]) == 1
    found = tuple(_checks.increasing("bins", one) for one in (bins if pair else [bins] * dim))
    if min(one.size for one in found) == 1:
        raise ValueError(
            f"bins={bins!r} is not a list of edges; give np.linspace(low, high, n + 1)"
        )
    return found


def kept(
    table: Table, paths: int, moments: Sequence[int], functions: Mapping[str, Any] | None
) -> dict[str, Observable]:
    orders = sorted({_checks.count("moments", order) for order in np.ravel(moments).tolist()})
    if not isinstance(functions, Mapping | None):
        raise TypeError("functions is not a mapping; give {'name': function}")
    own = {
        f"mean {name}": vectorised(f, f"the function {name!r}", "xy"[: table.dim])
        for name, f in (functions or {}).items()
    }
    if table.dim == 1:
        for name, function in own.items() if table.period is None else ():
            warn_if_rare(f"the {name}", table._target, paths, function)
        return {f"moment {order}": partial(power, order=order) for order in orders} | own
    # Products are taken about the middle of the bulk, so that a far-off well keeps its variance.
    centre = table._tabulation.samples().mean()
    return {
        **{f"{axis}: moment {n}": partial(_moment, axis, n) for axis in AXES for n in orders},
        **{f"product {i} {j}": partial(_product, centre, i, j) for i, j in PRODUCTS},
        **{name: partial(_of_both, function) for name, function in own.items()},
    }


def _moment(axis: str, order: int, z: Array) -> Array:
    return power(along(axis, z.real, z.imag), order)


def _product(centre: complex, i: int, j: int, z: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.prod([z.real - centre.real] * i + [z.imag - centre.imag] * j, axis=0)


def _of_both(function: Callable[..., Array], z: Array) -> Array:
    return function(z.real, z.imag)
