"""Moves as a pure function, for a user's own JAX program."""

import itertools
import math
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.sharding import PartitionSpec
from jax.typing import ArrayLike

from levytab import _machine
from levytab._checks import Array
from levytab._errors import Unresolved
from levytab._kinds.kind import Kind
from levytab._kinds.of import kind_of
from levytab._loops import engines, jax_engine, mover, relay, steps
from levytab._loops.block import Course
from levytab._loops.jax_engine import Form
from levytab._loops.packs import once
from levytab._loops.relay import Itinerary
from levytab._loops.steps import DONE, WALKER, Engine, Route, Walkers
from levytab._runs import coarseness
from levytab._table.generic import Values
from levytab._table.table import Table

_PART = 8192  # walkers, for one thread
_GPU_CHUNK = 6
_SHORTEST = 1e-300  # stands for a dt that may be as short as any
_ROUNDING = 1e-6  # by which a float32 time may pass `until`
_Move = Callable[..., jax.Array]


class _Plan(NamedTuple):
    """What a compiled move needs. It holds no table, so that it can be kept with one."""

    trip: Itinerary
    cycle: float  # inf if there is none, like the next
    until: float
    engine: Engine
    check: Callable[[Array], None] | None  # is given the times that were traced


def advance(
    table: Table,
    key: jax.Array,
    x: ArrayLike,
    dt: ArrayLike,
    *,
    t0: ArrayLike | None = None,
    engine: engines.Name = None,
) -> jax.Array:
    """The positions of independent walkers a time `dt` after they were at `x`.

    A pure function that works under `jax.jit`, `vmap` and `scan`, with x64 on or off. The table
    is a constant of the program: close over it, or make it a static argument.

    Args:
        key: one JAX random key. Use a new one for each call.
        x: positions of any shape. In the plane its last axis holds x and y.
        dt: one time, or one for each walker.
        t0: the time at which they were at `x`, one or one for each. A landscape with a `t` needs
            it, and so does a `Switching` with `durations`.
        engine: as in `simulate`. The Numba engine is a callback from your program, and with
            "jax" the program holds the whole loop, as `jax.export` needs.

    Returns:
        Positions in the floating-point type of `x`. A walker that starts or lands off the table
        comes back as NaN, and so does one whose `dt` or `t0` is negative or not finite, or
        takes it past `until`.

    The law is that of `simulate`, within the table's `tol`: time and position are float64 inside
    a call even with x64 off. A float32 result is rounded to 6e-8 of |x| at the end of each call,
    so a move smaller than that is lost.

    Under a Langevin equation an automatic δ follows each `dt`. A `Process` warns if it is too long.
    """
    kind, runner = kind_of(table), engines.choice(engine).engine()
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(dt))
    known = None if traced else np.asarray(dt)
    driving = table._description.driving
    cycle, until = (getattr(driving, name, None) or math.inf for name in ("cycle", "until"))
    x, dt, t0 = jnp.asarray(x), jnp.asarray(dt), jnp.asarray(_start(t0, known, cycle, until), float)
    if jnp.iscomplexobj(x) or jnp.iscomplexobj(dt):
        raise TypeError("x or dt is complex; give real numbers")
    x, dt = (a if jnp.issubdtype(a.dtype, jnp.floating) else a.astype(float) for a in (x, dt))
    if kind.point and x.shape[-1:] != kind.point:
        raise ValueError(f"x has shape {x.shape}; in the plane give x and y along its last axis")
    x = x if kind.point else x[..., None]
    shape = jnp.broadcast_shapes(x.shape[:-1], dt.shape, t0.shape)
    x, dt = jnp.broadcast_to(x, (*shape, math.prod(kind.point))), jnp.broadcast_to(dt, shape)
    low, high = jax.random.bits(key, (2, *shape), jnp.uint32)
    shortest = _SHORTEST if known is None else _shortest(known)
    if known is not None:
        _check(kind, known)
    elif (
        runner.name == "jax" and not kind.least_time and coarseness.shows(kind, shortest, math.inf)
    ):
        coarseness.warn(kind, "a dt that is short, and engine='jax' cannot check a traced one")
    short = shortest < kind.least_time

    def make() -> _Move:
        trip = kind.itinerary(Course(0, 1, np.array([_SHORTEST if short else math.inf])))
        _check_switches(trip, runner)
        trip = trip._replace(stages=tuple(s._replace(check_covers=None) for s in trip.stages))
        own = weakref.ref(table)
        check = partial(_check_traced, own) if traced else None
        return _opaque(partial(_move, _Plan(trip, cycle, until, runner, check)))

    move = once(table, (advance, runner, short, traced), make)
    moved = move(x, dt, jnp.broadcast_to(t0, shape), low, high)
    return moved if kind.point else moved[..., 0]


