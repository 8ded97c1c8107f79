"""What is packed from a table is made once, and kept for as long as the table lives."""

import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_kept: weakref.WeakKeyDictionary[Any, dict[object, tuple[threading.Lock, list[Any]]]]
_kept = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def once(owner: object, name: object, make: Callable[[], T]) -> T:
    """`make()`, however many threads ask. What it makes must not refer to `owner`."""
    with _lock:
        lock, made = _kept.setdefault(owner, {}).setdefault(name, (threading.Lock(), []))
    with lock:
        if not made:
            made.append(make())
    return made[0]


def mapped(change: Callable[[Any], Any], tree: T) -> T:
    """Nested tuples, named or not, with each of their other entries changed."""
    if not isinstance(tree, tuple):
        return change(tree)
    entries = (mapped(change, entry) for entry in tree)
    return tree._make(entries) if hasattr(tree, "_make") else tuple(entries)  # type: ignore[return-value]


def leaves(tree: object) -> list[Any]:
    if not isinstance(tree, tuple):
        return [tree]
    return [leaf for entry in tree for leaf in leaves(entry)]
