"""The cells of a sweep, numbered in C order: the parameters and the seed of each."""

import hashlib
import math
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from levytab import _checks
from levytab._checks import Array

MOST_CELLS = 100_000  # hours of the quickest solve on one core; more is likely a slip
_SEEDS = 2**31  # every generator takes a seed below this, and every file format holds it
_SEED_STEP = 1_327_217_885  # _SEEDS over the golden ratio, and odd, so that no seed repeats


@dataclass(frozen=True, eq=False)
class Grid:
    axes: dict[str, Array]
    seed: int | None  # None if the function takes none

    @classmethod
    def of(cls, given: Mapping[str, Any], seed: int | None) -> Self:
        if not given:
            raise TypeError("there is no parameter to sweep; name one, as in mu=[1, 1.5]")
        check_size({name: _length(values) for name, values in given.items()})
        return cls({name: _axis(name, values) for name, values in given.items()}, seed)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(values.size for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def parameters(self, cell: int) -> dict[str, float]:
        places = zip(self.axes.items(), np.unravel_index(cell, self.shape), strict=True)
        return {name: float(values[i]) for (name, values), i in places}

    def name(self, cell: int) -> str:
        return ", ".join(f"{name}={value:.12g}" for name, value in self.parameters(cell).items())

    def seed_of(self, cell: Any) -> Any:
        """Of one cell or of an array. Neighbours lie far apart, so a function may use seed + 1."""
        first = int.from_bytes(hashlib.sha256(str(self.seed).encode()).digest()[:4])
        return (first + _SEED_STEP * cell) % _SEEDS


def check_size(lengths: Mapping[str, int]) -> None:
    if (cells := math.prod(lengths.values())) > MOST_CELLS:
        sides = " × ".join(f"{length} of {name}" for name, length in lengths.items())
        raise ValueError(
            f"the grid has {cells} cells ({sides}), past the limit of {MOST_CELLS}; give fewer "
            "values, or sweep it in parts and join them with xarray.concat"
        )


def _length(values: Any) -> int:
    """Without making an array of a long range."""
    single = isinstance(values, str) or getattr(values, "shape", None) == ()
    return len(values) if isinstance(values, Sized) and not single else 1


def _axis(name: str, given: Any) -> Array:
    values = _checks.vector(name, given)
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"{name} has {distinct[counts.argmax()]:g} twice; give each value once")
    return values
