"""A start for the optimiser that comes from the data, whatever their units.

The noise comes from quantiles of the steps. The force comes from a robust regression of the steps,
and Φ from one of the histogram. Parameters that enter linearly are solved for. Each of the others
is tried at the user's value, and at values made of the data's own length.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from levytab._checks import Array
from levytab._fit.density import stable
from levytab._fit.density.dynamics import Dynamics, Frame, Model
from levytab._fit.steps import Steps
from levytab._process.process import Process

_SAMPLE = 3000  # steps in the regression
_BINS = 40  # of the histogram, with equal counts
_REWEIGHTINGS = 8
_LINEAR = 1e-6  # a smaller bend of the curve along a parameter is rounding
_FACTORS = np.geomspace(1 / 30, 30, 15)  # times a power of the data's width
_SWEEPS = 2
_CLEARLY = 2.0  # by so much a candidate must raise the log-likelihood to replace the user's value
_MOVED = 1.2  # the factor by which a value is moved, to see whether the curve feels it
_FELT = 1e-3  # the user's value stays if it is felt this much, beside the one that is felt most
_MUS = 0.4, 0.7, 1.0, 1.3, 1.6, 1.9  # at which the quantiles of the law are compared
_QUANTILES = 0.3, 0.9  # of the length of a step

Curve = Callable[[dict[str, float]], Array]


class Regression(NamedTuple):
    cost: float
    params: dict[str, float]
    rest: Array  # the residuals, tamed so that no outlier stands out


def from_data(steps: Steps, model: Model, names: Sequence[str], frame: Frame) -> Model:
    some, own = steps.thinned(_SAMPLE), [name for name in names if name in model.params]
    with np.errstate(all="ignore"):
        if isinstance(model, Process):
            model = model.replace(**_by_histogram(steps, model, own, frame))
            return _with_noise(some.y - some.x, some.t, model, names)
        model = _with_noise(some.y - some.x, some.t, model, names)
        model = model.replace(**_by_steps(some, model, own, frame))
        drift = _euler(Dynamics(model, frame), some)
        return _with_noise(some.y - some.x - drift, some.t, model, names)


def _euler(dynamics: Dynamics, steps: Steps) -> Array:
    """No longer than twice the step itself, since a steep force overshoots."""
    longest = 2 * np.abs(steps.y - steps.x) + np.median(np.abs(steps.y - steps.x))
    return np.clip(np.nan_to_num(dynamics.bare_force(steps.x) * steps.t), -longest, longest)


def _with_noise(ways: Array, t: Array, model: Model, names: Sequence[str]) -> Model:
    usual, mu = float(np.median(t)), model.mu
    assert mu is not None
    ways = ways[moved := ways != 0]
    t = t[moved] / usual
    if not ways.size:
        return model
    ways = ways - np.median(ways / t) * t * ("beta" in names)

    def lengths(mu: float) -> Array:
        return np.log(np.quantile(np.abs(ways) / t ** (1 / mu), _QUANTILES) + 1e-300)

    def of_law(mu: float) -> Array:
        z = np.geomspace(1e-3, 1e5, 400)
        return np.interp(_QUANTILES, 2 * stable.Law(mu).cdf(z) - 1, np.log(z))

    if "mu" in names:
        gaps = [np.diff(lengths(own) - of_law(own))[0] for own in _MUS]
        mu = float(np.interp(0, np.maximum.accumulate(gaps), _MUS))
    found = {"mu": mu}
    scale = math.exp(np.mean(lengths(mu) - of_law(mu)))
    if "sigma" in names:
        found["sigma"] = scale / usual ** (1 / mu)
    if "diffusion" in names:
        found["diffusion"] = 0.1 * scale**2 / usual
    if "beta" in names:
        found["mu"], found["beta"] = _skewed(ways / (scale * t ** (1 / mu)), mu, "mu" in names)
        if "sigma" in names:
            found["sigma"] = scale / usual ** (1 / found["mu"])
    return model.replace(**found)


def _skewed(z: Array, mu: float, free: bool) -> tuple[float, float]:
    """From the shape of the steps alone. A skewed law cannot be moved across mu = 1 later."""

    def cost(numbers: Array) -> float:
        mu, beta, log_scale, centre = numbers
        logs = stable.Law(mu, beta).log_density((z - centre) / math.exp(log_scale))
        return log_scale - logs.mean()

    bounds = [(0.4, 1.95) if free else (mu, mu), (-0.95, 0.95), (-3, 3), (-5, 5)]
    found = optimize.minimize(
        cost, [mu, 0.01, 0, 0], bounds=bounds, options={"ftol": 1e-5, "eps": 1e-5}
    )
    return float(found.x[0]), float(found.x[1])


def _by_steps(steps: Steps, model: Model, names: list[str], frame: Frame) -> dict[str, float]:
    first = Dynamics(model, frame)
    scale, centre, _ = first.kick(np.tile(steps.t, (first.powers.size, 1)))
    target = (steps.y - steps.x - first.drift * steps.t) / scale - centre

    def curve(params: dict[str, float]) -> Array:
        return Dynamics(model.replace(**params), frame).bare_force(steps.x) * steps.t / scale

    return _regressed(curve, target, model, names, frame, steps.x)


def _by_histogram(steps: Steps, model: Model, names: list[str], frame: Frame) -> dict[str, float]:
    x = np.mod(steps.y, model.period) if model.period else steps.y
    edges = np.unique(np.quantile(x, np.linspace(0.005, 0.995, min(_BINS, steps.size // 5) + 1)))
    target, middles = np.log(np.diff(edges)), (edges[1:] + edges[:-1]) / 2
    weight = 4  # the histogram's logarithm is taken to hold to a quarter

    def curve(params: dict[str, float]) -> Array:
        phi = Dynamics(model.replace(**params), frame).height(middles)
        return weight * (phi - phi.mean())

    return _regressed(curve, weight * (target - target.mean()), model, names, frame, x)


def _regressed(
    curve: Curve, target: Array, model: Model, names: list[str], frame: Frame, x: Array
) -> dict[str, float]:
    params = {name: model.params[name] for name in names}
    if not names:
        return params
    width = frame.extent.width
    lengths = np.concatenate([width**power * _FACTORS for power in (1, -1, 2, -2)] + [_FACTORS])
    linear = _linear_ones(curve, params, width)
    params = _solved(curve, target, params, linear).params
    others = [name for name in names if name not in linear]
    places = np.quantile(x, np.linspace(0.05, 0.95, 10))
    for name in others * min(_SWEEPS, len(others)):
        values = [params[name], *np.copysign(lengths, params[name]), *places]
        tried = [_solved(curve, target, params | {name: value}, linear) for value in values]
        params = _most_felt(curve, target, tried, name, linear).params
    return params


def _most_felt(
    curve: Curve, target: Array, tried: list[Regression], name: str, linear: list[str]
) -> Regression:
    """Of the values that fit about as well as the best. The first is the user's, and is preferred.

    A value that the curve does not feel, such as a width far beyond the data, would never move.
    """
    least = min(own.cost for own in tried)
    if least == math.inf:
        return tried[0]
    good = [own for own in tried if own.cost < least + _CLEARLY]
    moved = (own.params | {name: _MOVED * own.params[name]} for own in good)
    changes = [
        np.nansum((_solved(curve, target, params, linear).rest - own.rest) ** 2)
        for own, params in zip(good, moved, strict=True)
    ]
    kept = good[0] is tried[0] and changes[0] >= _FELT * max(changes)
    return good[0 if kept else int(np.argmax(changes))]


def _linear_ones(curve: Curve, params: dict[str, float], width: float) -> list[str]:
    """Parameters in all of which together the curve is linear."""
    linear: list[str] = []
    for name in params:
        together, straight = [*linear, name], []
        for size in 1.0, width, 1 / width:  # a bend shows only at the parameter's own size
            a, b, c = (
                _safely(
                    curve, params | {own: size * k * (1.37 + n) for n, own in enumerate(together)}
                )
                for k in (-0.6, 0.7, 2.0)
            )
            straight.append(np.all(np.abs(a - 2 * b + c) <= _LINEAR * np.max(np.abs([a, b, c]))))
        linear += [name] * bool(all(straight))
    return linear


def _safely(curve: Curve, params: dict[str, float]) -> Array:
    try:
        return curve(params)
    except (ValueError, ArithmeticError):
        return np.array(np.nan)


def _solved(curve: Curve, target: Array, params: dict[str, float], linear: list[str]) -> Regression:
    """The best linear parameters under a Cauchy loss, and that loss."""
    zero = params | dict.fromkeys(linear, 0.0)
    base = _safely(curve, zero)
    rest = target - base
    if linear and np.isfinite(rest).all():
        columns = np.array([_column(curve, zero, name, base) for name in linear]).T
        if not np.isfinite(columns).all():
            return Regression(math.inf, params, np.array(np.nan))
        # A walker far out has not moved as the force at its start says, so it counts for less.
        usual = np.quantile(np.abs(columns), 0.9, axis=0)
        usual = np.where(usual > 0, usual, np.abs(columns).max(0) + 1e-300)
        columns, left = columns / usual, rest
        trust = 1 / (1 + np.abs(columns).max(1) / 3) ** 2
        for _ in range(_REWEIGHTINGS):
            weighted = columns.T * (trust / (1 + left**2 / 3))
            system, right = weighted @ columns, weighted @ rest
            if not (np.isfinite(system).all() and np.isfinite(right).all()):
                return Regression(math.inf, params, np.array(np.nan))
            solution = np.linalg.lstsq(system, right, rcond=1e-12)[0]
            left = rest - columns @ solution
        params, rest = params | dict(zip(linear, solution / usual, strict=True)), left
    cost = 2 * np.log1p(rest**2 / 3).sum()
    return Regression(float(cost) if np.isfinite(cost) else math.inf, params, np.arctan(rest))


def _column(curve: Curve, zero: dict[str, float], name: str, base: Array) -> Array:
    """The term of one linear parameter, taken large enough to stand out from the others."""
    for size in 1.0, 1e8, 1e16, 1e32:
        term = _safely(curve, zero | {name: size}) - base
        if not np.abs(term).max() < 1e-4 * np.abs(base).max():
            break
    return term / size + 0 * base
