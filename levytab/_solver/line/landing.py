"""The rates at which jumps from the cells of an interval land beyond its ends."""

import math
from dataclasses import dataclass

import numpy as np

from levytab._checks import Array, Interval
from levytab._solver.line import generator
from levytab._solver.mesh import Mesh
from levytab._survey.line.rates import Rates

_LONGEST_PIECE = 0.7  # of an integral, in ln z
_BLURRED_CELLS = 4


@dataclass(frozen=True, eq=False)
class Landing:
    rates: Rates
    mesh: Mesh
    interval: Interval
    x: Array  # the centres of the cells that walkers start from

    def blur(self, side: int) -> float:
        """Shorter overshoots come from places so near the end that the mesh has no cell there."""
        nearest = np.abs(self.mesh.x - self.interval[side]).argmin()
        if self.rates.delta or self.rates.shortest:  # then no share of the exits is that short
            return 0.0
        return _BLURRED_CELLS * float(self.mesh.widths[nearest])

    def beyond(self, side: int, distances: Array) -> Array:
        """By distance and cell: the rate of jumps that land further past the low or high end."""
        end, outward = self.interval[side], 2 * side - 1
        if math.isinf(end):
            return np.zeros((distances.size, self.x.size))
        inside, faces = outward * (end - self.x), outward * (self.mesh.faces - end)
        ladder = np.exp(np.arange(math.log(inside.min()), math.log(faces.max()), _LONGEST_PIECE))
        edges = np.unique(np.clip(np.concatenate([faces, ladder, distances]), 0, faces.max()))
        rates, sides = np.zeros((edges.size, self.x.size)), np.full(self.x.size, outward)
        for i in reversed(range(edges.size - 1)):
            near, far = inside + edges[i], inside + edges[i + 1]
            piece = generator.integrate(self.rates, self.x, sides, near, far, 0 * near)[0]
            rates[i] = rates[i + 1] + piece
        return rates[np.searchsorted(edges[:-1], distances)]
