"""A length that is short at some places, and grows with the distance from them."""

from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array


class Cones(NamedTuple):
    """The least of core + |x − place|. The places are sorted, and each is the least somewhere."""

    places: Array
    cores: Array

    @classmethod
    def of(cls, places: Array, cores: Array) -> Self:
        order = np.lexsort((cores, places))
        places, cores = places[order], cores[order]
        for outward in 1, -1:  # drop those that lie within the cone of one before them
            places, cores = places[::outward], cores[::outward]
            level = cores - outward * places
            kept = level < np.append(np.inf, np.minimum.accumulate(level)[:-1])
            places, cores = places[kept][::outward], cores[kept][::outward]
        return cls(places, cores)

    def __call__(self, x: Array) -> Array:
        after = np.minimum(np.searchsorted(self.places, x), self.places.size - 1)
        return np.minimum(*(self.cores[i] + np.abs(x - self.places[i]) for i in (after, after - 1)))

    def crests(self) -> Array:
        """Where neighbouring cones meet."""
        return (self.places[1:] + self.places[:-1] + np.diff(self.cores)) / 2
