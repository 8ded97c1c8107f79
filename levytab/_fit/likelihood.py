"""The likelihood of the steps, with a method for each that is then held fixed.

The methods are chosen for a first model. The likelihood is smooth in the parameters of models near
it, since no mesh and no method changes with them.
"""

import math
from typing import Any, Protocol

import numpy as np

from levytab._checks import Array
from levytab._errors import Refusal, Unresolved
from levytab._fit.density import grid, hop, kick, refine, ring, stable, walls
from levytab._fit.density.dynamics import Dynamics, Frame, Model, with_difference
from levytab._fit.density.nodes import IN_CROWD, Around, Extent, Nodes, in_period, rungs
from levytab._fit.steps import Steps
from levytab._process.langevin import Langevin
from levytab._process.process import Process
from levytab._process.resetting import Resetting
from levytab._process.switching import Switching

_TABLE_FINENESS = 2.5  # of the nodes for flows, over those of the grid
_GRID_REACH = 100.0  # of the grid, over the extent of the data
_GRID_EXTENT = 300.0  # widths of the data that count for that extent, under a force
_WIDE = 0.03  # a step is wide if the landscape changes its rates by this much, within its width
_RESOLVED = 5.0  # e-folds by which a step damps a wave of four cells, if the grid resolves it
_PARTS = 24  # short steps in a relaxation time, or in a step if that is shorter
_PARTS_IN_TAIL = 3  # the same for the relaxation time at the steepest place of the data
_MOST_CUTS = 256  # a part is shortened no more for that place, as each halving costs a product
_PROCESS_PARTS = 500  # the same for a process, whose short step is only of first order
_TRUSTED = 0.3  # a coarser grid must agree within this share, where a density is in doubt
_FEW = 1e-3  # a smaller share of wide steps is not worth a grid, unless they are very wide
_VERY_WIDE = 0.3
_MOST_ROUGHNESS = 3.0  # a narrow step errs no more if it is wider still
_DOUBT_PER_ROUGHNESS = 0.025  # from the bias of double wells fitted with and without a grid
_MOST_EXAMINED = 4000  # wide steps that choose the grid
_NEARLY_ALL = 0.9  # a grid that takes this share of the steps can be made to take the rest
_MOST_CHECKED = 1000  # steps that check the grid
_MOST_FOLLOWED = 100  # narrow steps that check the flow
_MOST_CROWDS = 8  # that are added to it; they make its products about three times as costly
_TRIED_CROWDS = 100
_WORTH_A_CROWD = 0.01  # errors by which it must lower the bias
_AROUND, _THIRD_DIFFERENCE = np.array([-2, -1, 1, 2]), np.array([-0.5, 1, -1, 0.5])
_TILT = 1e-6  # a smaller change of Φ over a period is rounding


class Method(Protocol):
    def values(self, dynamics: Dynamics, cdf: bool) -> Array:
        """The logarithm of each step's density, or its CDF."""


def check_model(model: Any) -> None:
    """Refuses a model whose transition density is not known here."""
    if not isinstance(model, Process | Langevin):
        if isinstance(model, Switching | Resetting):
            raise Refusal(
                f"a {type(model).__name__} cannot be fitted; give a Process or a Langevin that "
                "does not change in time, and fit each stage of the data by itself"
            )
        raise TypeError(
            f"model is a {type(model).__name__}; give a Process or a Langevin, as in "
            "Langevin('k x^2/2', mu=1.5, params={'k': 1}), and the time of a step as dt="
        )
    if model._driven:
        raise Refusal(
            "a model that changes in time cannot be fitted; give one without cycle= or until="
        )
    if model.dim != 1:
        raise Refusal("a fit is on the line only; fit one axis at a time, with a model in x")
    if model.mu is None:
        raise Refusal("a process that is given by its rates cannot be fitted; give its potential")
    if model.eps1 > 0 or model.eps2 < math.inf:
        remedy = "eps1=0, eps2=math.inf" if isinstance(model, Process) else "eps2=math.inf"
        raise Refusal(f"the likelihood is that of a model without cut-offs; give it {remedy}")
    if isinstance(model, Langevin) and model._given == "density":
        raise Refusal(
            "an equation that is given by its stationary density cannot be fitted; give its "
            "potential or its force, or fit without a model"
        )
    if model.mu < stable.LEAST_MU:
        raise Unresolved(
            f"mu={model.mu:g} is too small for the likelihood; choose mu ≥ {stable.LEAST_MU}"
        )
    if abs(beta := getattr(model, "beta", 0)) > stable.MOST_SKEW:
        raise Unresolved(
            f"beta={beta:g} leaves a tail too light for the likelihood; choose |beta| ≤ "
            f"{stable.MOST_SKEW}"
        )


