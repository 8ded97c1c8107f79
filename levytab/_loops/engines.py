"""Chooses an engine, and imports it only then."""

import functools
import importlib.util
import sys
from importlib import import_module
from typing import Any, Literal, NamedTuple

from levytab import _checks
from levytab._loops.steps import Engine

Name = Literal["numba", "jax"] | None


class Choice(NamedTuple):
    """What the user has asked for. The machine that does the work settles the rest."""

    name: Name
    device: Any  # JAX's default device, or the name of its platform, or None

    def portable(self) -> "Choice":
        """A device cannot be sent to another process, but its kind can."""
        return self._replace(device=getattr(self.device, "platform", self.device))

    def may_be_jax(self) -> bool:
        return self.name == "jax" or (not self.name and (_may_have_a_gpu() or not _numba_imports()))

    def engine(self, task: int = 0) -> Engine:
        if self.may_be_jax() and (self.name or self._jax(0).gpu or not _numba_imports()):
            return self._jax(task)
        from levytab._loops.numba_engine.kernel import Numba

        return Numba()

    def _jax(self, task: int) -> Any:
        from levytab._loops import jax_engine

        return jax_engine.on(task, self.device)


def choice(name: Name) -> Choice:
    """A default device is set per thread, so this is for the user's own."""
    if name not in (None, "numba", "jax"):
        raise ValueError(f"engine={name!r:.40} is unknown; choose 'numba', 'jax' or None")
    device = sys.modules["jax"].config.jax_default_device if "jax" in sys.modules else None
    return Choice(name, device)


@functools.cache
def _may_have_a_gpu() -> bool:
    """JAX reaches any device other than a CPU through one of these packages."""
    return any(map(importlib.util.find_spec, ("jax_plugins", "libtpu")))


@functools.cache
def _numba_imports() -> bool:
    try:
        import_module("numba")
    except (ImportError, OSError) as error:
        _checks.warn(
            f"Numba cannot be imported ({error}), so the JAX engine runs, which is slower on a "
            "CPU; reinstall Numba, or give engine='jax'"
        )
        return False
    return True
