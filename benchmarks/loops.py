"""Makes levytab use one engine for every call, so that each can be checked on its own."""

import contextlib
from collections.abc import Iterator
from unittest import mock

from levytab._loops import engines, jax_engine

ENGINES = ("numba", "jax", "gpu")  # the last is the JAX engine in its form for a GPU


@contextlib.contextmanager
def only(engine: str) -> Iterator[None]:
    """A CPU takes very long over a GPU's straight code, so it gets that as a loop."""
    chosen = engines.choice("numba" if engine == "numba" else "jax")
    with (
        mock.patch.object(engines, "choice", return_value=chosen),
        mock.patch.object(jax_engine, "is_gpu", return_value=engine == "gpu"),
        mock.patch.object(jax_engine, "UNROLL", False),
    ):
        yield
