"""Makes levytab use one loop for every table, so that each can be checked on its own."""

import contextlib
from collections.abc import Iterator
from unittest import mock

import numpy as np

from levytab._loops import choice, mover
from levytab._loops.clockless import packing
from levytab._loops.packs import once

LOOPS = ("clockless", "clocked", "gpu")  # the last is the clocked loop in its form for a GPU


@contextlib.contextmanager
def only(loop: str) -> Iterator[None]:
    """The clockless loop still hands walkers outside its windows to the clocked one."""
    with (
        mock.patch.object(mover, "is_gpu", return_value=loop == "gpu"),
        mock.patch.object(
            choice,
            "without_clock",
            lambda _, course: np.full(course.legs.size, loop == "clockless"),
        ),
        mock.patch.object(packing, "packed", lambda t: once(t, only, lambda: packing.pack(t))),
    ):
        yield
