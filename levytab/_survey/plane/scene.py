"""What results in the plane keep of their landscape: a map of Φ, and the marginals of ρ*."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from levytab._checks import Array
from levytab._survey.target import Target

AXES = ("x", "y", "r")
CDF_ERROR = 4e-5  # of a marginal, against the points that it is made from
_TAIL = np.geomspace(1e-6, 0.01, 28)
_FIRST_SHARES = np.concatenate([_TAIL, np.linspace(0.02, 0.98, 97), 1 - _TAIL])
_SHARES = np.union1d(_FIRST_SHARES, np.linspace(0, 1, 2**16 + 1))


@dataclass(frozen=True, eq=False)
class Scene:
    x: Array
    y: Array
    height: Array  # of Φ above its lowest point, by x and y; one period, if there is one
    marginals: dict[str, Target]
    wraps: bool = False  # whether regions and pictures take a position within that period

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self | None:
        if "map_height" not in arrays:
            return None
        marginals = {
            axis: Target(*arrays[f"target_{axis}_polygon"])
            for axis in AXES
            if f"target_{axis}_polygon" in arrays
        }
        return cls(
            arrays["map_x"], arrays["map_y"], arrays["map_height"], marginals, "map_wraps" in arrays
        )

    def arrays(self) -> dict[str, Array]:
        laws = {f"target_{a}_polygon": np.array([t.x, t.phi]) for a, t in self.marginals.items()}
        laws |= {"map_wraps": np.array(True)} if self.wraps else {}
        return {"map_x": self.x, "map_y": self.y, "map_height": self.height, **laws}

    def wrapped(self, positions: Array, periods: tuple[float | None, ...]) -> Array:
        """Moved by whole periods onto the map. Their last axis has x and y."""
        positions = positions.copy()
        for i, (axis, period) in enumerate(zip((self.x, self.y), periods, strict=True)):
            if period:
                positions[..., i] = axis[0] + (positions[..., i] - axis[0]) % period
        return positions

    def height_at(self, x: Array, y: Array, periods: tuple[float | None, ...]) -> Array:
        """On the grid of x and y, from the nearest points of the map. NaN beyond it."""
        nearest = []
        for i, (at, axis, period) in enumerate(zip((x, y), (self.x, self.y), periods, strict=True)):
            if period or (self.height == self.height.take([0], i)).all():  # or if flat
                at = axis[0] + (at - axis[0]) % (period or np.ptp(axis))
            place = np.interp(at, axis, np.arange(axis.size), -1, -1)
            nearest.append(np.rint(place).astype(int))
        return np.pad(self.height, (0, 1), constant_values=np.nan)[np.ix_(*nearest)]


def even_points(count: int = 2**20) -> Array:
    """In the unit cube, by axis. They give a CDF far better than random ones."""
    k = np.arange(count) + 0.5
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
    quantiles = np.interp(_SHARES * weights.sum(), below, values[order])
    x, first = np.unique(quantiles, return_index=True)
    shares = _SHARES[first]
    kept = np.isin(shares, _FIRST_SHARES)
    kept[[0, -1]] = True
    while True:  # the worst quantile between each two is added, as at the ends of a gap
        off = np.abs(np.interp(x, x[kept], shares[kept]) - shares)
        worst = np.maximum.reduceat(off, np.flatnonzero(kept))[np.cumsum(kept) - 1]
        if off.max() <= CDF_ERROR:
            break
        kept |= (off == worst) & (off > CDF_ERROR)
    x = x[kept]
    phi = -np.log(np.diff(shares[kept]) / np.diff(x))
    ends = np.stack([x[:-1], x[1:] - 1e-6 * np.diff(x)], axis=1).ravel()
    ends, distinct = np.unique(ends, return_index=True)
    return Target(ends, np.repeat(phi, 2)[distinct])
