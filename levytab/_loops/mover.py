"""Moves blocks of walkers from observation to observation, with the loop that is faster.

The choice depends on the table, the course and the kind of device alone.
"""

import copy
import time
from dataclasses import replace

import jax
import numpy as np

from levytab._checks import Array
from levytab._loops import choice
from levytab._loops.block import MAX_BLOCK, Block, Course, draw_key
from levytab._loops.clocked import flights
from levytab._loops.clocked.flights import Clocked
from levytab._loops.clockless import packing
from levytab._loops.clockless.rounds import Clockless
from levytab._loops.compiled import Device
from levytab._table.table import Tabulated
from levytab._table.tabulation import Tabulation

# In events for each walker:
_DETOUR = 512  # how long the clocked loop keeps one that has left the windows
_SHORT_ROUND = 128  # rounds this short are slower than the clocked loop
_FEW_EVENTS = 2e5  # for all walkers; the clocked loop makes these in the time of a few rounds


def is_gpu(device: Device) -> bool:
    return bool(device.platform != "cpu")


def device_for(task: int, chosen: Device | str | None) -> Device:
    """Tasks take the local devices in turn, unless the user has `chosen` a device or platform."""
    devices = [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
    return devices[task % len(devices)]


def blocks_at_once(chosen: Device | str | None) -> int:
    return flights.MOST_GPU_LANES // MAX_BLOCK if is_gpu(device_for(0, chosen)) else 1


def advance(
    table: Tabulated,
    course: Course,
    blocks: list[Block],
    seconds: float,
    chosen: Device | str | None,
) -> list[Block]:
    """Work for about `seconds`. Where the work is cut makes no difference to its result."""
    device = device_for(blocks[0].index // max(blocks_at_once(chosen), len(blocks)), chosen)
    mover, deadline = _Mover(table, course, device), time.monotonic() + seconds
    blocks = [
        replace(b, x=b.x.copy(), t=b.t.copy(), snapshots=[], flight=copy.deepcopy(b.flight))
        for b in blocks
    ]
    while waiting := [block for block in blocks if block.observed < course.times.size]:
        mover.step(waiting)
        if time.monotonic() > deadline:
            break
    for block in blocks:
        block.done = mover.time_reached(block)
    return blocks


class _Mover:
    def __init__(self, table: Tabulated, course: Course, device: Device) -> None:
        self.course, self.clocked = course, Clocked(table, course, device, is_gpu(device))
        self.without_clock = np.zeros(course.times.size, bool)
        if not is_gpu(device):
            self.without_clock = choice.without_clock(table, course)
        if (
            isinstance(table, Tabulation)
            and self.without_clock.any()
            and (packed := packing.packed(table))
        ):
            self.clockless = Clockless(table, packed, course, device)

    def step(self, blocks: list[Block]) -> None:
        """Take the blocks that are furthest behind one call of a loop further."""
        observed = min(block.observed for block in blocks)
        blocks = [block for block in blocks if block.observed == observed]
        for block in blocks:
            if not block.flight:
                self._begin(block)
        flying = [block for block in blocks if block.flight]
        if flying:
            legs = flying[0].flight["durations"]
            flying = [b for b in flying if np.array_equal(b.flight["durations"], legs)]
            self.clocked.fly(flying)
            for block in flying:
                if block.flight["queue"].size == 0:
                    self._land(block)

    def time_reached(self, block: Block) -> float:
        """On average. A walker whose path has ended counts as at the last time."""
        course, flight = self.course, block.flight
        if flight and "goal" not in flight:
            goal = course.times[block.observed + flight["durations"].size - 1]
            return float(goal - flights.time_left(block) / block.t.size)
        t = block.t + (course.times[block.observed - 1] if block.observed else 0)
        return float(np.where(course.inside(block.x), t, course.times[-1]).mean())

    def _begin(self, block: Block) -> None:
        course, leg = self.course, block.observed
        running = block.t < course.legs[leg]
        if course.first_passage:
            running &= course.inside(block.x)
        lanes = np.flatnonzero(running)
        if lanes.size == 0:
            self._observe(block, block.x[:, None].copy())
        elif self.without_clock[leg]:
            self._round(block, lanes)
        else:
            # A checkpoint may have left the walkers at unequal times, and some at the leg's end.
            most = self.clocked.most_legs() if running.all() else 1
            ahead = np.append(self.without_clock[leg : leg + most], True)
            durations = course.legs[leg : leg + np.argmax(ahead)]
            # The low word of the key counts the legs, so that `extend` draws the same words.
            key = int(draw_key(course.random(block.index, 1)))
            key = key & -(2**32) | (key + leg) % 2**32
            flights.start(block, lanes, block.t[lanes], durations, np.uint64(key))

    def _round(self, block: Block, lanes: Array) -> None:
        end, clockless = self.course.legs[block.observed], self.clockless
        rng = self.course.random(block.index, block.observed, block.round)
        block.round += 1
        bound = clockless.packed.draws.bound
        events = bound * (end - block.t[lanes])
        nearly_done = block.round > 1 and events.max() < _DETOUR and events.sum() < _FEW_EVENTS
        brief = self.course.first_passage and clockless.round_length(block) < _SHORT_ROUND
        if nearly_done or brief:
            flights.start(block, lanes, block.t[lanes], np.array([end]), draw_key(rng))
            return
        others = clockless.round(block, lanes, end, rng)
        if others.size:
            # Each flies for one length of time, or for the rest of it that is left in its leg.
            t, length = block.t[others], min(_DETOUR / bound, end)
            goal = np.minimum(t + length, end)
            t = np.maximum(t - (end - length), 0)
            flights.start(block, others, t, np.array([length]), draw_key(rng))
            block.flight |= {"others": others, "goal": goal}

    def _land(self, block: Block) -> None:
        flight, block.flight = block.flight, {}
        if "goal" not in flight:
            self._observe(block, flight["seen"] if "seen" in flight else block.x[:, None].copy())
            return
        lanes = flight["others"]
        short = np.where(
            self.course.inside(block.x[lanes]), 0, flight["durations"] - block.t[lanes]
        )
        block.t[lanes] = flight["goal"] - short

    def _observe(self, block: Block, positions: Array) -> None:
        block.snapshots.append(positions)
        if self.course.first_passage:
            block.snapshots.append(np.where(self.course.inside(block.x), np.inf, block.t)[:, None])
        block.t[:] = 0
        block.observed += positions.shape[1]
        block.round = block.round_length = 0
