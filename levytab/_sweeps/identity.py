"""A digest of a function or a model that is the same in every process.

A pickle would not do. It holds file names and line numbers, which change when a notebook is run
again, and it leaves out the code of a function that can be imported.

The user's own functions and classes count with their code, their defaults, their attributes and
the variables that they read. The user's own modules count whole, since any function that gets one
may read any of it. What belongs to levytab and to installed libraries counts by name.
"""

import copyreg
import dataclasses
import functools
import hashlib
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_DEEPEST = 100  # objects within objects: well inside Python's limit on recursion
_PLAIN = type(None), bool, int, float, complex, str, range, type(Ellipsis)
_METHODS = types.FunctionType, staticmethod, classmethod, property, functools.cached_property


def digest(value: object) -> str:
    return _Walk().digest(value, 0).hex()[:32]


class _Walk:
    def __init__(self) -> None:
        # By id. Each object is held, so that no other gets its id.
        self.seen: dict[int, tuple[object, bytes]] = {}

    def digest(self, value: Any, depth: int) -> bytes:
        if isinstance(value, np.generic) and not isinstance(value, np.longdouble | np.clongdouble):
            value = value.item()
        if isinstance(value, _PLAIN):
            return hashlib.sha256(ascii(value).encode()).digest()
        if isinstance(value, bytes):
            return hashlib.sha256(value).digest()
        if id(value) not in self.seen:
            self.seen[id(value)] = value, b"a circle"
            parts = [self.digest(part, depth + 1) for part in _parts(value) if depth < _DEEPEST]
            unordered = isinstance(value, set | frozenset)
            whole = type(value).__name__.encode() + b"".join(sorted(parts) if unordered else parts)
            self.seen[id(value)] = value, hashlib.sha256(whole).digest()
        return self.seen[id(value)][1]


def _parts(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        held = value.tolist() if value.dtype.hasobject else value.tobytes()
        return [value.dtype.str, value.shape, held]
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    if isinstance(value, dict | types.MappingProxyType):
        return list(value.items())
    if isinstance(value, types.ModuleType):
        return _of_module(value)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        return _of_function(value)
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, type):
        return _of_class(value)
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if value is np.random.random.__self__:  # type: ignore[attr-defined]
        return []  # SciPy's distributions hold NumPy's global generator, which is seeded by chance
    try:
        return _of_object(value)
    except Exception:  # an open file, a lock or the like counts by its type alone
        return []


def _of_module(module: types.ModuleType) -> list[Any]:
    """The running program holds its results too, so it counts only where it is read by name."""
    if module.__name__ == "__main__" or _is_installed(vars(module)):
        return [module.__name__]
    names = sorted(name for name in vars(module) if not name.startswith("__"))
    return [module.__name__, {name: vars(module)[name] for name in names}]


def _of_function(function: types.FunctionType) -> list[Any]:
    enclosed = []
    for cell in function.__closure__ or ():
        try:
            enclosed.append(cell.cell_contents)
        except ValueError:  # not assigned yet
            enclosed.append(None)
    if _is_installed(function.__globals__):
        return [function.__module__, function.__qualname__, enclosed]
    names = list(dict.fromkeys(_names(function.__code__)))
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [vars(v) for v in (*read, *enclosed) if isinstance(v, types.ModuleType)]
    read += [
        own[name] for own in modules if not _is_installed(own) for name in names if name in own
    ]
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__code__, *defaults, vars(function), enclosed, read]


def _names(code: types.CodeType) -> Iterator[str]:
    """Of globals and attributes, also within lambdas and comprehensions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _of_class(kind: type) -> list[Any]:
    module = sys.modules.get(kind.__module__)
    if module is not None and _is_installed(vars(module)):
        return [kind.__module__, kind.__qualname__]
    members = {
        name: member
        for name, member in vars(kind).items()
        if isinstance(member, _METHODS) or not name.startswith(("__", "_abc_"))
    }
    return [kind.__name__, kind.__bases__, members]


def _of_object(value: Any) -> list[Any]:
    """What a copy would be made from, without what has been cached since."""
    kind = type(value)
    if wrapped := getattr(value, "__wrapped__", None):  # jax.jit, numba.njit, functools.cache
        return [kind, wrapped]
    if dataclasses.is_dataclass(value) and kind.__reduce__ is object.__reduce__:
        return [kind, *(getattr(value, field.name, None) for field in dataclasses.fields(value))]
    reduce = copyreg.dispatch_table.get(kind)
    recipe = reduce(value) if reduce else value.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [recipe]
    maker, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if isinstance(state, dict):
        state = {
            name: held
            for name, held in state.items()
            if not isinstance(getattr(kind, name, None), functools.cached_property)
        }
    return [maker, arguments, state, list(items or ()), list(pairs or ())]


def _is_installed(namespace: Mapping[str, Any]) -> bool:
    """Whether these are the globals of levytab, of Python itself or of a library."""
    package = str(namespace.get("__name__")).partition(".")[0]
    if package == "levytab" or package in sys.builtin_module_names:
        return True
    return package != "__main__" and str(namespace.get("__file__")).startswith(_libraries())


@functools.cache
def _libraries() -> tuple[str, ...]:
    folders = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    return tuple(os.path.join(folder, "") for folder in folders)
