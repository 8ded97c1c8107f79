"""The result of `sample_paths`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from levytab import _archive
from levytab._checks import Array
from levytab._process.description import Described, Description
from levytab._survey.plane.scene import Scene


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Described):
    """Whole paths. Path i is at `positions[i][k]` from `times[i][k]` until its next jump.

    Each path starts with the time 0 and x0. Iterating gives (times, positions) for each path.
    In the plane each position is a row (x, y). Under a Langevin equation a walker also flows from
    each of these points to its next jump, and the last is where it is at `t_max`.
    """

    _description: Description
    times: tuple[Array, ...]
    positions: tuple[Array, ...]
    t_max: float
    seed: int
    _scene: Scene | None = None
    engine: str = "jax"

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: int) -> tuple[Array, Array]:
        return self.times[index], self.positions[index]

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        return zip(self.times, self.positions, strict=True)

    def save(self, path: _archive.PathLike) -> None:
        """Write an .npz that `load` opens."""
        meta = {**self._description.to_json(), "t_max": self.t_max, "seed": self.seed}
        meta["engine"] = self.engine
        arrays = {
            "times": np.concatenate(self.times),
            "positions": np.concatenate(self.positions),
            "start": np.cumsum([0, *map(len, self.times)]),
        }
        arrays |= {} if self._scene is None else self._scene.arrays()
        _archive.write(path, "paths", meta, arrays)

    @classmethod
    def _restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        times, positions = (
            tuple(np.split(arrays[name], arrays["start"][1:-1])) for name in ("times", "positions")
        )
        return cls(
            Description.from_json(meta),
            times,
            positions,
            meta["t_max"],
            meta["seed"],
            Scene.from_arrays(arrays),
            meta.get("engine", "jax"),
        )

    def _facts(self) -> dict[str, str]:
        jumps = sum(map(len, self.times)) - len(self)
        own = {"paths": f"{len(self)}, with {jumps:,} jumps up to t={self.t_max:g}"}
        return {**super()._facts(), **own, "seed": str(self.seed), "engine": self.engine}
