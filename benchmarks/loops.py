"""Makes levytab use one loop for every table, so that each can be checked on its own."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import numpy as np

from levytab._loops import choice, mover
from levytab._loops.clocked import flights
from levytab._loops.clockless import packing
from levytab._loops.packs import once

LOOPS = ("clockless", "clocked", "gpu")  # the last is the clocked loop in its form for a GPU


@contextlib.contextmanager
def only(loop: str, unrolled: int | None = None) -> Iterator[None]:
    """The clockless loop still hands walkers outside its windows to the clocked one.

    With fewer events `unrolled`, a CPU compiles the form for a GPU much sooner.
    """
    form = flights.gpu_form
    with (
        mock.patch.object(
            flights, "gpu_form", lambda n: replace(form(n), unrolled=unrolled or form(n).unrolled)
        ),
        mock.patch.object(mover, "is_gpu", return_value=loop == "gpu"),
        mock.patch.object(
            choice,
            "without_clock",
            lambda _, course: np.full(course.legs.size, loop == "clockless"),
        ),
        mock.patch.object(packing, "packed", lambda t: once(t, only, lambda: packing.pack(t))),
    ):
        yield
