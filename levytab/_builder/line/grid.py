"""The grid in x: where it starts, and how it is refined until its measured error is small."""

import math
from collections.abc import Callable

import numpy as np

from levytab import _machine
from levytab._builder.line import panels
from levytab._builder.line.layout import Layout
from levytab._checks import Array
from levytab._survey import scan
from levytab._survey.survey import Survey
from levytab._table.line import rows as rule
from levytab._table.line.rows import Rows
from levytab._table.stretch import stretch, unstretch

MAX_NODES = 200_000
MAX_KNOTS = 30_000_000
_PANEL_SHARE = 0.1  # of the error allowed here
_CHECK_AT = (0.27, 0.73)
_KNOTS_AT_ONCE = 30_000


def not_covered(survey: Survey) -> Array:
    """Edges of the stretches where the table has no rates."""
    low, high = survey.domain
    ends = [] if survey.period else [-np.inf, low, np.nextafter(high, np.inf), np.inf]
    lists = (np.array(ends), survey.forbidden, survey.gaps)
    edges = np.unique(np.concatenate(lists))
    covered = ~np.any([scan.within(edges_of_one, edges) for edges_of_one in lists], axis=0)
    return edges[np.diff(np.append(True, covered))]


def first_nodes(layout: Layout) -> Array:
    survey = layout.rates.survey
    low, high = survey.domain
    if survey.uniform:
        return np.array([low, high])
    ends = stretch(survey.domain, survey.centre, survey.scale)
    halves = np.arange(math.ceil(2 * ends[0]), math.floor(2 * ends[1]) + 1) / 2
    outside = not_covered(survey)
    edges = np.concatenate([survey.breaks, outside[np.isfinite(outside)]])
    # Where a break of the landscape crosses a cut of the kernel, the knots change their order.
    cuts = layout.cuts[layout.cuts <= layout.resolved][: None if layout.rates.capped else -1]
    reach = np.append(-cuts, cuts)
    crossings = survey.wrap(layout.pins[:, None] + reach)
    aside = 2.0**-42 * (np.abs(layout.pins)[:, None] + np.abs(reach) + (survey.period or 0))
    nodes = np.concatenate(
        [
            survey.domain,
            unstretch(halves, survey.centre, survey.scale),
            edges,
            _just_below(edges, survey),
            survey.wrap(crossings - aside).ravel(),
            survey.wrap(crossings + aside).ravel(),
        ]
    )
    nodes = np.unique(nodes[(nodes >= low) & (nodes <= high)])
    for _ in range(60):
        crowded = np.diff(np.searchsorted(survey.landmarks, nodes)) > 2
        crowded &= ~_slivers(nodes[:-1], nodes[1:], survey)
        if not crowded.any():
            break
        nodes = np.union1d(nodes, _split_points(nodes[:-1][crowded], nodes[1:][crowded], survey))
    return nodes[
        ~scan.within(outside, nodes) | (np.isin(nodes, survey.domain) & bool(survey.period))
    ]


def _just_below(edges: Array, survey: Survey) -> Array:
    if survey.period is None:  # not a subnormal, which compiled code may read as 0
        return np.where(edges == 0, -1e-300, np.nextafter(edges, -np.inf))
    return np.nextafter(np.where(edges == 0, survey.period * (1 - 4e-15), edges), -np.inf)


def _slivers(low: Array, high: Array, survey: Survey) -> Array:
    """Cells too thin for floats to tell their inside from their ends."""
    return high - low <= 2.0**-46 * np.maximum(np.abs(low), 1e-2 * survey.scale)


def _split_points(low: Array, high: Array, survey: Survey) -> Array:
    """The coarsest point of the halving hierarchy that lies inside each cell."""
    s_low, s_high = stretch([low, high], survey.centre, survey.scale)
    points = (low + high) / 2
    margin = 1e-6 * (high - low)
    with np.errstate(divide="ignore"):
        finest = np.exp2(np.floor(np.log2(np.maximum(s_high - s_low, 1e-30))) - 1)
    for step in (finest, 2 * finest, 4 * finest, 8 * finest):
        above = np.floor(s_low / step + 1e-6) + 1
        trial = unstretch(above * step, survey.centre, survey.scale)
        points = np.where((trial > low + margin) & (trial < high - margin), trial, points)
    return points


