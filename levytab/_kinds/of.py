"""The kind of each table."""

from collections.abc import Callable
from typing import Any

from levytab._kinds.kind import Kind
from levytab._kinds.langevin import LangevinKind
from levytab._kinds.line import OnLine
from levytab._kinds.plane import InPlane
from levytab._table.langevin.tabulation import LangevinTabulation
from levytab._table.line.tabulation import Tabulation
from levytab._table.plane.tabulation import PlanarTabulation
from levytab._table.table import Table, check_table

_KINDS: dict[type, Callable[[Table, Any], Kind]] = {
    Tabulation: OnLine,
    PlanarTabulation: InPlane,
    LangevinTabulation: LangevinKind,
}


def kind_of(table: Table) -> Kind:
    check_table(table)
    return _KINDS[type(table._tabulation)](table, table._tabulation)
