"""Calls a JAX function, compiled once per device and shapes, whatever the user's settings."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np

from levytab._loops.packs import once

Tree = TypeVar("Tree")
Device = Any  # JAX's own class is not visible to type checkers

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

# Every setting below is a context of the calling thread alone.


def put(arrays: Tree, device: Device) -> Tree:
    # What is put there is kept, so it must be no tracer of a user's `jit`.
    with jax.enable_x64(True), jax.transfer_guard("allow"), jax.ensure_compile_time_eval():
        return jax.device_put(arrays, device)


def call(function: Callable[..., Any], device: Device, *arguments: Any, **static: Hashable) -> Any:
    """The result comes back as NumPy arrays."""
    leaves, structure = jax.tree.flatten(arguments)
    variant = (device, structure, *(leaf.shape for leaf in leaves), *static.items())
    with (
        jax.enable_x64(True),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.disable_jit(False),
    ):
        fixed = functools.partial(function, **static)
        executable = once(function, variant, lambda: _compile(fixed, device, arguments))
        return jax.tree.map(np.asarray, executable(*arguments))


def _compile(
    function: Callable[..., Any], device: Device, arguments: tuple[Any, ...]
) -> jax.stages.Compiled:
    with (
        jax.default_device(device),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        lowered = jax.jit(function).lower(*arguments)
    if device.platform == "cpu":
        try:
            return lowered.compile(_CPU_OPTIONS)
        except jax.errors.JaxRuntimeError:
            pass  # The options only add speed, and another version of XLA may not know them.
    return lowered.compile()
