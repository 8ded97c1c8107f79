"""The force under which a wanted density is stationary: it cancels the flux of the noise."""

import math
from collections.abc import Callable

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input.potentials import Potential
from levytab._process.noise import Noise
from levytab._survey.line import survey_potential
from levytab._survey.survey import Request
from levytab._survey.target import Target

_STEP = 0.02  # between the places where it is computed, in the asinh of the distance
_FURTHEST = 2.0**44  # widths
_HIGHEST = 200.0  # of −ln ρ; the force there is as good as a wall


def force_for(phi: Potential, noise: Noise) -> Callable[[Array], Array]:
    """`phi` is −ln ρ. The force is NaN beyond where it was computed."""
    from scipy.interpolate import CubicSpline

    phi = phi.quick(None)
    try:
        survey = survey_potential.survey_line(phi, 0, math.inf, Request())[0]
    except ValueError as error:
        raise _impossible(f"it cannot be read ({str(error).split(';')[0]})") from None
    target = survey.target
    if target is None:
        raise _impossible("it has no finite norm")
    middle, scale, level = float(target.quantile(np.array(0.5))), survey.scale, _level(phi, target)
    ends = [_last(phi, middle, side * scale, level) for side in (-1, 1)]
    inner = survey.breaks[(survey.breaks > ends[0]) & (survey.breaks < ends[1])]
    if inner.size:
        raise _impossible(f"it has a step or an edge at x={inner[0]:.6g}")
    s = np.arcsinh((np.array(ends) - middle) / scale)
    s = np.linspace(s[0], s[1], math.ceil(np.ptp(s) / _STEP))
    marks = survey.landmarks[:: 1 + survey.landmarks.size // 100]
    knots = np.union1d(target.quantile(np.linspace(0.01, 0.99, 33)), marks)
    rungs = scale * 2.0 ** np.arange(-1, 45)
    knots = np.concatenate([knots, middle - rungs, middle + rungs])

    def at(s: Array) -> Array:
        parts = np.array_split(middle + scale * np.sinh(s), 1 + s.size // 64)
        return np.concatenate([_force(phi, noise, x, knots, middle, scale) for x in parts])

    # Halved wherever a spline through the places so far misses.
    speed = scale * noise.rate(scale) / 100
    values, new = np.arcsinh(at(s) / speed), np.ones(s.size - 1, bool)
    for _ in range(10):
        more = (s[1:] + s[:-1])[new] / 2
        found = np.arcsinh(at(more) / speed)
        if not np.isfinite(np.append(values, found)).all():
            raise _impossible("the force would be infinite where it is 0")
        missed = more[np.abs(CubicSpline(s, values)(more) - found) > 1e-4]
        order = np.argsort(np.append(s, more))
        s, values = np.append(s, more)[order], np.append(values, found)[order]
        new = np.isin(s[1:], missed) | np.isin(s[:-1], missed)
        if not 0 < new.sum() < 4000:
            break
    spline = CubicSpline(s, values, extrapolate=False)
    return lambda x: speed * np.sinh(spline(np.arcsinh((x - middle) / scale)))


def _level(phi: Potential, target: Target) -> float:
    return float(phi(target.x[np.argmin(target.phi)]))


def _last(phi: Potential, middle: float, width: float, level: float) -> float:
    """Outwards, the last place where ρ is not negligible. It must get there gradually."""
    x = middle + width * np.geomspace(1e-3, _FURTHEST, 40_000)
    height = phi(x) - level
    last = int(np.flatnonzero(height < _HIGHEST).max(initial=1))
    if last < x.size - 1 and not height[last] > _HIGHEST / 2:
        raise _impossible(f"it is 0 or undefined beyond x={x[last]:.3g}")
    return float(x[last])


def _force(
    phi: Potential, noise: Noise, x: Array, knots: Array, middle: float, scale: float
) -> Array:
    """With T the rate of longer jumps, the flux past x is ∫ T₊(z) ρ(x − z) − T₋(z) ρ(x + z) dz."""
    here = phi(x)
    size = np.abs(x - middle) + scale
    h = 1e-5 * size
    slope = (phi(x + h) - phi(x - h)) / (2 * h)
    # Up to `near`, ρ is taken as linear.
    near = np.minimum(1e-4 * size / (1 + np.abs(slope) * size), noise.eps2)
    flux = noise.short(1, near) + noise.beta * near * noise.tail(near)
    flux += slope * (noise.short(2, near) + near**2 * noise.tail(near)) / 2
    nodes, weights = np.polynomial.legendre.leggauss(5)
    ladder = near[:, None] * 2.0 ** np.arange(44)
    for side in (-1, 1) if noise.strength else ():
        edges = np.hstack([ladder, side * (x[:, None] - knots), noise.eps2 + 0 * near[:, None]])
        longest = np.minimum(noise.eps2, ladder[:, -1:] + size[:, None])
        edges = np.sort(np.clip(edges, near[:, None], longest))
        half = np.diff(edges)[..., None] / 2
        z = edges[:, :-1, None] + half * (1 + nodes)
        ratio = np.exp(
            here[:, None, None] - np.nan_to_num(phi(x[:, None, None] - side * z), nan=np.inf)
        )
        flux += (
            side * (1 + side * noise.beta) / 2 * ((noise.tail(z) * ratio * half) @ weights).sum(1)
        )
    return -flux


def _impossible(cause: str) -> BadLandscape:
    return BadLandscape(
        f"no force makes this density stationary: {cause}; give one that is positive, continuous "
        "and normalisable on the whole line, or use Process.from_density, which takes any"
    )
