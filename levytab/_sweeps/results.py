"""What the finished cells have given, and the Dataset that is made of it."""

import re
from typing import TYPE_CHECKING

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._sweeps.grid import Grid
from levytab._sweeps.work import UNNAMED, Outcome
from levytab._version import __version__

if TYPE_CHECKING:
    import xarray

_OWN_NAMES = r"refusal|warning|seed|axis_\d+"


class Results:
    def __init__(self, grid: Grid) -> None:
        for name in grid.axes:
            if re.fullmatch(f"{_OWN_NAMES}|{UNNAMED}", name):
                raise ValueError(f"a sweep's result uses the name {name!r}; rename that parameter")
        self.grid = grid
        self.done = np.zeros(grid.size, bool)
        self.values: dict[str, Array] = {}  # each by cell
        self.refusals: dict[int, str] = {}
        self.warnings: dict[int, str] = {}

    def add(self, outcome: Outcome) -> None:
        """A cell counts as done only once all of it is stored, so this may be interrupted."""
        cell = outcome.cell
        if outcome.values:
            self.values = self.values or self._empty_like(outcome.values)
            self._check_alike(outcome)
        for name, value in outcome.values.items():
            if np.iscomplexobj(value):  # modes, for example, are real in some cells only
                self.values[name] = self.values[name].astype(complex, copy=False)
            self.values[name][cell] = value
        for texts, text in (self.refusals, outcome.refusal), (self.warnings, outcome.warning):
            if text:
                texts[cell] = text
        self.done[cell] = True

    def _empty_like(self, values: dict[str, Array]) -> dict[str, Array]:
        for name in values:
            if name in self.grid.axes or re.fullmatch(_OWN_NAMES, name):
                raise ValueError(
                    f"the function returned an entry {name!r}, a name that the sweep's result "
                    "uses already; choose another"
                )
        size = self.grid.size
        needed = size * sum(value.nbytes for value in values.values())
        _checks.memory(f"the results of {size} cells", needed, "return less, or give fewer values")
        return {name: np.full((size, *value.shape), np.nan) for name, value in values.items()}

    def _check_alike(self, outcome: Outcome) -> None:
        shapes = {name: value.shape for name, value in outcome.values.items()}
        others = {name: value.shape[1:] for name, value in self.values.items()}
        if shapes != others:
            raise ValueError(
                f"at {self.grid.name(outcome.cell)} the function returned the shapes {shapes}, but "
                f"elsewhere {others}; return the same names and shapes in every cell"
            )

    def summary(self) -> str:
        """Of the refusals and warnings, if there are any."""
        kinds = (
            (self.refusals, "were refused and hold NaN", "refusal"),
            (self.warnings, "gave warnings", "warning"),
        )
        return "\n".join(
            f"{len(texts)} of {self.grid.size} cells {what}; see {variable!r} in the result. "
            f"The first, at {self.grid.name(min(texts))}: {texts[min(texts)]}"
            for texts, what, variable in kinds
            if texts
        )

    def dataset(self) -> "xarray.Dataset":
        import xarray

        grid, dims = self.grid, tuple(self.grid.axes)
        values = self.values or {UNNAMED: np.full(grid.size, np.nan)}
        own_dims = _dims_by_shape([value.shape[1:] for value in values.values()])
        variables = {
            name: (dims + own_dims[value.shape[1:]], value.reshape(grid.shape + value.shape[1:]))
            for name, value in values.items()
        }
        for name, texts in ("refusal", self.refusals), ("warning", self.warnings):
            by_cell = np.array([texts.get(cell, "") for cell in range(grid.size)], object)
            variables[name] = dims, by_cell.reshape(grid.shape)
        coords: dict[str, object] = dict(grid.axes)
        if grid.seed is not None:
            seeds = grid.seed_of(np.arange(grid.size, dtype=np.int64))
            coords["seed"] = dims, seeds.reshape(grid.shape)
        return xarray.Dataset(variables, coords, {"levytab": __version__})


def _dims_by_shape(shapes: list[tuple[int, ...]]) -> dict[tuple[int, ...], tuple[str, ...]]:
    """Arrays of one shape share their axes, so that a value and its error line up."""
    dims, used = {}, 0
    for shape in dict.fromkeys(shapes):
        dims[shape] = tuple(f"axis_{used + i}" for i in range(len(shape)))
        used += len(shape)
    return dims
