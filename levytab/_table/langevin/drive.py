"""The part of a force that changes in time, as a sum of a few terms a(t) · g(x).

Time is cut into equal *slabs*. Each a(t) has a cubic for each slab, which also holds in the next.
"""

from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array

_NAMES = "drive_shapes", "drive_weights", "drive_span"


class Drive(NamedTuple):
    shapes: Array  # g by term, cell and power, like the cubics of the force at rest
    weights: Array  # a by term, slab and power of the time since the slab began, in slabs
    span: float  # of all slabs
    repeats: bool

    def at(self, t: Array) -> Array:
        """a by term and time."""
        slabs = self.weights.shape[1]
        s = (t % self.span if self.repeats else t) * (slabs / self.span)
        slab = np.minimum(s.astype(int), slabs - 1)
        cubics = np.moveaxis(self.weights[:, slab], 2, 0)
        return np.polynomial.polynomial.polyval(s - slab, cubics, tensor=False)

    def arrays(self) -> dict[str, Array]:
        span = np.array([self.span, self.repeats])
        return dict(zip(_NAMES, (self.shapes, self.weights, span), strict=True))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], cells: int) -> Self | None:
        if _NAMES[0] not in arrays:
            return None
        shapes, weights, span = own = [arrays[name] for name in _NAMES]
        if not (
            all(array.dtype == float and array.size and np.isfinite(array).all() for array in own)
            and (shapes.shape, weights.shape[2:]) == ((len(weights), cells, 4), (4,))
            and span[0] > 0
        ):
            raise ValueError("its drive is not finite, or its shapes disagree")
        return cls(shapes, weights, float(span[0]), bool(span[1]))
