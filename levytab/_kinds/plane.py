"""Runs in the plane, where a position is x + iy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._errors import BadStart, NoAnswer
from levytab._input.functions import vectorised
from levytab._input.region import Region
from levytab._kinds import sink_rates, stages
from levytab._kinds.kind import (
    Draw,
    Observable,
    earliest_of_a_process,
    edges_of,
    left_of_delta,
    overreach,
    shrinks,
)
from levytab._loops.block import Course
from levytab._loops.clocks import Absorber
from levytab._loops.plane.events import Plane
from levytab._loops.relay import Itinerary
from levytab._process.start import Start
from levytab._results.samples import along
from levytab._results.statistics import power
from levytab._results.summary import PRODUCTS
from levytab._survey.plane.scene import AXES
from levytab._table.plane.tabulation import PlanarTabulation
from levytab._table.table import Table

_MOST_TRIES = 2000  # for each start that is drawn


class Within(NamedTuple):
    condition: Region
    origin: Array
    period: Array  # by axis: that within which the condition is read, or 0

    @property
    def given(self) -> str:
        return self.condition.text

    def inside(self, position: Array) -> Array:
        axes = zip((position.real, position.imag), self.origin, self.period, strict=True)
        x, y = (origin + (a - origin) % period if period else a for a, origin, period in axes)
        return self.condition.inside(x + 1j * y)

    def __str__(self) -> str:
        return f"the region {self.given}"


class Everywhere(NamedTuple):
    condition: None = None
    given: str = "x < inf"

    def inside(self, position: Array) -> Array:
        return np.ones(position.shape, bool)

    def __str__(self) -> str:
        return "the plane"


@dataclass(frozen=True)
class InPlane:
    table: Table
    data: PlanarTabulation
    point = (2,)
    least_time = 0.0

    @property
    def bulk_rate(self) -> float:
        return self.data.bulk_rate

    def itinerary(self, course: Course) -> Itinerary:
        return stages.alone(self, course)

    def rate_within(self, span: float) -> float:
        return self.bulk_rate

    def absorber(self, course: Course) -> Absorber:
        assert course.sink is not None
        return sink_rates.local(course.sink)

    def rules(self, course: Course) -> Plane:
        condition = getattr(course.region, "condition", None)
        return Plane.of(self.data, condition, bool(condition) and shrinks(self.table))

    def check_covers(self, name: str, x: Array) -> None:
        self.data.check_covers(name, x)

    def positions(self, points: Array) -> Array:
        return np.ascontiguousarray(points).view(complex)[..., 0]

    def points(self, positions: Array) -> Array:
        return np.stack([positions.real, positions.imag], axis=-1)

    def samples(self) -> Array:
        return self.data.samples()

    def region(self, given: Any, sink: bool = False) -> Within | Everywhere:
        if given is None and sink:
            return Everywhere()
        boxes = self.data.tree.boxes
        return Within(Region(str(given)), boxes.centre, boxes.period * self.data.wraps_regions)

    def deepest(self, region: Any) -> Array:
        scene = self.table._scene
        assert scene is not None
        positions = scene.x[:, None] + 1j * scene.y
        height = np.where(region is None or region.inside(positions), scene.height, np.inf)
        return self.points(positions.ravel()[np.argmin(height)])

    def stationary(self, course: Course) -> Draw:
        law = self.data.stationary(None if course.region is None else course.inside)
        if law is None:
            raise NoAnswer(
                "x0='stationary' needs ρ* ∝ exp(−Φ) with a finite norm, in the region if there is "
                "one; give positions"
            )
        return law.draw

    def distribution(self, law: Any, course: Course) -> tuple[Draw, Array]:
        def points(rng: np.random.Generator, count: int) -> Array:
            if hasattr(law, "resample"):  # a kernel density estimate
                found = law.resample(count, rng).T
            else:
                found = law.rvs(count, random_state=rng) if hasattr(law, "rvs") else None
            if np.shape(found) != (count, 2):
                raise ValueError(
                    f"x0={type(law).__name__} is not a distribution in the plane; give one such as "
                    "scipy.stats.multivariate_normal, or a gaussian_kde of points"
                )
            return np.asarray(found, float)

        def draw(rng: np.random.Generator, count: int) -> Array:
            found = np.empty(0, complex)
            for _ in range(_MOST_TRIES):
                more = self.positions(points(rng, max(count, 1000)))
                found = np.append(found, more[course.inside(more)])
                if found.size >= count:
                    return found[:count]
            raise BadStart(f"the distribution x0 has too little mass in {course.region}; move it")

        return draw, points(np.random.default_rng(0), 3)

    def earliest(self, bias: float) -> float:
        return earliest_of_a_process(self, bias)

    def exit_exponent(self, region: Any, start: Start) -> None:
        return None

    def exit_bias(self, region: Any, starts: Array, landings: Array, mean: float) -> float:
        """From the way to the edge, or from the size of the target if that is less."""
        delta = (self.table.coarsen or 0) * left_of_delta(self.table, shrinks(self.table))
        way = np.median(np.abs(starts[:100, None] - landings[:2000]).min(axis=1))
        size = np.median(
            np.abs(landings - np.median(landings.real) - 1j * np.median(landings.imag))
        )
        mu = self.data.kernel.mu
        return float(overreach(mu) * delta * max(mu / way, (2 - mu) / (size or np.inf)))

    def edges(self, bins: Any) -> tuple[Array, ...]:
        """One list serves for both axes."""
        pair = hasattr(bins, "__len__") and len(bins) == 2 and np.ndim(bins[0]) == 1
        return tuple(map(edges_of, bins if pair else [bins] * 2))

    def observables(
        self, paths: int, orders: list[int], functions: Mapping[str, Callable[..., Any]]
    ) -> dict[str, Observable]:
        # Products are about the middle of the bulk, so that a far-off well keeps its variance.
        centre = self.samples().mean()
        own = {n: vectorised(f, f"the function {n!r}", "xy") for n, f in functions.items()}
        return {
            **{f"{axis}: moment {n}": partial(_moment, axis, n) for axis in AXES for n in orders},
            **{f"product {i} {j}": partial(_product, centre, i, j) for i, j in PRODUCTS},
            **{f"mean {name}": partial(_of_both, function) for name, function in own.items()},
        }


def _moment(axis: str, order: int, z: Array) -> Array:
    return power(along(axis, z.real, z.imag), order)


def _product(centre: complex, i: int, j: int, z: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.prod([z.real - centre.real] * i + [z.imag - centre.imag] * j, axis=0)


def _of_both(function: Callable[..., Array], z: Array) -> Array:
    return function(z.real, z.imag)
