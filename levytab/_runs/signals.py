"""SIGTERM, which a batch system sends at its time limit."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

TERMINATED = 128 + signal.SIGTERM  # the exit status that a shell would report


def _forget_in_a_fork() -> None:
    """A pool ends its workers with SIGTERM. One that only noted it would be waited for for ever."""
    if getattr(signal.getsignal(signal.SIGTERM), "__module__", None) == __name__:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_in_a_fork)


@contextlib.contextmanager
def terminations(wanted: bool, at_once: bool = False) -> Iterator[threading.Event]:
    """SIGTERM sets this event, unless the program handles it or this thread cannot.

    With `at_once` the first one also raises SystemExit, wherever this thread is.
    """
    heard = threading.Event()
    wanted &= threading.current_thread() is threading.main_thread()
    if not (wanted and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL):
        yield heard
        return

    def hear(*_: object) -> None:
        first = not heard.is_set()
        heard.set()
        if at_once and first:
            raise SystemExit(TERMINATED)

    signal.signal(signal.SIGTERM, hear)
    try:
        yield heard
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