class Grid:
    """Rows for a growing set of nodes, with the error of each cell between two of them."""

    def __init__(self, layout: Layout, tol: float, allowed: float, report: Callable[[int], None]):
        self.layout, self.survey = layout, layout.rates.survey
        self.tol, self.allowed, self.report = tol, allowed, report
        self.outside = not_covered(self.survey)
        self.rows = self._tabulate(first_nodes(layout))
        self.errors = np.full(self.rows.x.size - 1, np.nan)  # NaN: not measured yet
        self.before = self.errors.copy()  # the error of the cell that each was cut from

    def refine(self) -> float:
        """Halve cells until all are good enough. Returns the largest error that was measured."""
        while (cells := self._open_cells()).size:
            middles = self._rows_inside(cells, 0.5)
            errors = self._errors(cells, middles)
            # Where the rates have a kink in x, the error beside the middle is up to twice as large.
            smooth = self._smooth(cells, errors)
            for part in _CHECK_AT:
                close = (errors > self.allowed / 2) & (errors <= self.allowed) & ~smooth
                if close.any():
                    checked = self._errors(cells[close], self._rows_inside(cells[close], part))
                    errors[close] = np.maximum(errors[close], checked)
            self.errors[cells] = errors
            bad = np.flatnonzero(~(errors <= self.allowed))
            if bad.size:
                self._check_size(cells[bad], errors[bad])
                self._split(cells[bad], panels.select(middles, bad))
        return float(self.errors.max())

    def _split(self, cells: Array, at_hand: Rows) -> None:
        """Put a node into each of `cells`. Those among the rows `at_hand` are not made again."""
        x = self.rows.x
        points = _split_points(x[cells], x[cells + 1], self.survey)
        made = at_hand.x == points
        parts = [self.rows, panels.select(at_hand, np.flatnonzero(made))]
        if not made.all():
            parts.append(self._tabulate(points[~made]))
        joined = panels.join(parts)
        self.rows = panels.select(joined, np.argsort(joined.x))
        self.before[cells] = self.errors[cells]
        self.before = np.insert(self.before, cells, self.errors[cells])
        self.errors[cells] = np.nan
        self.errors = np.insert(self.errors, cells, np.nan)

    def _smooth(self, cells: Array, errors: Array) -> Array:
        """No kink lies in a cell if both its halves have a quarter of its error."""
        own = _PANEL_SHARE * self.allowed
        before = self.before[cells]
        quartered = np.abs(4 * (errors - own) - (before - own)) < 0.25 * (before - own)
        pair = (before[1:] == before[:-1]) & quartered[1:] & quartered[:-1]
        return (np.append(pair, False) | np.append(False, pair)) & (errors < 0.95 * self.allowed)

    def _check_size(self, cells: Array, errors: Array) -> None:
        x = self.rows.x
        # The error falls as the square of the width at best, so this many nodes are to come.
        needed = x.size + np.sqrt(np.fmin(errors, 0.3) / self.allowed).sum()
        if needed > MAX_NODES or needed * self.rows.z.size / x.size > MAX_KNOTS:
            raise ValueError(
                f"tol={self.tol:g} cannot be met within the limits of {MAX_NODES} nodes and "
                f"{MAX_KNOTS:.0e} knots: the rates change too fast with x, most of all near "
                f"x={x[cells[np.argmax(errors)]]:.6g}, where the error is still "
                f"{errors.max():.1g}; raise tol, choose a smaller domain or eps2, or smooth the "
                "landscape there"
            )

    def _open_cells(self) -> Array:
        low, high = self.rows.x[:-1], self.rows.x[1:]
        empty = scan.within(self.outside, (low + high) / 2) | _slivers(low, high, self.survey)
        self.errors[empty] = 0
        return np.flatnonzero(np.isnan(self.errors))

    def _tabulate(self, x: Array) -> Rows:
        return panels.tabulate(self.layout, x, _PANEL_SHARE * self.allowed, self.report)

    def _rows_inside(self, cells: Array, part: float) -> Rows:
        return self._tabulate((1 - part) * self.rows.x[cells] + part * self.rows.x[cells + 1])

    def _errors(self, cells: Array, true: Rows) -> Array:
        batches = np.array_split(np.arange(cells.size), 1 + true.z.size // _KNOTS_AT_ONCE)
        errors = _machine.on_all_cores(
            lambda b: self._compare(cells[b], panels.select(true, b)),
            [b for b in batches if b.size],
        )
        # The rows that stand for the truth may be off by their own share.
        return np.concatenate(errors) + _PANEL_SHARE * self.allowed

    def _compare(self, cells: Array, true: Rows) -> Array:
        """Per cell, the worst relative error of the table against fresh rows inside the cell."""
        low, high = self.rows.x[cells], self.rows.x[cells + 1]
        row = np.repeat(np.arange(2 * cells.size), np.diff(true.start))
        inner = np.diff(row, append=-1) == 0
        following = np.where(inner, np.roll(true.z, -1), true.z)
        density = np.where(inner, true.tail - np.roll(true.tail, -1), 0)
        density /= np.where(inner, following - true.z, 1)
        density = np.maximum(density, np.roll(density, 1) * np.roll(inner, 1))
        # Positions carry rounding errors, and so does the rate that lies between two roundings.
        rounding = density * 2.0**-38 * (true.z + self.layout.extent)
        cell, side = row // 2, row % 2
        to_low, to_high = (low - true.x)[cell], (high - true.x)[cell]
        weight = -to_low / (to_high - to_low)
        floor = panels.floor_of(rule.total(true, row), rule.total(true, row ^ 1))
        worst = np.zeros(row.size)
        between = true.z + (following - true.z) * np.where(np.roll(inner, -1), 0.8, 0.98)
        for length in (true.z, between):
            exact = (
                true.tail if length is true.z else rule.rate_beyond(true, row, length, 0 * length)
            )
            below = rule.rate_beyond(self.rows, 2 * cells[cell] + side, length, to_low)
            above = rule.rate_beyond(self.rows, 2 * cells[cell] + 2 + side, length, to_high)
            miss = np.abs((1 - weight) * below + weight * above - exact) - rounding
            with np.errstate(over="ignore"):
                worst = np.maximum(worst, miss / np.maximum(exact, floor))
        return np.maximum.reduceat(worst, true.start[:-1:2])
