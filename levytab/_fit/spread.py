"""Errors beyond the information matrix: the profile of mu near 2, and parameters that are loose."""

import numpy as np
from scipy import linalg

from levytab._checks import Array
from levytab._fit.parameters import NOISE
from levytab._fit.search import Found

_NEAR_EDGE = 5.0  # errors; nearer to its upper end the likelihood of mu is no parabola
_DEEP = 7.0  # the profile goes down so far, which serves intervals up to 99.98 %
_UPWARD = 0.5, 0.9, 1.0  # shares of the way from the estimate to the edge
_GROWTH = 1.8  # from one distance below the estimate to the next
_PROBE = 2.0  # errors, at which a parabola has fallen by 2
_TIED = 0.99  # a parameter with this correlation to a loose one is loose too
_FLAT, _STEEP = 0.3, 60.0  # falls there, beyond which the parabola says nothing


def profile_of_mu(found: Found) -> Array | None:
    """Values of mu over the signed root of twice the fall of the likelihood, if mu is near 2.

    At each the scale is fitted again. The other parameters hardly depend on mu, and stay.
    """
    names, summit, top = found.parameters.names, found.summit, found.parameters.high[0]
    error, best = float(np.linalg.norm(summit.axes[0])), summit.vector[0]
    if names[0] != "mu" or top - best > _NEAR_EDGE * error:
        return None
    nudge = np.zeros(len(names))  # of the scale, by its error if all else is known
    if "sigma" in names:
        errors = np.linalg.norm(summit.axes, axis=1)
        inverse = linalg.solve_triangular(
            summit.axes / errors[:, None], np.eye(len(names)), lower=True
        )
        at = names.index("sigma")
        nudge[at] = errors[at] / np.linalg.norm(inverse[:, at])

    def root(mu: float) -> float:
        vector = np.r_[mu, summit.vector[1:]]
        here = (found.climber.logs(found.likelihood, vector, summit.logs) - summit.logs).sum()
        if nudge.any():
            beside = (
                found.climber.logs(found.likelihood, vector + nudge, summit.logs) - summit.logs
            ).sum()
            here += min((beside - here + 0.5) ** 2 / 2, abs(here) / 2)
        return float(np.sign(mu - best) * np.sqrt(2 * max(-here, 0)))

    points, way = [(best, 0.0)], min(error, 0.1) / 2
    while points[0][1] ** 2 < 2 * _DEEP and points[0][0] > found.parameters.low[0]:
        mu = max(best - way, found.parameters.low[0])
        points.insert(0, (mu, root(mu)))
        way *= _GROWTH
    if best < top:
        points += [(mu, root(mu)) for mu in best + (top - best) * np.array(_UPWARD)]
    mus, roots = np.array(points).T
    return np.array([mus, np.maximum.accumulate(roots)])


def loose(found: Found, probed: bool) -> list[str]:
    """The parameters that the data do not determine."""
    summit, parameters = found.summit, found.parameters
    errors = np.linalg.norm(summit.axes, axis=1)
    unseen = summit.blind | (_PROBE * errors > (parameters.high - parameters.low) / 2)
    for k, name in enumerate(parameters.names):
        if probed and name not in NOISE and not unseen[k]:
            move = _PROBE * summit.axes @ (summit.axes[k] / errors[k])
            places = (
                np.clip(summit.vector + way, parameters.low, parameters.high)
                for way in (move, -move)
            )
            falls = [
                (summit.logs - found.climber.logs(found.likelihood, own, summit.logs)).sum()
                for own in places
            ]
            unseen[k] = min(falls) < _FLAT or max(falls) > _STEEP
    units = summit.axes / errors[:, None]
    unseen |= (np.abs(units @ units[unseen].T) > _TIED).any(1)
    return [name for name, own in zip(parameters.names, unseen, strict=True) if own]
