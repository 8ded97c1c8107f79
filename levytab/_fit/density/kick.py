"""A narrow step of a Langevin equation: the flow, one stable kick, and the flow again.

The kick holds all the noise of the step, and its time is integrated over. Each time is weighted by
what its noise adds to the width at the end. That is exact for a linear force, and for one long jump
in any force. It errs where the force bends within the width of a step.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from levytab._checks import Array
from levytab._fit.density import flow
from levytab._fit.density.dynamics import Dynamics, Frame
from levytab._fit.density.nodes import Sites
from levytab._fit.steps import Steps

_ROUGH_PACE = 0.3  # for flows that only sort the steps
# A step is sorted by how much the slope of the flow differs between its two ends. Up to each of
# these differences, so many times of the kick keep its density to about 1e-3.
_TIMES = (0.04, 1), (1.0, 3)
_LINEAR = 1e-6  # a smaller difference is rounding
_MOST_CONTRACTION = 3.0  # in e-folds; beyond it the weights of a few times are too uneven
_TABLE_ERROR = 1e-4  # of a kick's scale; a step that a table serves worse is computed by itself
_BLOCK = 2**18  # steps that share a table; it bounds the temporary arrays
_LEAST_PARTS = 3  # of a step that is traced
_MOST_SLIP = 1e-3  # of a kick's scale, by which the flow may miss its end
_LEAST_CARE = 1 / 32  # the flow's error, of fourth order, is then near that of rounding
_SPENT = 1e-4  # tracing ends where a further e-fold of the slope adds less than this share


class Ends(NamedTuple):
    """Of the flow from the start of each step."""

    place: Array
    log_slope: Array
    scale: Array  # of the noise that it has gathered
    stable: Array  # the part of that scale that is not Gaussian, or all of it for mu = 2

    def at(self, which: Array) -> "Ends":
        return Ends(*(part[which] for part in self))


def ends_of(dynamics: Dynamics, x: Array, t: Array) -> Ends:
    totals = np.zeros((dynamics.powers.size, x.size))
    place, log_slope = flow.flow(dynamics, x, t, totals)
    scale, _, share = dynamics.kick(totals)
    return Ends(place, log_slope, scale, scale if share is None else scale / (1 + np.exp(share)))


def with_care(steps: Steps, first: Dynamics) -> tuple[Frame, float]:
    """A frame whose flow errs by little beside the noise, and the slip that is left, in scales."""
    frame = first.frame
    while True:
        own = ends_of(Dynamics(first.model, frame), steps.x, steps.t)
        finer = frame._replace(care=frame.care / 2, difference=frame.difference / 2)
        place = flow.flow(Dynamics(first.model, finer), steps.x, steps.t)[0]
        slips = np.nan_to_num(np.abs(own.place - place) / own.scale, nan=np.inf)
        slip = float(np.quantile(slips, 0.9, method="lower"))  # the rest may pass a kink
        if slip < _MOST_SLIP:
            return frame, 0.0
        if frame.care <= _LEAST_CARE or slip == np.inf:
            return frame, min(slip, 1)
        frame = frame._replace(care=frame.care / 2)


class AtFewTimes:
    """The time of the kick is integrated by Gauss's rule. The flows may be read from tables."""

    def __init__(self, steps: Steps, count: int, nodes: Array | None, first: Dynamics) -> None:
        self.way, self.t, self.log_t = steps.y - steps.x, steps.t, np.log(steps.t)
        places = (np.mod(own, first.period) if first.period else own for own in steps[:2])
        self.starts, self.ends = (Sites(own, steps.t, nodes, first.frame.usual) for own in places)
        times, weights = np.polynomial.legendre.leggauss(count)
        self.parts, self.weights = np.diff(np.r_[0, (times + 1) / 2, 1]), weights[:, None]

    def values(self, dynamics: Dynamics, cdf: bool) -> Array:
        """The logarithm of each step's density, or its CDF."""
        ahead, log_zoom, log_weight, centre, share = self._forward(dynamics)
        behind, log_stretch = self._backward(dynamics)
        read, terms = self.starts.read, []
        shift = read(centre) if dynamics.beta else 0
        share = None if share is None else read(share)
        for k in range(len(self.weights)):
            zoom = read(log_zoom[k]) - self.log_t / dynamics.power
            z = (self.way + self.t * (self.ends.read(behind[k]) - read(ahead[k]))) * np.exp(zoom)
            weight = read(log_weight[k]) if len(self.weights) > 1 else 0
            if cdf:
                terms.append(dynamics.law.cdf(z - shift, share) * np.exp(weight))
            else:
                jacobian = zoom + self.ends.read(log_stretch[k])
                terms.append(dynamics.law.log_density(z - shift, share) + jacobian + weight)
        if cdf or len(terms) == 1:
            return np.sum(terms, axis=0)
        top = np.max(terms, axis=0)
        return top + np.log(np.exp(terms - top).sum(0))

    def _forward(self, dynamics: Dynamics) -> tuple[Array, Array, Array, Array, Array | None]:
        """What is tabulated has its leading power of the time taken out."""
        start, t = self.starts.x, self.starts.t
        x, totals, speeds, logs = start, np.zeros((dynamics.powers.size, t.size)), [], []
        for part in self.parts:
            x, log = flow.flow(dynamics, x, part * t, totals)
            speeds.append((x - start) / t)
            logs.append(log)
        to_end = np.cumsum(logs[:0:-1], axis=0)[::-1]
        scale, centre, share = dynamics.kick(totals)
        weight = self.weights * np.exp(dynamics.power * (to_end - to_end.max(0)))
        log_zoom = to_end - np.log(scale) + np.log(t) / dynamics.power
        return np.array(speeds), log_zoom, np.log(weight / weight.sum(0)), centre, share

    def _backward(self, dynamics: Dynamics) -> tuple[Array, Array]:
        end, t = self.ends.x, self.ends.t
        y, speeds, logs = end, [], []
        for part in self.parts[:0:-1]:
            y, log = flow.flow(dynamics, y, -part * t)
            speeds.append((y - end) / t)
            logs.append(log)
        return np.array(speeds[::-1]), np.cumsum(logs, axis=0)[::-1]


