"""The kind of each table."""

from collections.abc import Callable
from typing import Any

from levytab._kinds.driven import DrivenKind
from levytab._kinds.kind import Kind, Plain
from levytab._kinds.langevin import LangevinKind
from levytab._kinds.line import OnLine
from levytab._kinds.plane import InPlane
from levytab._table.driven.tabulation import DrivenTabulation
from levytab._table.langevin.tabulation import LangevinTabulation
from levytab._table.line.tabulation import Tabulation
from levytab._table.plane.tabulation import PlanarTabulation
from levytab._table.table import Table, check_table

_KINDS: dict[type, Callable[[Table, Any], Plain]] = {
    Tabulation: OnLine,
    PlanarTabulation: InPlane,
    LangevinTabulation: LangevinKind,
}


def kind_of(table: Table) -> Kind:
    check_table(table)
    if isinstance(data := table._tabulation, DrivenTabulation):
        return DrivenKind(table, data, tuple(map(_plain, data.stages)))
    return _plain(table)


def _plain(table: Table) -> Plain:
    return _KINDS[type(table._tabulation)](table, table._tabulation)
