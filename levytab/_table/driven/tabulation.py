"""The numbers of a driven table. A *stage* is a table of its own, which is on for some time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from levytab._checks import Array
from levytab._table.driven.reset import Reset
from levytab._table.driven.timetable import Timetable


@dataclass(frozen=True, eq=False)
class DrivenTabulation:
    stages: tuple[Any, ...]  # each is a `Table`
    timetable: Timetable
    reset: Reset

    @property
    def tol(self) -> float:
        return float(self.stages[0].tol)

    @property
    def bulk_rate(self) -> float:
        """Of the fastest stage."""
        return float(max(stage._tabulation.bulk_rate for stage in self.stages))

    @property
    def domain(self) -> Any:
        """What all stages cover."""
        domains = np.array([stage.domain for stage in self.stages])
        shared = np.stack([domains[..., 0].max(axis=0), domains[..., 1].min(axis=0)], -1).tolist()
        return tuple(map(tuple, shared)) if domains.ndim == 3 else tuple(shared)

    def probes(self) -> Array:
        return np.concatenate([np.ravel(part) for part in self._probed()])

    def agrees_with(self, probes: Array) -> bool:
        own = self._probed()
        ends = np.cumsum([part.size for part in own])
        if probes.shape != (ends[-1],):
            return False
        numbers, *others = np.split(probes, ends[:-1])
        return np.allclose(numbers, own[0], 1e-9, 0) and all(
            stage._tabulation.agrees_with(theirs.reshape(ours.shape))
            for stage, ours, theirs in zip(self.stages, own[1:], others, strict=True)
        )

    def _probed(self) -> list[Array]:
        law = self.reset.quantiles
        law = law[law.size * 7 // 16 : law.size * 9 // 16 : 97]  # some in its bulk
        numbers = np.concatenate([[self.reset.rate], self.reset.point, law, self.timetable.rates])
        return [numbers, *(stage._tabulation.probes() for stage in self.stages)]

    def facts(self, error: str) -> dict[str, str]:
        if len(self.stages) == 1:
            return dict(self.stages[0]._tabulation.facts(error))
        rates = [stage._tabulation.bulk_rate for stage in self.stages]
        return {
            "stages": f"{len(self.stages)} tables",
            "rate": f"{min(rates):.4g} to {max(rates):.4g} jumps per unit time in the bulk",
            "error": f"{error}, relative, in each",
        }

    def contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        metas, arrays = [], {f"turn_{k}": v for k, v in self.timetable._asdict().items()}
        arrays |= {"reset_point": self.reset.point, "reset_quantiles": self.reset.quantiles}
        for index, stage in enumerate(self.stages):
            meta, own = stage._contents()
            metas.append(meta)
            arrays |= {f"stage_{index}_{name}": values for name, values in own.items()}
        return {"stages": metas, "reset_rate": self.reset.rate}, arrays

    @classmethod
    def restore(
        cls,
        meta: dict[str, Any],
        arrays: dict[str, Array],
        restore_stage: Callable[[dict[str, Any], dict[str, Array]], Any],
    ) -> Self:
        def part(prefix: str) -> dict[str, Array]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        stages = [restore_stage(own, part(f"stage_{i}_")) for i, own in enumerate(meta["stages"])]
        timetable = Timetable(**part("turn_"))
        reset = Reset(float(meta["reset_rate"]), arrays["reset_point"], arrays["reset_quantiles"])
        timetable.check(len(stages))
        reset.check(stages[0].dim)
        return cls(tuple(stages), timetable, reset)