def _start(t0: Any, dt: Array | None, cycle: float, until: float) -> Any:
    """A known time is taken within its cycle at once, before float32 can blur its phase."""
    if min(cycle, until) == math.inf:
        return 0.0
    if t0 is None:
        raise ValueError("this landscape changes in time; give t0=, the time at which x is held")
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(t0)):
        return t0
    t0 = np.asarray(t0, float)
    if dt is not None and ((t0 + dt) > until * (1 + _ROUNDING)).any():
        raise ValueError(f"t0 + dt lies past until={until:g}; stop earlier, or raise until")
    return np.where((t0 >= 0) & (t0 < math.inf), np.fmod(np.nan_to_num(t0), cycle), np.nan)


def _check_switches(trip: Itinerary, engine: Engine) -> None:
    if trip.timetable.is_random:
        raise Unresolved(
            "advance gives positions alone, and so would forget the state of a Switching with "
            "rates=; use simulate and extend, which keep it"
        )
    if trip.switches and engine.name == "jax":
        raise Unresolved(
            "within a JAX program, a table of several stages runs only on the Numba engine; give "
            "engine='numba'"
        )


def _shortest(dt: Array) -> float:
    return float(dt[dt > 0].astype(float).min(initial=math.inf))


def _check(kind: Kind, dt: Array) -> None:
    """A program takes many steps, so that any bias above `tol` may show."""
    if (shortest := _shortest(dt)) < math.inf and coarseness.shows(kind, shortest, math.inf):
        coarseness.warn(kind, f"a step as short as dt={shortest:.1g}")


def _check_traced(table: weakref.ref[Table], dt: Array) -> None:
    if (alive := table()) is not None:
        _check(kind_of(alive), dt)


def _opaque(work: _Move) -> _Move:
    """JAX's transformations never see the float64 inside, which they would cut to float32."""

    def on_one_device(x: jax.Array, *rest: jax.Array) -> jax.Array:
        flat = x.reshape(-1, x.shape[-1]), *(a.ravel() for a in rest)
        return work(*flat).reshape(x.shape) if x.size else x

    @custom_vmap
    def move(*arrays: jax.Array) -> jax.Array:
        with jax_engine.own_settings():
            return _by_shard(on_one_device, *arrays)

    @move.def_vmap
    def _(size: int, batched: list[bool], *arrays: jax.Array) -> tuple[jax.Array, bool]:
        pairs = zip(arrays, batched, strict=True)
        return move(*(a if b else jnp.broadcast_to(a, (size, *a.shape)) for a, b in pairs)), True

    opaque = jax.custom_jvp(lambda *arrays: move(*arrays))

    @opaque.defjvp
    def _(primals: object, tangents: object) -> tuple[jax.Array, jax.Array]:
        raise TypeError(
            "advance has no derivative, since a path changes by whole jumps; wrap x and dt in "
            "jax.lax.stop_gradient"
        )

    return jax.jit(opaque)


def _by_shard(work: _Move, x: jax.Array, *rest: jax.Array) -> jax.Array:
    """Where the walkers are spread over the explicit axes of a mesh, each device moves its own."""
    for array in x, *rest:
        sharding = jax.typeof(array).sharding
        if any(axes := tuple(sharding.spec)[: x.ndim - 1]):
            mesh, spec = sharding.mesh, PartitionSpec(*axes)
            with jax.sharding.use_abstract_mesh(mesh):
                alike = jax.sharding.reshard((x, *rest), spec)
                names = set(mesh.explicit_axes)
                return jax.shard_map(work, in_specs=spec, out_specs=spec, axis_names=names)(*alike)
    return work(x, *rest)


def _move(plan: _Plan, x: jax.Array, *rest: jax.Array) -> jax.Array:
    """x is by walker and axis."""
    gpu = getattr(plan.engine, "gpu", False)
    form = Form(len(x), _GPU_CHUNK) if gpu else Form(min(len(x), jax_engine.CPU_LANES), 0)
    stage = plan.trip.stages[0]
    own, clocks = jax_engine.traced((stage.rules, stage.clocks), form)
    if isinstance(plan.engine, jax_engine.Jax):
        route = Route(own, np.empty(0), np.empty(0), "leg", clocks)
        exact = _in_tiles(partial(_with_jax, plan, route, form), form.width, x, *rest)
    else:
        # A callback runs under the user's settings, which may allow only 32 bits.
        halves = jax.ShapeDtypeStruct((len(x), 2 * x.shape[1]), jnp.uint32)
        bits = (a.astype(jnp.float64).view(jnp.uint32) for a in (x, *rest[:2]))
        work = partial(_with_numba, plan)
        exact = jax.pure_callback(work, halves, *bits, *rest[2:]).view(jnp.float64)
    # Rounding must not put a walker into a wall, so each axis may round the other way.
    best = nearest = exact.astype(x.dtype)
    way = jnp.where(exact > nearest.astype(jnp.float64), jnp.inf, -jnp.inf).astype(x.dtype)
    for other in list(itertools.product([False, True], repeat=x.shape[1]))[1:]:
        trial = jnp.where(jnp.array(other), jnp.nextafter(nearest, way), nearest)
        allowed = own.covers(jnp, tuple(best.astype(jnp.float64).T))
        best = jnp.where(allowed[:, None], best, trial)
    return best


