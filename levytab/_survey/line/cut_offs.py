"""Warnings for default cut-offs that change the physics grossly."""

import contextlib
import math

import numpy as np

from levytab import _checks
from levytab._process.coarsening import short_moments
from levytab._process.process import Process
from levytab._survey.line.rates import Landscape

_MOST_DROPPED = 0.2  # share of the variance; the paper's cases drop 5 % at most
_MOST_JUMPS_ACROSS = 20


def warn_about_defaults(landscape: Landscape, across: float = math.inf) -> None:
    """`across` is the width of an interval that the call is about, if there is one."""
    found = landscape.survey
    warn_about_cut_offs(landscape.process, min(found.width or math.inf, across), found.centre)


def warn_about_cut_offs(process: Process, width: float | None, centre: float = 0) -> None:
    """For features of this `width`, if there are any, around a `centre`."""
    width = width or math.inf
    true_noise = "eps1=0, eps2=inf and, for a table, coarsen='auto' give true Lévy noise"
    if process._defaults[0]:
        length = min(width if width < math.inf else 1, process.eps2)
        dropped = _dropped(process, centre, length)
        if dropped > _MOST_DROPPED:
            _checks.warn(
                f"the default eps1={process.eps1:g} drops {dropped:.0%} of the variance of the "
                f"jumps shorter than {length:.2g}, which slows the motion on that scale; choose "
                f"eps1 yourself ({true_noise})"
            )
    if process._defaults[1] and _MOST_JUMPS_ACROSS * process.eps2 < width < math.inf:
        _checks.warn(
            f"the default eps2={process.eps2:g} is far shorter than the landscape's features "
            f"(about {width:.2g}), so that the flight is plain diffusion on their scale; choose "
            f"eps2 yourself ({true_noise})"
        )


def _dropped(process: Process, centre: float, length: float) -> float:
    """The share of the variance of the jumps up to `length` that lies below eps1."""
    if process._w is None:
        assert process.mu is not None
        return float(min(process.eps1 / length, 1) ** (2 - process.mu))
    places, ends = np.full(2, centre), np.array([process.eps1, length])
    # Rates need not be defined below eps1, nor have a variance there.
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        below, whole = short_moments(process._w, places, 0, ends)[1]
        return float(np.minimum(below / whole, 1))
    return 0.0
