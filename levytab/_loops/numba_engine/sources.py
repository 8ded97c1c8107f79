"""Identifies the code that kernels are made from. It is read when levytab is imported.

A package can be upgraded under a running program, so files that are read later may hold other code.
"""

import hashlib
import os

from levytab._version import __version__

_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))


def _paths() -> list[str]:
    found = [os.path.join(_PACKAGE, "_input", "formula.py")]
    for floor in "_loops", "_table":
        for folder, inner, names in os.walk(os.path.join(_PACKAGE, floor)):
            inner[:] = [name for name in inner if name != "__pycache__"]
            found += (os.path.join(folder, name) for name in names if name.endswith(".py"))
    return sorted(found)


def _digest(paths: list[str]) -> str:
    digest = hashlib.sha256(__version__.encode())
    for path in paths:
        try:
            with open(path, "rb", buffering=0) as file:
                digest.update(file.read())
        except OSError:
            digest.update(b"absent")
    return digest.hexdigest()[:10]


_PATHS = _paths()
DIGEST = _digest(_PATHS)


def have_changed() -> bool:
    """If so, modules that were imported late may be of another version than the others."""
    return _digest(_PATHS) != DIGEST