def _setting_off(
    plan: _Plan, x: Values, dt: Values, t0: Values, low: Values, high: Values
) -> tuple[Walkers, list[Values], Values]:
    """Also gives the legs by stage, and their start. Each walker has its own, with its chunks."""
    xp, key = x.__array_namespace__(), low.astype(np.uint64) | high.astype(np.uint64) << 32
    valid = xp.isfinite(x).all(axis=1) & (dt >= 0) & (dt < np.inf)
    valid &= (t0 >= 0) & (t0 < np.inf) & (t0 + dt <= plan.until * (1 + _ROUNDING))
    own, state = xp.arange(len(x)), xp.where(valid, plan.trip.first_state, DONE).astype(np.int64)
    stream: Values = steps.first_of(key, 0)
    dt, t0 = xp.where(valid, dt, 0), xp.fmod(xp.where(valid, t0, 0), plan.cycle)
    legs = [stage.legs(dt, mover.chunks(stage.events(dt)), t0) for stage in plan.trip.stages]
    y = x[:, 1] if x.shape[1] > 1 else 0 * dt
    fields = [x[:, 0], y, 0 * dt, key, stream, own, own, 0 * own + 1, state]
    return Walkers._make(fields), legs, t0


def _with_numba(plan: _Plan, *given: jax.Array) -> Array:
    x, dt, t0, low, high = map(np.ascontiguousarray, given)
    x, dt, t0 = x.view(float), dt.view(float), t0.view(float)
    if plan.check:
        plan.check(dt)
    fields, legs, t0 = _setting_off(plan, x, dt, t0, low, high)
    walkers, seen = np.empty(len(x), WALKER), np.full(x.shape, np.nan)
    for name, values in fields._asdict().items():
        walkers[name] = values
    stages, timetable = plan.trip
    routes = [
        Route(stage.rules, own, seen.ravel(), "leg", stage.clocks)
        for stage, own in zip(stages, legs, strict=True)
    ]
    turns = timetable.turn_at(t0)

    def move(part: slice) -> None:
        while relay.under_way(walkers[part]).any():
            relay.move(timetable, routes, walkers[part], turns[part], plan.engine, len(x))

    _machine.on_all_cores(move, [slice(i, i + _PART) for i in range(0, len(x), _PART)])
    return seen.view(np.uint32)


def _in_tiles(work: _Move, width: int, x: jax.Array, *rest: jax.Array) -> jax.Array:
    """So many walkers at a time. The last tile is filled up with walkers whose dt is 0."""
    if len(x) == width:
        return work(x, *rest)

    def tiles(array: jax.Array) -> jax.Array:
        padded = jnp.pad(array, [(0, -len(x) % width), (0, 0)][: array.ndim])
        return padded.reshape(-1, width, *array.shape[1:])

    moved = jax.lax.map(lambda tile: work(*tile), [tiles(array) for array in (x, *rest)])
    return moved.reshape(-1, x.shape[1])[: len(x)]


def _with_jax(plan: _Plan, route: Route, form: Form, *given: jax.Array) -> jax.Array:
    x, dt, t0 = (a.astype(jnp.float64) for a in given[:3])
    walkers, (legs,), _ = _setting_off(plan, x, dt, t0, *given[3:])
    legs = legs.at[:, 1].min(form.unrolled or np.inf)
    own: Any = jax_engine.Memory(legs, len(legs), form)
    route, (turns, enough) = route._replace(legs=own), jnp.array([2**62, 0])
    # Under `shard_map`, all that a loop carries must differ between devices from its start on.
    varied = (walkers.key == 0) & (walkers.state < 0)  # False, but made from all arguments
    walkers = Walkers._make(jnp.where(varied, 0, field) for field in walkers)
    seen = jnp.where(varied[:, None], 0, jnp.full(x.shape, jnp.nan)).ravel()
    return jax_engine.run(route, walkers, seen, turns, enough, form)[1].reshape(x.shape)