class Traced:
    """The end of a step and the end of its flow are traced back together, and the kick joins them.

    A steep well brings a walker from infinity in a finite time, so the integral may end early.
    """

    def __init__(self, steps: Steps) -> None:
        self.steps = steps

    def values(self, dynamics: Dynamics, cdf: bool) -> Array:
        x, y, t, _ = self.steps
        totals, power = np.zeros((dynamics.powers.size, x.size)), dynamics.power
        end, _ = flow.flow(dynamics, x, t, totals)
        scale, centre, share = dynamics.kick(totals)
        above = 1.0 * (y > end)

        def log_term(pair: Array, logs: Array, own: Array) -> Array:
            """For the CDF it is the chance of a kick beyond the one that is needed."""
            zoom, part = -logs[1] - np.log(scale[own]), None if share is None else share[own]
            z = (pair[0] - pair[1]) * np.exp(zoom) - centre[own]
            if cdf:
                found = np.log(np.abs(above[own] - dynamics.law.cdf(z, part)) + 1e-300)
            else:
                found = dynamics.law.log_density(z, part) + zoom + logs[0]
            return found - power * logs[1] - np.log(totals[0, own])

        moving, left, logs = np.arange(x.size), t, np.zeros((2, x.size))
        now, total = flow.State.at(dynamics, np.stack([y, end])), np.full(x.size, -np.inf)
        first, limit = log_term(now.x, logs, moving), flow.GONE * dynamics.length(now.x).max(0)
        for _ in range(flow.MOST_STEPS):
            rate = np.maximum(now.rate(dynamics), np.abs(now.slope)).max(0) + 1e-300
            h = np.minimum(np.minimum(left, t[moving] / _LEAST_PARTS), flow.LONGEST_PACE / rate)
            middle, now, early, late = flow.step(dynamics, now, -h)
            between = log_term(middle, logs + early, moving)
            logs = logs + early + late
            last = log_term(now.x, logs, moving)
            added = np.log(h) + _log_mean(first, between, last)
            total[moving] = np.logaddexp(total[moving], np.where(np.isnan(added), -np.inf, added))
            spent = (last - np.log(rate) < total[moving] + np.log(_SPENT)) & (
                h * rate >= 0.99 * flow.LONGEST_PACE
            )
            going = (
                (h < left * (1 - 1e-12)) & ~spent & (dynamics.length(now.x).max(0) < limit[moving])
            )
            if not going.any():
                break
            moving, now, left = moving[going], now.only(going), (left - h)[going]
            logs, first = logs[:, going], last[going]
        return np.abs(above - np.exp(total)) if cdf else total


def _log_mean(first: Array, between: Array, last: Array) -> Array:
    """Of exp over a step, from three logarithms. It is exact for a line, and of Simpson's order."""

    def of_line(a: Array, b: Array) -> Array:
        return np.maximum(a, b) + np.log(exprel(-np.abs(a - b)))

    bulge = np.clip(between - (first + last) / 2, -1, 1)
    return np.logaddexp(of_line(first, between), of_line(between, last)) - np.log(2) + bulge / 6


def parts(
    steps: Steps, which: Array, ends: Ends, nodes: Array, first: Dynamics
) -> list[tuple[Array, AtFewTimes | Traced]]:
    """Sorts the chosen steps by the method that each needs under the `first` model."""
    found: list[tuple[Array, AtFewTimes | Traced]] = []
    for start in range(0, which.size, _BLOCK):
        index = which[start : start + _BLOCK]
        own, own_ends = steps.at(index), ends.at(index)
        unlike, tabulated = _examined(own, own_ends, nodes, first)
        rest = np.ones(index.size, bool)
        for most, count in _TIMES:
            for table in nodes, None:
                taken = rest & (unlike < most) & (tabulated == (table is not None))
                if taken.any():
                    found.append((index[taken], AtFewTimes(own.at(taken), count, table, first)))
                rest &= ~taken
        if rest.any():
            found.append((index[rest], Traced(own.at(rest))))
    return found


def _examined(steps: Steps, ends: Ends, nodes: Array, first: Dynamics) -> tuple[Array, Array]:
    """How unlike the flows at the two ends of each step are, and whether tables can serve it."""
    x, y = (np.mod(own, first.period) if first.period else own for own in steps[:2])
    t, starts = steps.t, Sites(x, steps.t, nodes, first.frame.usual)
    speed = (flow.flow(first, starts.x, starts.t)[0] - starts.x) / starts.t
    error = np.abs(steps.x + t * starts.read(speed) - ends.place)
    at_x, at_end, at_y = (t * first.local(own)[1] for own in (x, ends.place, y))
    back = Sites(y, t, nodes, first.frame.usual)
    log_stretch = back.read(flow.flow(first, back.x, -back.t, pace=_ROUGH_PACE)[1])
    unlike = np.max(np.abs([at_y - at_end, at_x - at_end, log_stretch + ends.log_slope]), axis=0)
    uneven = (unlike > _LINEAR) & (np.abs(ends.log_slope) > _MOST_CONTRACTION)
    return np.where(uneven, np.inf, unlike), error < _TABLE_ERROR * ends.scale
