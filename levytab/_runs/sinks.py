"""What becomes of finished blocks: they are kept, or reduced to running statistics."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._results.samples import histogram
from levytab._runs.checkpoint import digest


class Keep:
    """Fills `values`, of shape (paths, snapshots)."""

    def __init__(self, values: Array) -> None:
        self.values, self.filled = values, 0

    def size(self) -> int:
        return self.values.nbytes

    def request(self) -> dict[str, Any]:
        return {"statistics": "positions"}

    def numbers(self) -> dict[str, Array]:
        return {}

    def add(self, span: slice, pieces: list[Array]) -> None:
        np.concatenate(pieces, axis=1, out=self.values[span])
        self.filled = span.stop

    def state(self) -> dict[str, Array]:
        return {"values": self.values[: self.filled]}

    def restore(self, state: dict[str, Array]) -> None:
        self.add(slice(0, len(state["values"])), [state["values"]])


class Reduce:
    """Keeps the mean and the summed squared deviation of each function, and a histogram."""

    def __init__(
        self,
        functions: Mapping[str, Callable[[Array], Array]],
        edges: tuple[Array, ...],
        times: int,
        probe: Array,
    ) -> None:
        self.functions, self.edges = functions, edges
        self.paths = 0
        self.means = np.zeros((len(functions), times))
        self.squares = np.zeros((len(functions), times))
        self.counts = np.zeros((times, *(e.size + 1 for e in edges)), np.int64)
        # A function cannot be stored, so a checkpoint knows it by its values at some places.
        with np.errstate(all="ignore"):
            self.probed = np.concatenate(
                [*edges, *(np.nan_to_num(f(probe)) for f in functions.values())]
            )

    def size(self) -> int:
        return self.counts.nbytes

    def request(self) -> dict[str, Any]:
        return {"statistics": [*self.functions, digest(self.probed)]}

    def numbers(self) -> dict[str, Array]:
        return {"statistics": self.probed}

    def add(self, span: slice, pieces: list[Array]) -> None:
        snapshots = np.concatenate([piece.T for piece in pieces])
        size = snapshots.shape[1]
        share = size / (self.paths + size)
        for i, (name, function) in enumerate(self.functions.items()):
            values = function(snapshots)
            if np.isnan(values).any():
                raise ValueError(
                    f"the function for {name!r} gave NaN at x={snapshots[np.isnan(values)][0]:g}; "
                    "define it wherever walkers go"
                )
            # Merging means and deviations, not raw sums, keeps the variance of a far-off well.
            with np.errstate(over="ignore", invalid="ignore"):  # a power of a very heavy tail
                change = values.mean(axis=1) - self.means[i]
                self.squares[i] += size * values.var(axis=1) + change**2 * self.paths * share
                self.means[i] += change * share
        if self.edges[0].size:
            for counts, x in zip(self.counts, snapshots, strict=True):
                counts += histogram(self.edges, *(x.real, x.imag)[: len(self.edges)])
        self.paths += size

    def state(self) -> dict[str, Array]:
        return {
            name: np.asarray(getattr(self, name))
            for name in ("paths", "means", "squares", "counts")
        }

    def restore(self, state: dict[str, Array]) -> None:
        self.paths = int(state["paths"])
        self.means, self.squares, self.counts = state["means"], state["squares"], state["counts"]
