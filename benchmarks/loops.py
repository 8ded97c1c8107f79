"""Makes levytab use one engine for every call, so that each can be checked on its own."""

import contextlib
from collections.abc import Iterator
from unittest import mock

from levytab._loops import engines, jax_engine

ENGINES = ("numba", "jax", "gpu")  # the last is the JAX engine in its form for a GPU


@contextlib.contextmanager
def only(engine: str, unrolled: int = jax_engine.GPU_CHUNK) -> Iterator[None]:
    """With fewer events `unrolled`, a CPU compiles the form for a GPU much sooner."""
    chosen = engines.choice("numba" if engine == "numba" else "jax")
    with (
        mock.patch.object(engines, "choice", return_value=chosen),
        mock.patch.object(jax_engine, "is_gpu", return_value=engine == "gpu"),
        mock.patch.object(jax_engine, "GPU_CHUNK", unrolled),
    ):
        yield
