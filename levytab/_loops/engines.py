"""Chooses an engine, and imports it only then."""

import functools
import importlib.util
import os
import sys
from importlib import import_module
from typing import Any, Literal, NamedTuple

from levytab import _checks, _machine
from levytab._loops.numba_engine import sources  # noqa: F401  (it reads them now, as it must)
from levytab._loops.steps import Engine

Name = Literal["numba", "jax"] | None

# JAX's names for the cards of NVIDIA and AMD. Other devices, such as Metal's, may lack float64.
_GPUS = "gpu", "cuda", "rocm"


class Choice(NamedTuple):
    """What the user has asked for. The machine that does the work settles the rest."""

    name: Name
    device: Any  # JAX's default device, or the name of its platform, or None

    def portable(self) -> "Choice":
        """A device cannot be sent to another process, but its kind can."""
        return self._replace(device=getattr(self.device, "platform", self.device))

    def may_be_jax(self) -> bool:
        """It does not start JAX, after which a process cannot be forked."""
        if self.name:
            return self.name == "jax"
        return self._may_have_a_gpu() or bool(_why_not_numba())

    def engine(self, task: int = 0) -> Engine:
        if self.name == "jax" or (not self.name and self._has_a_gpu()):
            return self._jax(task)
        if reason := _why_not_numba():
            if self.name or not _has_jax():
                raise ImportError(reason + ", or give engine='jax'" * _has_jax())
            _warn_of_jax(reason)
            return self._jax(task)
        from levytab._loops.numba_engine.kernel import Numba

        return Numba()

    def _may_have_a_gpu(self) -> bool:
        platform = self.portable().device
        return _jax_may_find_a_gpu() if platform is None else platform in _GPUS

    def _has_a_gpu(self) -> bool:
        try:
            return self._may_have_a_gpu() and self._jax(0).device.platform in _GPUS
        except RuntimeError:  # JAX cannot start its plugin
            return False

    def _jax(self, task: int) -> Any:
        if not _has_jax():
            raise ImportError("JAX is not installed; install it, or give engine='numba'")
        from levytab._loops import jax_engine

        return jax_engine.on(task, self.device)


def choice(name: Name) -> Choice:
    """A default device is set per thread, so this is for the user's own."""
    if name not in (None, "numba", "jax"):
        raise ValueError(f"engine={name!r:.40} is unknown; choose 'numba', 'jax' or None")
    jax = sys.modules.get("jax")
    return Choice(name, jax and jax.config.jax_default_device)


@functools.cache
def _has_jax() -> bool:
    return importlib.util.find_spec("jax") is not None


@functools.cache
def _jax_may_find_a_gpu() -> bool:
    """It needs a plugin for that, and leave to use it."""
    allowed = os.environ.get("JAX_PLATFORMS", "").lower().split(",")[0] in ("", *_GPUS)
    return allowed and bool(importlib.util.find_spec("jax_plugins")) and _machine.has_a_gpu()


@functools.cache
def _why_not_numba() -> str:
    """With the remedy. It is empty if Numba can run."""
    try:
        numba = import_module("numba")
    except (ImportError, OSError) as error:
        return f"Numba cannot be imported ({error}); reinstall it"
    return "NUMBA_DISABLE_JIT turns Numba off; unset it" if numba.config.DISABLE_JIT else ""


@functools.cache
def _warn_of_jax(reason: str) -> None:
    _checks.warn(f"the JAX engine runs, which is slower on a CPU. {reason}, or give engine='jax'")
