"""The seed of a run: the user's own, or one that follows from the starts."""

import hashlib
import numbers
import sys
from typing import Any

import numpy as np

from levytab._checks import Array


def default(points: Array | None, one_for_each: bool) -> int:
    """Starts that came out of one run must not meet the same random numbers in the next."""
    if points is None or not one_for_each:
        return 0
    digest = hashlib.sha256(np.ascontiguousarray(points, "<f8").data).digest()
    return int.from_bytes(digest[:8]) >> 1  # it fits the integers of any file format


def given(seed: Any) -> int:
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool):
        seed = int(seed)
        if seed < 0:
            raise ValueError(f"seed={seed} is negative; give 0 or more")
        if seed >= 2**128:
            raise ValueError("seed has more than 128 bits; give a smaller one")
        return seed
    jax = sys.modules.get("jax")  # without it there is no key
    if (
        jax
        and isinstance(seed, jax.Array)
        and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key)
    ):
        seed = jax.random.key_data(seed)
    words = np.asarray(seed)
    if words.shape == () and words.dtype.kind in "iu":
        return given(int(words))
    if words.dtype != np.uint32 or words.shape not in ((2,), (4,)):
        raise TypeError(f"seed={seed!r:.60} is not an integer or one JAX key; give one")
    return int.from_bytes(words.astype(">u4").tobytes())