def frame_of(steps: Steps, model: Model) -> Frame:
    frame = Frame(Extent.of(steps, model.period), steps.usual_time())
    with np.errstate(all="ignore"):
        frame = frame._replace(room=walls.room(Dynamics(model, frame), steps))
        return with_difference(model, frame, steps.thinned(200).x)


class Likelihood:
    def __init__(self, steps: Steps, first: Model, *, narrow: bool = False) -> None:
        """With `narrow` no step is composed on a grid. That is quick, and serves for a start."""
        self.steps, self.frame = steps, frame_of(steps, first)
        self.parts: list[tuple[Array, Method]] = []
        self.doubts = np.zeros(steps.size)  # about how far the logarithm of each density is off
        with np.errstate(all="ignore"):
            self._plan(Dynamics(first, self.frame), narrow)

    def logs(self, model: Model) -> Array:
        """Of each step's density. NaN or −inf if the model is too far from the first one."""
        return self._values(model, cdf=False)

    def residuals(self, model: Model) -> Array:
        """The CDF of each step. They are uniform and independent if the model holds."""
        return np.clip(self._values(model, cdf=True), 0, 1)

    def refuse_walls(self, model: Model) -> None:
        walls.refuse_if_felt(Dynamics(model, self.frame), self.steps)

    def _values(self, model: Model, cdf: bool) -> Array:
        dynamics, found = Dynamics(model, self.frame), np.empty(self.steps.size)
        with np.errstate(all="ignore"):
            for index, method in self.parts:
                found[index] = method.values(dynamics, cdf)
        return found

    def _plan(self, first: Dynamics, narrow: bool) -> None:
        steps = self.steps
        self._narrow = (_Hops if isinstance(first.model, Process) else _Kicks)(steps, first)
        rest, slip = np.ones(steps.size, bool), 0.0
        wide = self._narrow.width > _WIDE
        if not narrow and isinstance(self._narrow, _Kicks) and wide.mean() < 1 - _FEW:
            self.frame, slip = kick.with_care(steps.at(~wide).thinned(_MOST_FOLLOWED), first)
            if self.frame != first.frame:
                first = Dynamics(first.model, self.frame)
                self._narrow = _Kicks(steps, first)
                wide = self._narrow.width > _WIDE
        if not narrow and (wide.mean() > _FEW or (self._narrow.width > _VERY_WIDE).any()):
            rest[self._compose(first, wide)] = False
        self.doubts[rest] = slip + self._doubts_if_narrow(first)[rest]
        self.parts += self._narrow.parts(np.flatnonzero(rest))
        del self._narrow

    def _doubts_if_narrow(self, first: Dynamics) -> Array:
        """A Gaussian of the wrong width has no bound to its error."""
        width, ends = self._narrow.width, self._narrow.ends
        if first.mu < 2:
            return _doubt_of(width)
        fall = np.nan_to_num(((self.steps.y - ends.place) / ends.scale) ** 2 / 4)
        return _doubt_of(width) + np.where(width > _MOST_ROUGHNESS, fall, 0)

    def _compose(self, first: Dynamics, wide: Array) -> Array:
        """Plans a grid for the steps that it resolves, and says which those are."""
        narrow, usual = self._narrow, self.frame.usual
        space = _space(self.steps, first, narrow, wide)
        index, _ = self._resolved(space, first, wide)
        if not index.size:
            return index
        own, enough = self.steps.at(index), refine.tolerance(self.steps.size)
        space, part, doubt = refine.refined(
            own.thinned(_MOST_CHECKED), space, narrow.longest_part(own), first, enough
        )
        if first.mu == 2 and index.size > _NEARLY_ALL * wide.size and isinstance(space, grid.Line):
            space = self._widened(space, first, wide, enough)
        index, sound = self._resolved(space, first, wide)
        own = self.steps.at(index)
        self.doubts[index] = doubt
        density = grid.Composed(own, space, usual, part).plain(first, cdf=False)
        sound &= np.isfinite(density) & (density * narrow.ends.scale[index] > refine.FAINT)
        if (faint := np.flatnonzero(~sound & (density > 0))).size:
            check = grid.Composed(own.at(faint), space.coarser(), usual, part)
            sound[faint] = np.abs(check.plain(first, cdf=False) / density[faint] - 1) < _TRUSTED
        if sound.any():
            self.parts.append((index[sound], grid.Composed(own.at(sound), space, usual, part)))
        return index[sound]

    def _widened(self, line: grid.Line, first: Dynamics, wide: Array, enough: float) -> grid.Line:
        """Adds nodes for the last few steps, since one Gaussian of the wrong width spoils a sum."""
        doubts = self._doubts_if_narrow(first)
        while line.nodes.x.size <= refine.MOST_NODES:
            doubts[self._resolved(line, first, wide)[0]] = 0
            if not doubts.mean() > enough:
                break
            line = refine.finer(line, np.r_[self.steps.x, self.steps.y], np.tile(doubts, 2))
        return line

    def _resolved(
        self, space: grid.Line | ring.Ring, first: Dynamics, wide: Array
    ) -> tuple[Array, Array]:
        """The steps that the grid may resolve, and of which of them that is sure."""
        steps, narrow = self.steps, self._narrow
        # A step that seems narrow may pass a detail, so the grid takes all that cost it no more.
        offered = steps.t >= steps.t[wide].min()
        sure = offered & (_damping(space, steps, narrow.ends, first) > _RESOLVED)
        taken = sure.copy()
        if isinstance(narrow, _Kicks):  # the flow says little of the width of a very wide step
            tried = np.flatnonzero(~sure & (narrow.width > _VERY_WIDE))
            taken[tried] = _damping_in_cells(space, steps.at(tried), first) > _RESOLVED
        if taken.any() and rungs(steps.t[taken], self.frame.usual)[1].shape[1] > 1:
            taken &= narrow.steady
        return np.flatnonzero(taken), sure[taken]


