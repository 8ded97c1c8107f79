"""The finished cells of a sweep in one file."""

import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from levytab import _archive, _checks
from levytab._checks import Array
from levytab._sweeps import identity
from levytab._sweeps.results import Results
from levytab._sweeps.work import Work

_KIND = "sweep-checkpoint"
_LAST_BITS = 1e-13  # relative: another kind of CPU computes a grid with other last bits
_SAME_VALUE = 1e-6  # relative: a solver may magnify those last bits
_WORK_PER_WRITE = 10  # however large the file, writing it takes at most a tenth of the time


class Checkpoint:
    def __init__(self, path: _archive.PathLike, every: float, work: Work) -> None:
        _archive.check_writable(path)
        self.path, self.every = path, _checks.positive("checkpoint_every", every)
        self.grid = work.grid
        self.digests = {
            "model": identity.digest(work.model),
            "function": identity.digest(work.function),
        }
        self.due = time.monotonic() + self.every

    def resume(self, results: Results, force: bool) -> None:
        if not os.path.exists(self.path):
            return
        meta, arrays = _archive.read(self.path, {_KIND: lambda *stored: stored})
        with _archive.as_damage(self.path):
            other_cells = ["grid"] * (not self._same_grid(meta["axes"], arrays))
            other_cells += ["seed"] * (meta["seed"] != self.grid.seed)
            other_work = [name for name, ours in self.digests.items() if meta[name] != ours]
        if other_cells or (other_work and not force):
            forcing = ". If its finished cells are still right, give force_resume=True"
            raise ValueError(
                f"the checkpoint {self.path} is from a sweep with another "
                f"{' and '.join(other_cells + other_work)}; repeat that sweep's call, or name "
                f"another file{'' if other_cells else forcing}"
            )
        with _archive.as_damage(self.path):
            self._restore(results, meta, arrays)

    def verify(self, results: Results, finish: Callable[[Results], None]) -> None:
        """Compute one stored cell again, since no digest sees all that a function may read.

        It is the middle one of those with values: at the edge of a grid a term is often 0.
        """
        done = np.flatnonzero(results.done).tolist()
        cells = [cell for cell in done if cell not in results.refusals] or done
        if not cells:
            return
        cell, again = cells[len(cells) // 2], Results(self.grid)
        again.done = np.arange(self.grid.size) != cell
        finish(again)
        if not _alike(results, again, cell):
            raise ValueError(
                f"the checkpoint {self.path} holds another result at {self.grid.name(cell)} than "
                "the function gives now: something that it reads has changed, or it draws random "
                "numbers without its seed; name another file. If the finished cells are still "
                "right, give force_resume=True"
            )

    def _same_grid(self, names: list[str], arrays: dict[str, Array]) -> bool:
        if names != list(self.grid.axes):
            return False
        pairs = ((ours, arrays[f"axis_{i}"]) for i, ours in enumerate(self.grid.axes.values()))
        return all(a.shape == b.shape and np.allclose(a, b, _LAST_BITS, 0) for a, b in pairs)

    def _restore(self, results: Results, meta: dict[str, Any], arrays: dict[str, Array]) -> None:
        values = {name: arrays[f"values_{i}"] for i, name in enumerate(meta["names"])}
        if any(len(array) != self.grid.size for array in values.values()):
            raise ValueError("the values do not fit the grid")
        results.values = values
        results.done = arrays["done"].astype(bool).reshape(self.grid.size)
        results.refusals = {int(cell): str(text) for cell, text in meta["refusals"]}
        results.warnings = {int(cell): str(text) for cell, text in meta["warnings"]}

    def save(self, results: Results) -> None:
        if not results.done.any():  # a file without a cell would only refuse the corrected call
            return
        began = time.monotonic()
        meta: dict[str, Any] = {"axes": list(self.grid.axes), "seed": self.grid.seed}
        meta |= {**self.digests, "names": list(results.values)}
        for name, texts in ("refusals", results.refusals), ("warnings", results.warnings):
            meta[name] = [[cell, text] for cell, text in texts.items() if results.done[cell]]
        arrays = {"done": results.done}
        arrays |= {f"axis_{i}": values for i, values in enumerate(self.grid.axes.values())}
        arrays |= {f"values_{i}": values for i, values in enumerate(results.values.values())}
        _archive.remove_partials(self.path)
        _archive.write(self.path, _KIND, meta, arrays)
        now = time.monotonic()
        self.due = now + max(self.every, _WORK_PER_WRITE * (now - began))


def _alike(stored: Results, again: Results, cell: int) -> bool:
    if stored.values.keys() != again.values.keys():
        return False
    pairs = ((values[cell], again.values[name][cell]) for name, values in stored.values.items())
    return all(
        old.shape == new.shape and np.allclose(old, new, _SAME_VALUE, _rounding(old), True)
        for old, new in pairs
    )


def _rounding(values: Array) -> float:
    """Of an entry that is 0 but for the last bits of the others."""
    return _LAST_BITS * float(np.abs(values).max(initial=0, where=np.isfinite(values)))
