"""The conditions under which a cell runs, which are the same in every thread and process.

Linear algebra has one thread, because its last bits depend on how many it has. Warnings are kept
by the cell that gave them. Both are settings of a whole process, so the first thread that needs
them makes them, and the last one undoes them.
"""

import contextlib
import importlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import threadpoolctl

from levytab import _machine, _progress

# Python hides these too: they are for the authors of libraries.
_HIDDEN = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning

_lock = threading.Lock()
_settings = contextlib.ExitStack()
_users = 0
_heard: dict[int, dict[str, None]] = {}  # by thread: the distinct warnings of its cell, in order


def serial_algebra() -> contextlib.AbstractContextManager[Any]:
    importlib.import_module("scipy.linalg")  # it has its own BLAS, which must be loaded to be found
    return threadpoolctl.threadpool_limits(1)


@contextlib.contextmanager
def for_cells() -> Iterator[None]:
    global _users
    with _lock:
        if _users == 0:
            _make_settings()
        _users += 1
    try:
        with serial_algebra():  # OpenMP and MKL keep a limit for each thread
            yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _settings.close()


@contextlib.contextmanager
def for_one_cell(cores: int) -> Iterator[dict[str, None]]:
    """Within `for_cells`. Gives the cell's warnings."""
    thread, heard = threading.get_ident(), dict[str, None]()
    outer = _heard.get(thread)  # a cell may run a sweep of its own
    _heard[thread] = heard
    try:
        with _machine.only(cores), _progress.hidden(), np.errstate(all="warn", under="ignore"):
            yield heard
    finally:
        if outer is None:
            del _heard[thread]
        else:
            _heard[thread] = outer


def _make_settings() -> None:
    _settings.enter_context(serial_algebra())
    _settings.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always")
    for category in _HIDDEN:
        warnings.simplefilter("ignore", category)
    show = warnings.showwarning

    def keep(message: Warning | str, *rest: Any, **named: Any) -> None:
        cells = _heard.copy()
        heard = cells.get(threading.get_ident())
        if heard is None and len(cells) == 1:  # from a thread that this cell has started
            (heard,) = cells.values()
        if heard is None:
            show(message, *rest, **named)
        else:
            heard[" ".join(str(message).split()) or type(message).__name__] = None

    warnings.showwarning = keep  # type: ignore[assignment]
