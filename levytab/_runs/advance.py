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
from levytab._kinds.kind import Kind
from levytab._kinds.of import kind_of
from levytab._loops import engines, jax_engine, mover, steps
from levytab._loops.block import Course
from levytab._loops.jax_engine import Form
from levytab._loops.packs import once
from levytab._loops.steps import DONE, FREE, WALKER, Engine, Route, Rules, Walkers
from levytab._runs import coarseness
from levytab._table.generic import Values
from levytab._table.table import Table

_PART = 8192  # walkers, for one thread
_GPU_CHUNK = 6
_SHORTEST = 1e-300  # stands for a dt that may be as short as any
_Move = Callable[[jax.Array, jax.Array, jax.Array, jax.Array], jax.Array]


class _Plan(NamedTuple):
    """What a compiled move needs. It holds no table, so that it can be kept with one."""

    rules: Rules
    rate: float  # of events
    least_time: float
    engine: Engine
    check: Callable[[Array], None] | None  # is given the times that were traced


def advance(
    table: Table, key: jax.Array, x: ArrayLike, dt: ArrayLike, *, engine: engines.Name = None
) -> jax.Array:
    """The positions of independent walkers a time `dt` after they were at `x`.

    A pure function that works under `jax.jit`, `vmap` and `scan`, with x64 on or off. The table
    is a constant of the program: close over it, or make it a static argument.

    Args:
        key: one JAX random key. Use a new one for each call.
        x: positions of any shape. In the plane its last axis holds x and y.
        dt: one time, or one for each walker.
        engine: as in `simulate`. The Numba engine is a callback from your program, and with
            "jax" the program holds the whole loop, as `jax.export` needs.

    Returns:
        Positions in the floating-point type of `x`. A walker that starts or lands off the table
        comes back as NaN, and so does one whose `dt` is negative or not finite.

    The law is that of `simulate`, within the table's `tol`: time and position are float64 inside
    a call even with x64 off. A float32 result is rounded to 6e-8 of |x| at the end of each call,
    so a move smaller than that is lost.

    Under a Langevin equation an automatic δ follows each `dt`. A `Process` warns if it is too long.
    """
    kind, runner = kind_of(table), engines.choice(engine).engine()
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(dt))
    known = None if traced else np.asarray(dt)
    x, dt = jnp.asarray(x), jnp.asarray(dt)
    if jnp.iscomplexobj(x) or jnp.iscomplexobj(dt):
        raise TypeError("x or dt is complex; give real numbers")
    x, dt = (a if jnp.issubdtype(a.dtype, jnp.floating) else a.astype(float) for a in (x, dt))
    if kind.point and x.shape[-1:] != kind.point:
        raise ValueError(f"x has shape {x.shape}; in the plane give x and y along its last axis")
    x = x if kind.point else x[..., None]
    shape = jnp.broadcast_shapes(x.shape[:-1], dt.shape)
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
        rules = kind.rules(Course(0, 1, np.array([_SHORTEST if short else math.inf])))
        own = weakref.ref(table)
        check = partial(_check_traced, own) if traced else None
        return _opaque(partial(_move, _Plan(rules, kind.bulk_rate, kind.least_time, runner, check)))

    moved = once(table, (advance, runner, short, traced), make)(x, dt, low, high)
    return moved if kind.point else moved[..., 0]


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
    form = Form(len(x), _GPU_CHUNK if getattr(plan.engine, "gpu", False) else 0)
    own = jax_engine.traced(plan.rules, form)
    if isinstance(plan.engine, jax_engine.Jax):
        exact = _with_jax(plan._replace(rules=own), form, x, *rest)
    else:
        # A callback runs under the user's settings, which may allow only 32 bits.
        halves = jax.ShapeDtypeStruct((len(x), 2 * x.shape[1]), jnp.uint32)
        bits = (a.astype(jnp.float64).view(jnp.uint32) for a in (x, rest[0]))
        work = partial(_with_numba, plan)
        exact = jax.pure_callback(work, halves, *bits, *rest[1:]).view(jnp.float64)
    # Rounding must not put a walker into a wall, so each axis may round the other way.
    best = nearest = exact.astype(x.dtype)
    way = jnp.where(exact > nearest.astype(jnp.float64), jnp.inf, -jnp.inf).astype(x.dtype)
    for other in list(itertools.product([False, True], repeat=x.shape[1]))[1:]:
        trial = jnp.where(jnp.array(other), jnp.nextafter(nearest, way), nearest)
        allowed = own.covers(jnp, tuple(best.astype(jnp.float64).T))
        best = jnp.where(allowed[:, None], best, trial)
    return best


def _setting_off(
    plan: _Plan, x: Values, dt: Values, low: Values, high: Values
) -> tuple[Walkers, Values]:
    """Also gives the legs. Each walker has its own, with the chunks that suit its dt."""
    xp, key = x.__array_namespace__(), low.astype(np.uint64) | high.astype(np.uint64) << 32
    valid = xp.isfinite(x).all(axis=1) & (dt >= 0) & (dt < np.inf)
    own, state = xp.arange(len(x)), xp.where(valid, FREE, DONE).astype(np.int64)
    stream: Values = steps.first_of(key, 0)
    dt = xp.where(valid, dt, 0)
    legs = xp.stack([dt, mover.chunks(xp.maximum(dt, plan.least_time) * plan.rate)], axis=1)
    fields = [x[:, 0], x[:, -1], 0 * dt, key, stream, own, own, 0 * own + 1, state]
    return Walkers._make(fields), legs


def _with_numba(plan: _Plan, *given: jax.Array) -> Array:
    x, dt, low, high = map(np.ascontiguousarray, given)
    x, dt = x.view(float), dt.view(float)
    if plan.check:
        plan.check(dt)
    fields, legs = _setting_off(plan, x, dt, low, high)
    walkers, seen = np.empty(len(x), WALKER), np.full(x.shape, np.nan)
    for name, values in fields._asdict().items():
        walkers[name] = values
    route = Route(plan.rules, legs, seen.ravel(), "leg")

    def move(some: Array) -> None:
        while (some["state"] < DONE).any():
            plan.engine.move(route, some, len(x))

    _machine.on_all_cores(move, [walkers[i : i + _PART] for i in range(0, len(x), _PART)])
    return seen.view(np.uint32)


def _with_jax(plan: _Plan, form: Form, *given: jax.Array) -> jax.Array:
    x, dt, low, high = given
    walkers, legs = _setting_off(plan, x.astype(jnp.float64), dt.astype(jnp.float64), low, high)
    legs = jnp.minimum(legs, np.array([np.inf, form.unrolled or np.inf]))
    own: Any = jax_engine.Memory(legs, len(legs), form)
    route, (turns, enough) = Route(plan.rules, own, np.empty(0), "leg"), jnp.array([2**62, 0])
    # Under `shard_map`, all that a loop carries must differ between devices from its start on.
    varied = (walkers.key == 0) & (walkers.state < 0)  # False, but made from all arguments
    walkers = Walkers._make(jnp.where(varied, 0, field) for field in walkers)
    seen = jnp.where(varied[:, None], 0, jnp.full(x.shape, jnp.nan)).ravel()
    return jax_engine.run(route, walkers, seen, turns, enough, form)[1].reshape(x.shape)
