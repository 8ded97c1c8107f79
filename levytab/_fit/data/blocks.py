"""Tracks that follow each other, with lines between them or with a time that starts again."""

import numpy as np

from levytab._checks import Array
from levytab._fit.data.table import Observations

ANSWERS = "blocks", "one"  # as track=
_USUAL = 1.5  # usual spans, up to which the time just goes on across a line without data
_FEW_RESTARTS = 0.25  # of the rows; in shuffled ones the time falls at every second
_INTERLEAVED = 20  # changes of block between neighbours in time, beyond two for each restart


def _spans(times: Array) -> Array:
    """From each row to the next, positive in the direction in which most go."""
    spans = np.diff(times)
    return -spans if np.sum(spans < 0) > np.sum(spans > 0) else spans


def numbered(found: Observations, times: Array | None, tracks: Array) -> Array:
    """The tracks, with a new one at each block."""
    new = np.diff(tracks) != 0
    if found.passed is not None:
        new |= found.passed[1:] > 0
    if times is not None:
        new |= _spans(times) < 0
    return np.where(tracks < 0, -1, np.r_[0, np.cumsum(new)]).astype(np.int32)


def ask_at_lines(found: Observations, times: Array | None, tracks: Array) -> None:
    """Lines without data may part two tracks, or be missing values."""
    if found.passed is None:
        return
    doubted = (found.passed[1:] > 0) & (np.diff(tracks) == 0)
    if times is not None and doubted.any():
        spans = _spans(times)
        doubted &= ~((spans >= 0) & (spans <= _USUAL * np.nanmedian(spans)))
    if doubted.any():
        empty = ", in which an empty line is a missing value" * (times is None)
        raise ValueError(
            f"the line before {found.place(int(doubted.argmax()) + 1)} holds no data. Does a new "
            f'track start there? Give track="blocks" if so, or track="one" for one track{empty}'
        )


def ask_at_restarts(found: Observations, times: Array, tracks: Array) -> None:
    """Sorting must not shuffle long blocks into each other."""
    restarts = (_spans(times) < 0) & (np.diff(tracks) == 0)
    if not 0 < restarts.sum() <= _FEW_RESTARTS * times.size:
        return
    block = np.r_[0, np.cumsum(restarts)][np.lexsort((times, tracks))]
    if np.count_nonzero(np.diff(block)) > 2 * restarts.sum() + _INTERLEAVED:
        raise ValueError(
            f"the time starts again at {found.place(int(restarts.argmax()) + 1)}. Does a new track "
            'start there? Give track="blocks" if so, or track="one" to sort the rows by time'
        )
