"""The engine for a GPU, which also runs on a CPU: the rules on JAX's arrays, in lockstep."""

import contextlib
import functools
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from levytab._checks import Array
from levytab._loops import steps
from levytab._loops.packs import leaves, mapped, once
from levytab._loops.steps import DONE, FREE, Event, Going, Live, Route, Walkers

Device = Any  # JAX's own class is not visible to type checkers

UNROLL = True  # a GPU's chunk into straight code, for which XLA makes two launches an event
_GPU_TURN = 96  # events, after which the host waits for a GPU and exact events are made
_MOST_LANES = 2**18
CPU_LANES = 1024  # whose values stay in the cache from one stage to the next
_WORK = 2**22  # events of a lane in one call on a CPU, since a call hears no Ctrl-C
# Blocks have threads already, and JAX 0.10 would drop the barriers of `Memory` before it fuses.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,  # bits, where a CPU has them
}
_SIZES = 0, 7, 2**13 - 1, *(2**n for n in range(18, 32))  # few, so that tables share compiled code
_placed: dict[tuple[int, Device], jax.Array] = {}


class Form(NamedTuple):
    """The shape of a compiled loop."""

    width: int  # lanes
    unrolled: int  # on a GPU the events of a chunk, and on a CPU 0

    def staged(self, value: jax.Array) -> jax.Array:
        """On a CPU it ends a stage, or XLA would compute all before it again for each use."""
        return lax.optimization_barrier(value) if self.width > 1 and not self.unrolled else value


class _Functions:
    """JAX's, and the `staged` of a form. This is the `xp` of the rules."""

    def __init__(self, form: Form) -> None:
        self.staged = form.staged

    def __getattr__(self, name: str) -> Any:
        return getattr(jnp, name)


class Memory:
    """An array, which may be padded. Indexing one with two axes gives a tuple of its columns."""

    def __init__(self, array: jax.Array, size: jax.Array | int, form: Form) -> None:
        self.array, self.size, self.halvings = array, size, len(array).bit_length()
        self.staged = form.staged

    def __getitem__(self, index: jax.Array) -> Any:
        index = jnp.minimum(jnp.asarray(index).astype(np.uint32), len(self.array) - 1)
        rows = self.array.at[self.staged(index)]
        found = self.staged(rows.get(mode="promise_in_bounds", wrap_negative_indices=False))
        return found if self.array.ndim == 1 else tuple(found.T)

    def store(self, index: jax.Array, value: jax.Array, wanted: jax.Array) -> None:
        places = self.array.at[jnp.where(wanted, index, len(self.array))]
        self.array = places.set(value, mode="drop", wrap_negative_indices=False)


