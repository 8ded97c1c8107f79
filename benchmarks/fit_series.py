"""Series of Langevin equations from an integrator that shares nothing with levytab.

Each force has a flow in closed form. A step is cut into parts, and each part is the flow, a stable
kick by the method of Chambers, Mallows and Stuck, and the flow again. The kick comes at a random
moment of the part. The forces are in units of their own length and relaxation time.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
LONGEST_PART = 0.01  # of the relaxation time


def _harmonic(x: Array, t: Array) -> Array:
    """f = −x."""
    return x * np.exp(-t)


def _double(x: Array, t: Array) -> Array:
    """f = (x − x³) / 2."""
    return x * np.exp(t / 2) / np.sqrt(1 + x * x * np.expm1(t))


def _periodic(x: Array, t: Array) -> Array:
    """f = −sin x."""
    well = 2 * np.pi * np.rint(x / (2 * np.pi))
    return well + 2 * np.arctan(np.tan((x - well) / 2) * np.exp(-t))


def _saturating(x: Array, t: Array) -> Array:
    """f = −tanh x."""
    near = np.arcsinh(np.sinh(np.clip(x, -50, 50)) * np.exp(-t))
    return np.where(np.abs(x) < 50, near, x - np.sign(x) * t)


FLOWS: dict[str, Callable[[Array, Array], Array]] = {
    "harmonic": _harmonic,
    "double": _double,
    "periodic": _periodic,
    "saturating": _saturating,
}


def stable(rng: np.random.Generator, mu: float, beta: float, size: int) -> Array:
    """In SciPy's default form. With a skew, mu must not be 1."""
    angle, wait = rng.uniform(-np.pi / 2, np.pi / 2, size), rng.exponential(size=size)
    lean = beta * math.tan(math.pi * mu / 2)
    turned = mu * angle + math.atan(lean)
    size_of = (1 + lean**2) ** (0.5 / mu) * (np.cos(angle - turned) / wait) ** (1 / mu - 1)
    return size_of * np.sin(turned) / np.cos(angle) ** (1 / mu)


def series(
    force: str,
    mu: float,
    sigma: float,
    dt: float,
    steps: int,
    seed: int,
    beta: float = 0,
    paths: int = 50,
) -> Array:
    """(paths, times), after three relaxation times from a normal law."""
    rng, flow = np.random.default_rng(seed), FLOWS[force]

    def advanced(x: Array, t: float) -> Array:
        parts = math.ceil(t / LONGEST_PART)
        h = t / parts
        kicks = sigma * h ** (1 / mu) * stable(rng, mu, beta, parts * paths).reshape(parts, paths)
        for kick, moment in zip(kicks, h * rng.uniform(size=kicks.shape), strict=True):
            x = flow(flow(x, moment) + kick, h - moment)
        return x

    found = [advanced(rng.normal(size=paths), 3.0)]
    for _ in range(steps // paths):
        found.append(advanced(found[-1], dt))
    return np.array(found).T
