"""The events of any table, on the line or in the plane."""

from levytab._loops.block import WHOLE_LINE, Region
from levytab._loops.clocked import line, packing, planar_packing, plane
from levytab._loops.clocked.lanes import Events
from levytab._loops.compiled import Device
from levytab._table.planar import PlanarTabulation
from levytab._table.table import Tabulated


def events(table: Tabulated, device: Device | None, region: Region, exact: bool) -> Events:
    """On a device, or with None as NumPy arrays. With `exact` they include the exact events."""
    if isinstance(table, PlanarTabulation):
        return plane.events(table, device, None if isinstance(region, tuple) else region, exact)
    return line.events(table, device, region if isinstance(region, tuple) else WHOLE_LINE, exact)


def stalls(table: Tabulated) -> float:
    """Roughly the share of events that must be exact."""
    if isinstance(table, PlanarTabulation):
        return planar_packing.packed(table).stalls
    return packing.packed(table).stalls
