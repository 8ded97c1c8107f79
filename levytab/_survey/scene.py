"""What results in the plane keep of their landscape: a map of Φ, and the marginals of ρ*."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from levytab._checks import Array
from levytab._survey.target import Target

AXES = ("x", "y", "r")
_SHARES = np.concatenate([np.geomspace(1e-6, 0.004, 25), np.linspace(0.008, 0.5, 124)])


@dataclass(frozen=True, eq=False)
class Scene:
    x: Array
    y: Array
    height: Array  # of Φ above its lowest point, by x and y; one period, if there is one
    marginals: dict[str, Target]

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self | None:
        if "map_height" not in arrays:
            return None
        marginals = {
            axis: Target(*arrays[f"target_{axis}_polygon"])
            for axis in AXES
            if f"target_{axis}_polygon" in arrays
        }
        return cls(arrays["map_x"], arrays["map_y"], arrays["map_height"], marginals)

    def arrays(self) -> dict[str, Array]:
        laws = {f"target_{a}_polygon": np.array([t.x, t.phi]) for a, t in self.marginals.items()}
        return {"map_x": self.x, "map_y": self.y, "map_height": self.height, **laws}

    def height_at(self, x: Array, y: Array, periods: tuple[float | None, ...]) -> Array:
        """On the grid of x and y, from the nearest points of the map. NaN beyond it."""
        nearest = []
        for i, (at, axis, period) in enumerate(zip((x, y), (self.x, self.y), periods, strict=True)):
            period = period or (self.height == self.height.take([0], i)).all() * axis[-1]  # if flat
            place = np.interp(at % period if period else at, axis, np.arange(axis.size), -1, -1)
            nearest.append(np.rint(place).astype(int))
        return np.pad(self.height, (0, 1), constant_values=np.nan)[np.ix_(*nearest)]


def even_points() -> Array:
    """In the unit cube, by axis. They give a CDF far better than random ones."""
    k = np.arange(2**20) + 0.5
    return np.array([k / k.size, k * 0.7548776662467 % 1, k * 0.5698402909981 % 1])


def marginals(position: Array, weights: Array) -> dict[str, Target]:
    """Of weighted points x + iy."""
    position, weights = position[weights > 0], weights[weights > 0]
    values = position.real, position.imag, np.abs(position)
    return {axis: _marginal(v, weights) for axis, v in zip(AXES, values, strict=True)}


def _marginal(values: Array, weights: Array) -> Target:
    """The law of weighted points, as a density that is constant between some of its quantiles."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    shares = np.concatenate([[0], _SHARES, 1 - _SHARES[-2::-1], [1]])
    x, first = np.unique(np.interp(shares * weights.sum(), below, values[order]), return_index=True)
    phi = -np.log(np.diff(shares[first]) / np.diff(x))
    ends = np.stack([x[:-1], x[1:] - 1e-6 * np.diff(x)], axis=1).ravel()
    ends, distinct = np.unique(ends, return_index=True)
    return Target(ends, np.repeat(phi, 2)[distinct])
