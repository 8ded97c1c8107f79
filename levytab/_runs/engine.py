"""A table on a JAX device: feeds the two loops arrays of a few fixed shapes."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from levytab._checks import Array
from levytab._loops import cells as packing
from levytab._loops import clocked, compiled, lockstep
from levytab._loops.cells import Cells, pad
from levytab._loops.curves import CURVE_BITS
from levytab._runs import workers
from levytab._runs.job import MAX_BLOCK, TILE
from levytab._table import rows as rule
from levytab._table.stretch import FLOAT_BIAS, MANTISSA
from levytab._table.tabulation import Tabulation

RECORDED_WALKERS = 16
NARROW = TILE // 16

_CLOCKED_WIDTHS = (16, 256)
_FEW = 6 * NARROW  # up to this many lanes, narrow tiles beat a wide one
_lock, _packing = threading.Lock(), threading.Lock()


def constants_of(table: Tabulation, cells: Cells) -> lockstep.Constants:
    draws = cells.draws
    fraction_bits = MANTISSA - draws.bits
    return lockstep.Constants(
        curves=cells.curves,
        guide=cells.guide,
        packed_rows=np.int32(cells.packed_rows),
        fraction_bits=np.int32(fraction_bits),
        curve_unit=np.float32(draws.curve_step / 2.0 ** (fraction_bits + 32 - CURVE_BITS)),
        cell_start=np.int32(((FLOAT_BIAS + draws.first_octave) << draws.bits) - 1),
        guide_start=np.int32(cells.guide_start),
        guide_shift=np.int32(cells.guide_shift),
        split=np.int32(draws.split) if draws.delta else None,
        delta=np.float32(draws.delta / cells.length_unit),
        shortest=np.float32(draws.shortest / cells.length_unit),
        to_place=np.float32(cells.length_unit / table.scale),
    )


def padded_rows(rows: rule.Rows) -> rule.Rows:
    """The rows in sizes that many tables share. No finite position reaches the padding."""
    nodes = pad(rows.x, np.inf, least=2**12)
    nodes[rows.x.size - 1] = np.nextafter(rows.x[-1], np.inf)  # the last node is in the last cell
    knots = {n: pad(getattr(rows, n), 1, least=2**17) for n in ("z", "tail", "bend", "anchor")}
    edges = {n: pad(getattr(rows, n), np.inf, least=8) for n in ("forbidden", "outside")}
    return rows._replace(x=nodes, start=pad(rows.start, 0, least=4 * nodes.size), **knots, **edges)


def _homes(table: Tabulation, cells: Cells) -> Array:
    """The windows less a margin, so that a walker handed back does not leave again at once."""
    low, high = cells.windows.reshape(-1, 2).T
    margin = np.minimum(0.05 * (high - low), 0.2 * table.scale)
    return pad(np.stack([low + margin, high - margin], axis=1).ravel(), np.inf, least=8)


class Engine:
    def __init__(self, table: Tabulation, device: Any) -> None:
        self.table, self.device = table, device
        self.on_cpu, self.periodic = device.platform == "cpu", bool(table.rows.period)
        self.halvings = max(table.halvings, 8)
        self._warm = False
        self._constants: dict[Cells, lockstep.Constants] = {}

    @property
    def outer_cells(self) -> Cells:
        with _packing:  # once, however many threads ask
            return packing.of(self.table, outer=True)

    @functools.cached_property
    def _rows(self) -> rule.Rows:
        return compiled.put(padded_rows(self.table.rows), self.device)

    @functools.cached_property
    def _homes(self) -> Array:
        return compiled.put(_homes(self.table, self.outer_cells), self.device)

    def run_lockstep(
        self, cells: Cells, key: Array, lanes: lockstep.Lanes, long_job: bool
    ) -> lockstep.Outcome:
        """Run lanes that are sorted by falling `events`; windows and moves are in x's own unit."""
        if self.on_cpu and workers.compile_ahead and not self._warm:
            self._warm = True
            self._lockstep(cells, np.zeros((5, _FEW), np.int32), NARROW)
        count, unit = lanes.events.size, cells.length_unit
        width, room = TILE if self.on_cpu else MAX_BLOCK, MAX_BLOCK
        if self.on_cpu and long_job and count <= _FEW:
            width, room = NARROW, _FEW
        work = np.empty((5, room), np.int32)
        floats, tiles = work.view(np.float32), -(-count // width)
        floats[0, :count] = lanes.place
        floats[1, :count], floats[2, :count] = lanes.low / unit, lanes.high / unit
        work[3, :count] = lanes.events
        work[:4, count : tiles * width] = 0
        work[4, :3] = *key.view(np.int32), tiles
        moved, done, word = self._lockstep(cells, work, width)[:, :count]
        return lockstep.Outcome(
            moved.view(np.float32) * np.float64(unit), done, word.view(np.uint32)
        )

    def _lockstep(self, cells: Cells, work: Array, width: int) -> Array:
        with _lock:  # else every thread of a first run copies the cells to the device
            if cells not in self._constants:
                self._constants[cells] = compiled.put(constants_of(self.table, cells), self.device)
        static = {"width": width, "periodic": self.periodic}
        return compiled.call(lockstep.advance, self.device, self._constants[cells], work, **static)

    def run_clocked(
        self, rng: np.random.Generator, limits: clocked.Limits, x: Array, t: Array
    ) -> Array:
        """Positions and times once walkers are well inside a window again, or after a while."""
        narrow, wide = _CLOCKED_WIDTHS
        width = narrow if x.size <= 4 * narrow else wide if self.on_cpu else MAX_BLOCK
        parts = [
            self._with_clock(
                clocked.advance, rng, limits, x[i : i + width], t[i : i + width], width, self._homes
            )
            for i in range(0, x.size, width)
        ]
        return np.concatenate(parts, axis=1)

    def record(self, rng: np.random.Generator, limits: clocked.Limits, x: Array, t: Array) -> Array:
        """Positions and times after each of the next jumps of a few walkers."""
        return self._with_clock(clocked.record, rng, limits, x, t, RECORDED_WALKERS)

    def _with_clock(
        self,
        function: Callable[..., Any],
        rng: np.random.Generator,
        limits: clocked.Limits,
        x: Array,
        t: Array,
        width: int,
        *more: Array,
    ) -> Array:
        work = np.full((3, width), 1e300)
        work[0], work[2, :5] = x[0], (*limits, *draw_key(rng))
        work[:2, : x.size] = x, t
        static = {"halvings": self.halvings, "periodic": self.periodic}
        result = compiled.call(function, self.device, self._rows, work, *more, **static)
        return result[..., : x.size]


def draw_key(rng: np.random.Generator) -> Array:
    return rng.integers(2**32, size=2, dtype=np.uint32)


def engine_for(table: Tabulation, block: int, chosen: Any) -> Engine:
    """Blocks take the local devices in turn, unless the user has `chosen` a device or platform."""
    devices = [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
    device = devices[block % len(devices)]
    with _lock:
        engines: dict[Any, Engine] = vars(table).setdefault("_engines", {})
        return engines.setdefault(device, Engine(table, device))