def run(
    route: Route, walkers: Walkers, seen: jax.Array, turns: jax.Array, enough: jax.Array, form: Form
) -> tuple[Walkers, jax.Array, jax.Array]:
    """For so many turns, or until `enough` walkers are left. Also gives the turns that it took."""
    State = tuple[Walkers, jax.Array]

    def events(live: Live, event: Event, now: Going) -> Going:
        first: Any = np.int32(0)  # with bounds of JAX's own types, a loop is not unrolled
        if form.unrolled:
            return lax.fori_loop(first, np.int32(form.unrolled), event, now, unroll=UNROLL)
        return lax.while_loop(
            lambda now: live(*now).any(), lambda now: (now[0] + 1, event(*now)), (first, now)
        )[1]

    def apply(step: Callable[..., Walkers], _: jax.Array, state: State) -> State:
        own: Any = Memory(state[1], state[1].size, form)
        return step(_Functions(form), route._replace(seen=own), state[0]), own.array

    quick = functools.partial(apply, functools.partial(steps.quick, loop=events))
    exact = functools.partial(apply, steps.exact)

    def turn(now: tuple[jax.Array, State]) -> tuple[jax.Array, State]:
        number, state = now
        if form.unrolled:
            state = lax.fori_loop(0, _GPU_TURN // form.unrolled, quick, state)
            return number + 1, exact(number, state)
        state = quick(number, state)
        # An exact event costs as much for one lane as for all, so some are gathered first.
        free, busy = ((state[0].state < limit).sum() for limit in (FREE + 1, DONE))
        due = (busy - free) * (number % 16 + 1) ** 3 * 4 > busy
        return number + 1, lax.fori_loop(0, due.astype(int), exact, state)

    def goes_on(now: tuple[jax.Array, State]) -> jax.Array:
        return (now[0] < turns) & ((now[1][0].state < DONE).sum() > enough)

    spent, (walkers, seen) = lax.while_loop(goes_on, turn, (jnp.zeros((), int), (walkers, seen)))
    return walkers, seen, spent


def traced(tree: Any, form: Form, given: Iterator[Any] | None = None) -> Any:
    """Arrays and NumPy's numbers as JAX's: as constants, or taken in turn from `given`."""

    def entry(like: Any) -> Any:
        if _placeholder(like) is Memory:
            array, size = next(given) if given else (jnp.asarray(like), len(like))
            return Memory(array, size, form)
        if _placeholder(like) is np.generic:
            return next(given) if given else jnp.asarray(like)
        return _placeholder(like)

    return mapped(entry, tree)


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Whatever the user's are. Each is a context of the calling thread alone."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


@dataclass(frozen=True)
class Jax:
    device: Device
    gpu: bool
    name = "jax"

    @property
    def appetite(self) -> int:
        return _MOST_LANES if self.gpu else CPU_LANES

    def threads(self, cores: int) -> int:
        """Spare ones keep the devices busy while others wait for the interpreter."""
        return 2 * max(cores, jax.local_device_count())

    def chunks(self, best: Array) -> Array:
        return np.select([best < 18, best < 48], [6.0, 12.0], 24) if self.gpu else best

    def move(self, route: Route, walkers: Array, paths: int) -> None:
        chunk = int(route.legs[:, 1].max())
        if self.gpu:
            form = Form(gpu_width(paths), chunk)
        else:
            form = Form(1 if paths <= 12 else 128 if paths < 1000 else CPU_LANES, 0)
        waiting = np.flatnonzero(walkers["state"] < DONE)
        chosen = waiting[: form.width]
        lanes = np.zeros(form.width, walkers.dtype)
        lanes["state"], lanes[: chosen.size] = DONE, walkers[chosen]
        # Each lane gets a row of a small array for its snapshots.
        columns = route.rules.dim + (route.snapshot == "jump")
        room = (2**22 if self.gpu else 2**16) // form.width
        rows, first, slot = np.arange(chosen.size), lanes["room"].copy(), lanes["slot"].copy()
        lanes["slot"], lanes["room"] = np.arange(form.width) * room, np.minimum(first, room)
        turns = 32 if self.gpu else int(_WORK / max(form.width, 64) / (chunk + 4))
        enough = form.width // 2 if waiting.size > form.width else 0
        arguments = (
            Walkers._make(lanes[f] for f in Walkers._fields),
            np.int64(turns),
            np.int64(enough),
        )
        moved, seen, _ = self.call(route, form, form.width * room * columns, *arguments)

        taken = (moved.slot - lanes["slot"])[rows]
        lane, step = np.repeat(rows, taken), np.arange(taken.sum())
        step -= np.repeat(np.cumsum(taken) - taken, taken)
        all_seen = route.seen.reshape(-1, columns)
        all_seen[slot[lane] + step] = seen.reshape(-1, room, columns)[lane, step]
        left = first[rows] - taken
        state = moved.state[rows]
        state = np.where((state == DONE) & (moved.room[rows] == 0) & (left > 0), FREE, state)
        moved = moved._replace(slot=slot[rows] + taken, room=left, state=state)
        for name, values in moved._asdict().items():
            walkers[name][chosen] = values[rows]

    def call(self, route: Route, form: Form, snapshots: int, *arguments: Any) -> Any:
        """`run`, compiled once for all tables of about one size. It gives NumPy arrays."""
        route = route._replace(seen=None)  # type: ignore[arg-type]

        def function(numbers: list[Any], walkers: Walkers, *limits: jax.Array) -> Any:
            given = traced(shape, form, iter(numbers))
            return run(given, walkers, jnp.zeros(snapshots), limits[0], limits[1], form)

        shape = mapped(_placeholder, route)
        with (
            own_settings(),
            jax.transfer_guard("allow"),
            jax.debug_nans(False),
            jax.disable_jit(False),
        ):
            numbers = [
                (self._put(entry), np.int32(len(entry))) if mark is Memory else entry
                for entry, mark in zip(leaves(route), leaves(shape), strict=True)
                if mark is Memory or mark is np.generic
            ]
            types = tuple((a.shape, a.dtype) for a in jax.tree.leaves(numbers))
            variant = self.device, shape, types, form
            compiled = once(run, variant, lambda: self._compile(function, numbers, *arguments))
            return jax.tree.map(np.asarray, compiled(numbers, *arguments))

    def _put(self, array: Array) -> jax.Array:
        key = id(array), self.device
        if key not in _placed:
            size = min(size for size in _SIZES if size >= len(array))
            padded = np.pad(array, [(0, size - len(array)), (0, 0)][: array.ndim])
            with jax.ensure_compile_time_eval():  # it is kept, so it must be no user's tracer
                _placed[key] = jax.device_put(padded, self.device)
            weakref.finalize(array, _placed.pop, key, None)
        return _placed[key]

    def _compile(self, function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
        with jax.default_device(self.device):
            lowered = jax.jit(function).lower(*arguments)
        if self.device.platform == "cpu":
            # The options only add speed, and another version of XLA may not know them.
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(_CPU_OPTIONS)
        return lowered.compile()


def _placeholder(entry: object) -> object:
    """What a compiled loop depends on: Python's own numbers and formulas, but not arrays."""
    if isinstance(entry, np.ndarray):
        return Memory if entry.ndim else entry.item()
    return np.generic if isinstance(entry, np.generic) else entry


def gpu_width(paths: int) -> int:
    return min((4**n for n in range(5, 9) if 4**n >= paths), default=_MOST_LANES)


def on(task: int, chosen: Device | str | None) -> Jax:
    """Tasks take the local devices in turn, unless the user has `chosen` a device or platform."""
    devices = [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
    if chosen is None and devices[0].platform.lower() == "metal":  # which has no float64
        devices = jax.local_devices(backend="cpu")
    device = devices[task % len(devices)]
    return Jax(device, is_gpu(device))


def is_gpu(device: Device) -> bool:
    return bool(device.platform != "cpu")
