"""The clocked loop as a pure function, for a user's own JAX program."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from levytab._loops.bits import together
from levytab._loops.block import TILE, WHOLE_LINE
from levytab._loops.clocked import loop
from levytab._loops.clocked.events import events
from levytab._loops.clocked.flights import gpu_form
from levytab._loops.clocked.lanes import Events, Form, Lanes, as_rows, of_rows
from levytab._loops.packs import once
from levytab._table.table import Table, check_table

_CHUNK = 8
_Move = Callable[[jax.Array, jax.Array, jax.Array, jax.Array], jax.Array]


def advance(table: Table, key: jax.Array, x: ArrayLike, dt: ArrayLike) -> jax.Array:
    """The positions of independent walkers a time `dt` after they were at `x`.

    A pure function that works under `jax.jit`, `vmap` and `scan`, with x64 on or off. The table
    is a constant of the program: close over it, or make it a static argument.

    Args:
        key: one JAX random key. Use a new one for each call.
        x: positions of any shape. In the plane its last axis holds x and y.
        dt: one time, or one for each walker.

    Returns:
        Positions in the floating-point type of `x`. A walker that starts or lands off the table
        comes back as NaN, and so does one whose `dt` is negative or not finite.

    The law is that of `simulate`, within the table's `tol`: time and position are float64 inside
    a call even with x64 off. A float32 result is rounded to 6e-8 of |x| at the end of each call,
    so a move smaller than that is lost.
    """
    check_table(table)
    x, dt = jnp.asarray(x), jnp.asarray(dt)
    if jnp.iscomplexobj(x) or jnp.iscomplexobj(dt):
        raise TypeError("x or dt is complex; give real numbers")
    x, dt = (a if jnp.issubdtype(a.dtype, jnp.floating) else a.astype(float) for a in (x, dt))
    if table.dim == 2 and x.shape[-1:] != (2,):
        raise ValueError(f"x has shape {x.shape}; in the plane give x and y along its last axis")
    x = x if table.dim == 2 else x[..., None]
    shape = jnp.broadcast_shapes(x.shape[:-1], dt.shape)
    x, dt = jnp.broadcast_to(x, (*shape, table.dim)), jnp.broadcast_to(dt, shape)
    low, high = jax.random.bits(key, (2, *shape), jnp.uint32)
    tabulation = table._tabulation
    move = once(tabulation, advance, lambda: _mover(events(tabulation, None, WHOLE_LINE, True)))
    moved = move(x, dt, low, high)
    return moved if table.dim == 2 else moved[..., 0]


def _mover(own: Events) -> _Move:
    """JAX's transformations never see the float64 inside, which they would cut to float32."""

    @custom_vmap
    def move(x: jax.Array, *rest: jax.Array) -> jax.Array:
        with (
            jax.enable_x64(True),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
        ):
            flat = x.reshape(-1, x.shape[-1]), *(a.ravel() for a in rest)
            return _move(jax.tree.map(jnp.asarray, own), *flat).reshape(x.shape)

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


def _position(x: jax.Array) -> jax.Array:
    """As the loop has it, from an array by walker and axis."""
    x = x.astype(jnp.float64)
    return x[:, 0] if x.shape[1] == 1 else jax.lax.complex(x[:, 0], x[:, 1])


def _move(own: Events, x: jax.Array, dt: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
    size, dim = x.shape
    if size == 0:
        return x
    form, start = _form(size), _position(x)
    valid = jnp.isfinite(start) & (dt >= 0) & (dt < jnp.inf) & own.covers(start, together)
    # Each clock runs from −dt to 0, so that one leg serves for all.
    t = jnp.where(valid, -dt.astype(jnp.float64), jnp.nan)
    key = low.astype(jnp.uint64) | high.astype(jnp.uint64) << 32
    leg, count, stall = (jnp.zeros(size, kind) for kind in (jnp.int32, jnp.uint64, jnp.int32))
    queue = as_rows(Lanes(start, t, leg, count, key, stall))
    queue = jnp.pad(queue, ((0, form.room - size), (0, 0)))
    chunk = form.unrolled or _CHUNK
    legs = loop.Legs(jnp.zeros(1), jnp.full(1, chunk, jnp.int32))
    orders = jnp.array([size, 1, chunk, 2, 2**31 - 1, 0], jnp.int32)
    lanes = of_rows(loop.advance(own, queue, legs, orders, form=form)[0][:size])
    exact = jnp.stack([lanes.x.real, lanes.x.imag][:dim], axis=1)
    exact = jnp.where(lanes.t[:, None] >= 0, exact, jnp.nan)
    # Rounding must not put a walker into a wall, so each axis may round the other way.
    best = nearest = exact.astype(x.dtype)
    way = jnp.where(exact > nearest.astype(jnp.float64), jnp.inf, -jnp.inf).astype(x.dtype)
    for other in list(itertools.product([False, True], repeat=dim))[1:]:
        trial = jnp.where(jnp.array(other), jnp.nextafter(nearest, way), nearest)
        best = jnp.where(own.covers(_position(best), together)[:, None], best, trial)
    return best


def _form(size: int) -> Form:
    if jax.default_backend() != "cpu":
        wide = gpu_form(size)
        return Form(wide.width, max(size, wide.width), 0, wide.exact_width, wide.unrolled)
    width = min(1 << (size - 1).bit_length(), TILE)
    return Form(width, max(size, width), 0, min(width, 32))
