"""Threefry-2x32 with its full 20 rounds, in plain integer operations that XLA can fuse.

Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (SC11). It is also
JAX's default generator, but JAX's own form stays outside the fused loop body on a CPU.
"""

from typing import Any

import jax.numpy as jnp

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA


def threefry(key: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """Two random uint32 words for each counter (a, b), under a key of two words."""
    keys = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    a, b = a.astype(jnp.uint32) + keys[0], b.astype(jnp.uint32) + keys[1]
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            a = a + b
            b = ((b << bits) | (b >> (32 - bits))) ^ a
        a = a + keys[(group + 1) % 3]
        b = b + (keys[(group + 2) % 3] + (group + 1))
    return a, b


def uniform(key: Any, a: Any, b: Any) -> Any:
    """A float64 strictly between 0 and 1, with 52 random bits."""
    high, low = threefry(key, a, b)
    whole = high.astype(jnp.float64) * 2.0**20 + (low >> 12).astype(jnp.float64)
    return (whole + 0.5) * 2.0**-52
