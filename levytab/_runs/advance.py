"""Moves as a pure function, for a user's own JAX program."""

import itertools
import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from levytab import _machine
from levytab._checks import Array
from levytab._kinds.of import kind_of
from levytab._loops import engines, jax_engine, mover, steps
from levytab._loops.jax_engine import Form
from levytab._loops.packs import once
from levytab._loops.steps import DONE, FREE, WALKER, Engine, Route, Rules, Walkers
from levytab._table.generic import Values
from levytab._table.table import Table

_PART = 8192  # walkers, for one thread
_GPU_CHUNK = 6
_LEGS = np.outer(np.arange(mover.LONGEST_CHUNK + 1), [0.0, 1.0])  # one for each length of a chunk
_Move = Callable[[jax.Array, jax.Array, jax.Array, jax.Array], jax.Array]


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
    """
    kind, runner = kind_of(table), engines.choice(engine).engine()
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
    work = partial(_move, kind.rules(None), kind.bulk_rate, runner)
    moved = once(table, (advance, runner), lambda: _opaque(work))(x, dt, low, high)
    return moved if kind.point else moved[..., 0]


def _opaque(work: _Move) -> _Move:
    """JAX's transformations never see the float64 inside, which they would cut to float32."""

    @custom_vmap
    def move(x: jax.Array, *rest: jax.Array) -> jax.Array:
        with jax_engine.own_settings():
            flat = x.reshape(-1, x.shape[-1]), *(a.ravel() for a in rest)
            return work(*flat).reshape(x.shape) if x.size else x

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


def _move(rules: Rules, rate: float, engine: Engine, x: jax.Array, *rest: jax.Array) -> jax.Array:
    """x is by walker and axis."""
    form = Form(len(x), _GPU_CHUNK if getattr(engine, "gpu", False) else 0)
    own = jax_engine.traced(rules, form)
    if isinstance(engine, jax_engine.Jax):
        exact = _with_jax(own, rate, form, x, *rest)
    else:
        # A callback runs under the user's settings, which may allow only 32 bits.
        halves = jax.ShapeDtypeStruct((len(x), 2 * x.shape[1]), jnp.uint32)
        bits = (a.astype(jnp.float64).view(jnp.uint32) for a in (x, rest[0]))
        work = partial(_with_numba, rules, rate, engine)
        exact = jax.pure_callback(work, halves, *bits, *rest[1:]).view(jnp.float64)
    # Rounding must not put a walker into a wall, so each axis may round the other way.
    best = nearest = exact.astype(x.dtype)
    way = jnp.where(exact > nearest.astype(jnp.float64), jnp.inf, -jnp.inf).astype(x.dtype)
    for other in list(itertools.product([False, True], repeat=x.shape[1]))[1:]:
        trial = jnp.where(jnp.array(other), jnp.nextafter(nearest, way), nearest)
        allowed = own.covers(jnp, tuple(best.astype(jnp.float64).T))
        best = jnp.where(allowed[:, None], best, trial)
    return best


def _setting_off(rate: float, x: Values, dt: Values, low: Values, high: Values) -> Walkers:
    """Each clock runs from −dt to 0, and each walker has the chunks that suit its own dt."""
    xp, key = x.__array_namespace__(), low.astype(np.uint64) | high.astype(np.uint64) << 32
    valid = xp.isfinite(x).all(axis=1) & (dt >= 0) & (dt < np.inf)
    slot, state = xp.arange(len(x)), xp.where(valid, FREE, DONE).astype(np.int64)
    stream: Values = steps.first_of(key, 0)
    leg = mover.chunks(xp.where(valid, dt, 0) * rate).astype(np.int64)
    return Walkers._make([x[:, 0], x[:, -1], -dt, key, stream, leg, slot, 0 * slot + 1, state])


def _with_numba(rules: Rules, rate: float, engine: Engine, *given: jax.Array) -> Array:
    x, dt, low, high = map(np.ascontiguousarray, given)
    x, dt = x.view(float), dt.view(float)
    walkers, seen = np.empty(len(x), WALKER), np.full(x.shape, np.nan)
    for name, values in _setting_off(rate, x, dt, low, high)._asdict().items():
        walkers[name] = values
    route = Route(rules, _LEGS, seen.ravel(), "leg")

    def move(some: Array) -> None:
        while (some["state"] < DONE).any():
            engine.move(route, some, len(x))

    _machine.on_all_cores(move, [walkers[i : i + _PART] for i in range(0, len(x), _PART)])
    return seen.view(np.uint32)


def _with_jax(rules: Rules, rate: float, form: Form, *given: jax.Array) -> jax.Array:
    x, dt, low, high = given
    legs = jax_engine.traced(np.minimum(_LEGS, form.unrolled or np.inf), form)
    walkers = _setting_off(rate, x.astype(jnp.float64), dt.astype(jnp.float64), low, high)
    route, (turns, enough) = Route(rules, legs, np.empty(0), "leg"), jnp.array([2**62, 0])
    found = jax_engine.run(route, walkers, jnp.full(x.size, jnp.nan), turns, enough, form)[1]
    return found.reshape(x.shape)