class _Kicks:
    """The narrow steps of a Langevin equation, and how wide each step is."""

    def __init__(self, steps: Steps, first: Dynamics) -> None:
        self.steps, self.first, extent = steps, first, first.frame.extent
        self.nodes = (
            in_period(first.period) if first.period else Nodes(steps, extent, 1, _TABLE_FINENESS).x
        )
        blocks = (steps.at(slice(k, k + 2**14)) for k in range(0, steps.size, 2**14))
        found = [self._examined(block) for block in blocks]
        *ends, self.width, self.steady, rate = map(np.concatenate, zip(*found, strict=True))
        self.ends, self.relaxation = kick.Ends(*ends), 1 / (np.quantile(rate, 0.9) + 1e-300)

    def _examined(self, steps: Steps) -> tuple[Array, ...]:
        ends = kick.ends_of(self.first, steps.x, steps.t)
        reach = 2 * ends.scale
        force, slope, _ = self.first.local(ends.place)
        left, right = (self.first.force(ends.place + side * reach) - force for side in (-1, 1))
        bends = np.abs(right - slope * reach) + np.abs(left + slope * reach)
        # Where a long jump lands, only a detail that is finer than a step's width does harm.
        details = _THIRD_DIFFERENCE @ self.first.force(steps.y + _AROUND[:, None] * ends.scale)
        width = np.fmax(2 * bends / reach, np.abs(details) / ends.scale) * steps.t
        steady = np.abs(force) * steps.t < 2 * ends.scale * stable.core(self.first.mu)
        return (
            *ends,
            np.nan_to_num(width),
            steady,
            np.nan_to_num(np.abs(slope)),
        )

    def longest_part(self, steps: Steps) -> float:
        """Of a composed step. Walkers from far out pile up where the flow of one part ends, so a
        part must also be short where the force is steepest."""
        some = steps.thinned(_MOST_CHECKED)  # the slope misses a kink, and a flat bottom
        secants = (self.first.force(some.y) - self.first.force(some.x)) / (some.y - some.x)
        across = 1 / (np.median(np.nan_to_num(np.abs(secants))) + 1e-300)
        in_bulk = min(np.median(steps.t), self.relaxation, across) / _PARTS
        steepest = np.nanmax(np.abs(self.first.local(steps.y)[1]), initial=1e-300)
        return float(np.clip(1 / (_PARTS_IN_TAIL * steepest), in_bulk / _MOST_CUTS, in_bulk))

    def line(self) -> Nodes:
        centre, width, low, high = self.first.frame.extent
        far = _GRID_EXTENT * width
        return Nodes(
            self.steps,
            Extent(centre, width, max(low, centre - far), min(high, centre + far)),
            _GRID_REACH,
        )

    def parts(self, which: Array) -> list[tuple[Array, Any]]:
        return kick.parts(self.steps, which, self.ends, self.nodes, self.first)


