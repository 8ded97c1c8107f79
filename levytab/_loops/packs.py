"""What is packed from a table is made once, and kept for as long as the table lives."""

import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from levytab._checks import Array

T = TypeVar("T")

_kept: weakref.WeakKeyDictionary[Any, dict[Hashable, tuple[threading.Lock, list[Any]]]]
_kept = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def once(owner: object, name: Hashable, make: Callable[[], T]) -> T:
    """`make()`, however many threads ask. What it makes must not refer to `owner`."""
    with _lock:
        lock, made = _kept.setdefault(owner, {}).setdefault(name, (threading.Lock(), []))
    with lock:
        if not made:
            made.append(make())
    return made[0]


def pad(values: Array, fill: float, least: int = 1) -> Array:
    """To a power of two: a mask then bounds any index, and tables share compiled code."""
    size = max(least, 1 << max(values.size - 1, 0).bit_length())
    padded = np.full(size, fill, values.dtype) if fill else np.zeros(size, values.dtype)
    padded[: values.size] = values.ravel()
    return padded
