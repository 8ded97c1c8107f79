"""Threefry-2x32 with its full 20 rounds, in plain integer operations that XLA can fuse.

Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (SC11). It is also
JAX's default generator, but JAX's own form stays outside the fused loop body on a CPU.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from levytab._loops.bits import Apart, as_float, as_int
from levytab._table.rows import Values

Words = tuple[jax.Array, jax.Array]  # uint32

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA


def threefry(key: tuple[Values, Values], a: Values, b: Values) -> tuple[Values, Values]:
    """Two random uint32 words for each counter (a, b), under a key of two words."""
    keys = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    a, b = a.astype(np.uint32) + keys[0], b.astype(np.uint32) + keys[1]
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            a = a + b
            b = ((b << bits) | (b >> (32 - bits))) ^ a
        a = a + keys[(group + 1) % 3]
        b = b + (keys[(group + 2) % 3] + (group + 1))
    return a, b


def as_complex(words: Words) -> jax.Array:
    """Both words as the bits of one value.

    XLA would run Threefry once for each of two arrays, and halve its vectors for a uint64.
    """
    return lax.complex(as_float(words[0]), as_float(words[1]))


def as_words(pair: jax.Array) -> Words:
    return as_int(pair.real).astype(jnp.uint32), as_int(pair.imag).astype(jnp.uint32)


def word_pair(key: Words, a: jax.Array, b: jax.Array, apart: Apart) -> Words:
    return as_words(apart(as_complex(threefry(key, a, b))))


def uniform(key: tuple[Values, Values], a: Values, b: Values) -> Values:
    """A float64 strictly between 0 and 1, with 52 random bits."""
    high, low = threefry(key, a, b)
    whole = high.astype(np.float64) * 2.0**20 + (low >> 12).astype(np.float64)
    return (whole + 0.5) * 2.0**-52
