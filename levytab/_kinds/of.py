"""The kind of each table."""

from collections.abc import Callable
from typing import Any

from levytab._kinds.kind import Kind
from levytab._kinds.langevin import Driven
from levytab._kinds.line import OnLine
from levytab._kinds.plane import InPlane
from levytab._table.flow import Flow
from levytab._table.planar import PlanarTabulation
from levytab._table.table import Table, check_table
from levytab._table.tabulation import Tabulation

_KINDS: dict[type, Callable[[Table, Any], Kind]] = {
    Tabulation: OnLine,
    PlanarTabulation: InPlane,
    Flow: Driven,
}


def kind_of(table: Table) -> Kind:
    check_table(table)
    return _KINDS[type(table._tabulation)](table, table._tabulation)
