"""What the two models give to a driven problem: one mesh, and their rates on it at any time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape
from levytab._input.pieces import WHOLE_LINE, Pieces
from levytab._process.noise import Noise
from levytab._solver.driven.grid import Grid
from levytab._solver.langevin.backward import reading
from levytab._solver.law import Law
from levytab._survey.target import Target

_PARTS = 8  # to a step between states, when a density is shared out among them
_MOST_TURNS = 200  # periods each way, of a density that is wrapped; what lies further out is even
_BESIDE = 3  # states that a cubic needs beyond the seam of a ring


@dataclass(frozen=True, eq=False)
class Demand:
    """What a call needs of a mesh."""

    places: Array  # where walkers start, or are put back
    horizon: float  # the time for which they spread; 0 if there is no such time
    first: float = math.inf  # the earliest time at which the law is wanted
    points: tuple[float, ...] = ()  # at which the law may have an atom
    region: Pieces = WHOLE_LINE
    leaving: bool = False  # whether it is about exits
    settled: bool = False  # whether it is about the stationary state
    timed: bool = False  # whether the generator changes in time, which makes each state costly
    domain: Interval | None = None

    @property
    def ends(self) -> Array:
        """Those of the region that are finite."""
        edges = self.region.edges
        return edges[np.isfinite(edges)]


class Level(NamedTuple):
    """The generator of one model at one time."""

    among: Array  # from the state of a row to that of a column, with 0 on the diagonal
    exits: Array  # by state: the rate of leaving the region
    speed: Array  # by state: the mean velocity


class Space(Protocol):
    """On one mesh. A model is counted by its place in the `Switching`, or is 0."""

    @property
    def x(self) -> Array:
        """By state."""

    @property
    def demand(self) -> Demand: ...
    @property
    def cells(self) -> Array:
        """By state: the ends of the stretch that it stands for."""

    @property
    def doubt(self) -> float:
        """The effect of features between the nodes, which no second mesh shows."""

    def level(self, model: int, t: float) -> Level: ...
    def homes(self, model: int, t: float) -> Array: ...

    def landing(self, model: int, t: float, y: Array) -> Array:
        """By state and y: the rate of exits that end at y or below."""

    def weights(self, start: Array | Target) -> Array:
        """By start and state. A density is one start, and counts only within the region."""

    def law(self, mass: Array) -> Law:
        """Of masses by time and state."""


class Layout(Protocol):
    """A family of meshes that suit every model at every time."""

    @property
    def grid(self) -> Grid: ...
    @property
    def noises(self) -> Sequence[Noise]:
        """By model. They only set scales, so a `Process` gives that of its free flight."""

    @property
    def width(self) -> float:
        """Of the narrowest well, or inf."""

    @property
    def moment_limit(self) -> float: ...
    @property
    def delta(self) -> float | None: ...
    @property
    def faithful(self) -> Interval:
        """Beyond this the mesh does not follow the landscape."""

    def space(self, grid: Grid, fineness: float) -> Space: ...


def moving_walls(place: float) -> BadLandscape:
    return BadLandscape(
        f"the wall at x={place:.6g} is not there at all times, so it would close over walkers; "
        "keep the same walls throughout, or use a high but finite barrier"
    )


def at_points(x: Array, places: Array, cuts: Array, period: float | None) -> Array:
    """By place and state: its weight in a cubic through the states at x that crosses no cut."""
    states = np.arange(x.size)
    if period:
        turns, states = np.divmod(np.arange(-_BESIDE, x.size + _BESIDE), x.size)
        x, places = x[states] + turns * period, places % period
    found, stretches = np.zeros((places.size, states.max() + 1)), np.searchsorted(cuts, x)
    # A place on a cut goes with the nearer state.
    after = np.clip(np.searchsorted(x, places), 1, x.size - 1)
    nearest = after - (places - x[after - 1] < x[after] - places)
    own = np.searchsorted(cuts, places)
    own = np.where(np.isin(own, stretches), own, stretches[nearest])
    for stretch in np.unique(own):
        rows, nodes = np.flatnonzero(own == stretch), np.flatnonzero(stretches == stretch)
        cubic = reading(np.pad(x[nodes], 1), places[rows]).tocoo()
        np.add.at(found, (rows[cubic.row], states[nodes[cubic.col]]), cubic.data)
    return found


def of_density(law: Target, cells: Array, period: float | None) -> tuple[Array, Array]:
    """Places and masses that stand for the part of a law within the cells."""
    faces = cells[:, :1] + np.diff(cells) * np.linspace(0, 1, _PARTS + 1)
    places, turns = (faces[:, 1:] + faces[:, :-1]).ravel() / 2, np.zeros(1)
    if period:
        low, high = np.clip(law.x[[0, -1]] // period, -_MOST_TURNS, _MOST_TURNS)
        turns = period * np.arange(low - 1, high + 2)
    mass = sum(np.diff(law.cdf(faces + turn)) for turn in turns) + np.zeros(1)
    if period and mass.sum() > 0.5:
        mass += (1 - mass.sum()) * np.diff(faces) / np.diff(faces).sum()
    return places, mass.ravel()


def shared_out(
    start: Array | Target, x: Array, cells: Array, cuts: Array, period: float | None
) -> Array:
    """By start and state: the weights of some points, or of one density."""
    if not isinstance(start, Target):
        return at_points(x, start, cuts, period)
    places, mass = of_density(start, cells, period)
    parts = zip(np.split(places, _PARTS), np.split(mass, _PARTS), strict=True)
    return np.sum([own @ at_points(x, at, cuts, period) for at, own in parts], axis=0)[None]
