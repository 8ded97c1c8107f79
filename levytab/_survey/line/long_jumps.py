"""With eps2 = inf: how far jumps must be followed, and how heavy their tail is."""

import math

import numpy as np

from levytab._checks import Array, Rate
from levytab._errors import BadLandscape
from levytab._survey import scan
from levytab._survey.power_law import Power
from levytab._survey.survey import Survey

_LONGEST = 1e280
_NEGLIGIBLE = 1e-13  # share of the total rate that may lie beyond the longest jump
_LOOK_AHEAD = 1e6  # a kernel may have a gap, so an empty stretch of this factor must follow
_BAND = np.geomspace(1, 4, 64, endpoint=False)


def reach(w: Rate, survey: Survey, start: float) -> float:
    """A jump length beyond which the rate is negligible from everywhere in the domain."""
    across = 0.0 if survey.uniform else survey.domain[1] - survey.domain[0]
    total, found = _band(w, survey, start), math.inf
    while (start := 4 * start) < min(_LONGEST, _LOOK_AHEAD * found):
        try:
            part = _band(w, survey, start)
        except ValueError:  # overflow in the user's formula, which only matters if jumps get there
            if found == math.inf:
                raise
            break
        total = total + part
        if not np.isfinite(total).all():
            raise diverges("the rate of long jumps grows")
        if start <= across or not total.any() or (part > _NEGLIGIBLE * total).any():
            found = math.inf
        elif start < 1e100 or part.any():  # else underflow has ended the tail, not its decay
            found = min(found, 4 * start)
    if found == math.inf:
        raise diverges("the rate of long jumps falls off too slowly")
    return found


def tail_exponent(w: Rate, survey: Survey, longest: float) -> float:
    """mu, if the rate of jumps longer than z ends as z^−mu; inf if it falls faster."""
    starts = longest / 4.0 ** np.array([4, 3, 2])
    parts = np.array([_band(w, survey, start).sum() for start in starts])
    mu = Power.through(starts, -np.log(parts)).steady if parts.all() else math.nan
    return mu if mu > 0 else math.inf


def _band(w: Rate, survey: Survey, start: float) -> Array:
    """Roughly the rate of jumps between `start` and four times that, by place and side."""
    x = np.append(np.linspace(*survey.domain, 7), survey.centre)
    x = x[~scan.within(survey.forbidden, x) | (survey.period is not None)]
    x = x[~scan.within(survey.gaps, x)]
    z = start * _BAND
    return (w(x[:, None, None], np.array([[-1.0], [1.0]]) * z) * z).mean(axis=-1)


def diverges(cause: str) -> BadLandscape:
    return BadLandscape(
        f"with eps2=inf the total jump rate diverges or cannot be summed: {cause}; "
        "choose a finite eps2"
    )
