"""Φ from a table of cubics, since the builder reads it at tens of millions of landing points.

Each cubic is checked against Φ. Where it misses, or holds a break or a feature narrower
than itself, Φ itself is called.
"""

from collections.abc import Callable

import numpy as np

from levytab._checks import Array
from levytab._survey.survey import Survey

_PIECES = 2**15
_FITTED_AT, _CHECKED_AT = np.array([0, 0.25, 0.75, 1]), np.array([0.1, 0.5, 0.9])


def through(
    phi: Callable[[Array], Array], survey: Survey, tolerance: float
) -> Callable[[Array], Array]:
    """Φ within `tolerance`, at a cost that does not depend on how it was written."""
    centre, scale = survey.centre, survey.scale
    marks, breaks, domain = (
        np.arcsinh((np.asarray(x) - centre) / scale)
        for x in (survey.landmarks, survey.breaks, survey.domain)
    )
    ends = np.concatenate([marks, breaks, domain])
    step = np.ptp(ends) / _PIECES
    first = ends.min() - step  # a piece at each end stands for all that lies beyond

    def inside(parts: Array) -> Array:
        u = first + step * (np.arange(_PIECES + 2) + parts[:, None])
        return phi(centre + scale * np.sinh(u))

    with np.errstate(all="ignore"):
        values = inside(_FITTED_AT)
        cubics = np.linalg.inv(np.vander(_FITTED_AT)) @ (values - values[0])
        cubics[3] = values[0]
        miss = np.abs(np.vander(_CHECKED_AT, 4) @ cubics - inside(_CHECKED_AT))
    cubics[:, ~(miss.max(axis=0) < tolerance)] = np.nan
    cubics[:, [0, -1]] = np.nan
    features = np.append(breaks, marks[1:][np.diff(marks) < step])
    cubics[:, ((features - first) / step + np.array([[-0.01], [0.01]])).astype(int)] = np.nan

    def quick(x: Array) -> Array:
        part = np.clip((np.arcsinh((x - centre) / scale) - first) / step, 0, _PIECES + 1)
        piece = part.astype(np.intp)
        part -= piece
        value = cubics[0].take(piece)
        for coefficient in cubics[1:]:
            value *= part
            value += coefficient.take(piece)
        doubtful = np.isnan(value)
        if doubtful.any():
            value[doubtful] = phi(x[doubtful])
        return value

    return quick