class _Hops:
    """The same for a process."""

    def __init__(self, steps: Steps, first: Dynamics) -> None:
        self.steps, self.first, period = steps, first, first.period
        if period and np.ptp(first.height(period * np.array([0.3, 1.3]))) > _TILT:
            raise Refusal(
                "Φ does not repeat with the period, and with a tilt the rates of long jumps are "
                "infinite; leave the tilt out, or fit a Langevin equation"
            )
        self.nodes = Around(period) if period else Nodes(steps, first.frame.extent, _GRID_REACH)
        rates, scale = hop.Rates(self.nodes, first), first.sigma * steps.t ** (1 / first.mu)
        here, both = rates.at(steps.x, 1.0), np.stack([steps.x, steps.y])
        beside = (np.abs(rates.at(both + k * scale, 1.0) - rates.at(both, 1.0)) for k in (-2, 2))
        self.width = steps.t * np.mean([*beside], axis=0).max(0)
        self.ends = kick.Ends(steps.x, 0 * scale, scale, scale)
        self.steady = np.ones(steps.size, bool)
        self.relaxation = 1 / (np.quantile(np.abs(here), 0.9) + 1e-300)

    def longest_part(self, steps: Steps) -> float:
        return min(float(np.median(steps.t)), self.relaxation) / _PROCESS_PARTS

    def line(self) -> Nodes:
        assert isinstance(self.nodes, Nodes)
        return self.nodes

    def parts(self, which: Array) -> list[tuple[Array, Any]]:
        if not which.size:
            return []
        return [(which, hop.Hop(self.steps.at(which), self.nodes, self.first.frame.usual))]


def _space(
    steps: Steps, first: Dynamics, narrow: _Kicks | _Hops, wide: Array
) -> grid.Line | ring.Ring:
    some = np.flatnonzero(wide)
    some = some[:: -(-some.size // _MOST_EXAMINED)]
    own, ends = steps.at(some), narrow.ends.at(some)
    if not first.period:
        harms = _doubt_of(narrow.width[some]) / math.sqrt(steps.size) * wide.sum() / some.size
        return _line_for(own, ends, harms, narrow.line(), first)
    for count in ring.NODES:
        space = ring.Ring(first.period, count)
        if (_damping(space, own, ends, first, margin=2) > _RESOLVED).all():
            break
    return space


def _doubt_of(roughness: Array) -> Array:
    """Of a wide step that is taken as narrow. Over √steps, it moves an estimate so many errors."""
    return _DOUBT_PER_ROUGHNESS * np.minimum(roughness, _MOST_ROUGHNESS)


def _line_for(
    steps: Steps, ends: kick.Ends, harms: Array, nodes: Nodes, first: Dynamics
) -> grid.Line:
    """Adds crowds of nodes where they help most, as in a well that few walkers visit."""
    for _ in range(_MOST_CROWDS):
        damping = _damping(line := grid.Line(nodes), steps, ends, first)
        if not (left := np.flatnonzero((damping > 0) & (damping <= _RESOLVED))).size:
            break
        places = ends.place[left]
        cells = line.width_at(places) * (damping[left] / _RESOLVED) ** (1 / first.mu)
        widths = IN_CROWD / (2 * np.pi) * cells  # a crowd resolves a step within this distance
        tried = slice(None, None, -(-left.size // _TRIED_CROWDS))
        gains = (np.abs(places - places[tried, None]) < widths[tried, None]) @ harms[left]
        if gains.max() < _WORTH_A_CROWD:
            break
        nodes = nodes.crowded(places[tried][gains.argmax()], widths[tried][gains.argmax()])
    return grid.Line(nodes)


def _damping(
    space: grid.Line | ring.Ring, steps: Steps, ends: kick.Ends, first: Dynamics, margin: float = 1
) -> Array:
    """In e-folds, of a wave of four cells by each step, at its start and at its end."""
    cell = np.maximum(space.width_at(ends.place), space.width_at(steps.x) * np.exp(ends.log_slope))
    k = np.pi / (2 * margin * cell)
    damping = (k * ends.stable) ** first.mu + (k * (ends.scale - ends.stable)) ** 2
    return np.where(np.isfinite(space.width_at(steps.y)), damping, 0)


def _damping_in_cells(space: grid.Line | ring.Ring, steps: Steps, first: Dynamics) -> Array:
    """The same, by the noise that gathers before the force across four cells has squeezed it."""
    places = np.r_[steps.x, steps.y]
    cell = space.width_at(places)
    squeeze = np.abs(first.force(places + 2 * cell) - first.force(places - 2 * cell)) / (4 * cell)
    k, t = np.pi / (2 * cell), np.minimum(np.tile(steps.t, 2), 1 / (first.mu * squeeze))
    return (t * ((k * first.sigma) ** first.mu + first.diffusion * k**2)).reshape(2, -1).min(0)
