"""Calls a JAX function, compiled once per device and shapes, whatever the user's settings."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from levytab._checks import Array

_SKIPPED_PASSES = (
    "cpu-parallel-task-assigner",  # blocks have threads already; splitting a tile costs far more
    "cse_barrier_expander",  # JAX 0.10 would drop the loops' barriers before it fuses
    "while-loop-invariant-code-motion",  # it makes a kernel of every scalar, each slow to compile
)
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,  # higher levels compile longer and run no faster
    "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
}
_lock = threading.Lock()
_compiled: dict[Any, Any] = {}

# Every setting below is a context of the calling thread alone.


def put(arrays: Any, device: Any) -> Any:
    with jax.enable_x64(True), jax.transfer_guard("allow"):
        return jax.device_put(arrays, device)


def call(function: Callable[..., Any], device: Any, *arguments: Any, **static: Any) -> Array:
    shapes = tuple(leaf.shape for leaf in jax.tree.leaves(arguments))
    key = (function, device, shapes, *static.items())
    with jax.enable_x64(True), jax.transfer_guard("allow"), jax.debug_nans(False):
        if key not in _compiled:
            with _lock:
                if key not in _compiled:
                    _compiled[key] = _compile(
                        functools.partial(function, **static), device, arguments
                    )
        return np.asarray(_compiled[key](*arguments))


def _compile(function: Callable[..., Any], device: Any, arguments: tuple[Any, ...]) -> Any:
    with (
        jax.default_device(device),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.disable_jit(False),
    ):
        lowered = jax.jit(function).lower(*arguments)
    if device.platform == "cpu":
        try:
            return lowered.compile(_CPU_OPTIONS)
        except jax.errors.JaxRuntimeError:
            pass  # The options only add speed, and another version of XLA may not know them.
    return lowered.compile()
