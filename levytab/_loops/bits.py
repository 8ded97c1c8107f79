"""Floats read as integers, and loads from packed arrays, in the forms that XLA runs fastest."""

import math
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import lax

from levytab._table.rows import Values
from levytab._table.stretch import MANTISSA


# Either `lax.optimization_barrier`, which gives a value a loop of its own, or nothing. On a CPU
# several short loops beat one in which arithmetic waits for loads, and XLA would otherwise compute
# a value again for each of its uses.
class Apart(Protocol):
    def __call__(self, value: Values, /) -> Values: ...


# Over all words w, (w, w · GOLDEN mod 2^32) is a Fibonacci-like lattice in the unit square. It
# fills the square more evenly than independent draws, so that one word serves for two choices.
GOLDEN = 0x9E3779B9
_ROOT_HALF = 0x3F3504F3  # the bits of √½


def together(value: Values) -> Values:
    return value


def as_int(value: jax.Array) -> jax.Array:
    return lax.bitcast_convert_type(value, jnp.int32)


def as_float(bits: jax.Array) -> jax.Array:
    return lax.bitcast_convert_type(bits, jnp.float32)


def shifted(value: jax.Array, bits: jax.Array) -> jax.Array:
    """value >> bits. The mask spares XLA a test for a shift past the word."""
    return value >> (bits & (8 * value.dtype.itemsize - 1))


def read(array: jax.Array, index: jax.Array, apart: Apart) -> jax.Array:
    """From an array whose size is a power of two. An idle lane may have a wild index."""
    index = apart(index.astype(jnp.uint32)) & (array.size - 1)
    return apart(array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False))


def two_floats(bits: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The float32 in the halves of a 64-bit value. One wide load costs what a narrow one does."""
    bits = lax.bitcast_convert_type(bits, jnp.uint64)
    return as_float(bits.astype(jnp.int32)), as_float((bits >> 32).astype(jnp.int32))


def four_floats(bits: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """The float32 in the quarters of a complex128."""
    return *two_floats(bits.real), *two_floats(bits.imag)


def fraction(word: jax.Array) -> jax.Array:
    """A uint32 as a float32 strictly between 0 and 1, with all its bits where it is small."""
    return ((word >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * (2.0**-31 * (1 - 2.0**-24))


def two_halves(word: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The low and the high 16 bits as float32, with a sign if the word's type has one."""
    low, high = (word << 16) >> 16, word >> 16
    return as_int(low).astype(jnp.float32), as_int(high).astype(jnp.float32)


def exponential(word: jax.Array) -> jax.Array:
    """−ln(fraction(word)) to 3e-7, in half the time of XLA's logarithm, which serves any float."""
    bits = as_int(fraction(word))
    exponent = (bits - _ROOT_HALF) >> MANTISSA
    rest = as_float(bits - (exponent << MANTISSA))  # between √½ and √2
    s = (1 - rest) / (1 + rest)
    q = s * s
    series = s * (2 + q * (2 / 3 + q * (2 / 5 + q * 0.2925)))  # 2 artanh(s); the last is fitted
    return series - exponent.astype(jnp.float32) * math.log(2)
