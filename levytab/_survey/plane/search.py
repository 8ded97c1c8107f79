"""Ways to find the low places of a potential in the plane. A place is x + iy.

Nets of samples show dips, and each dip is followed downhill. However thin a valley is, a line
that crosses it has a dip there, so valleys are followed by searching lines.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from levytab._checks import Array
from levytab._input.surfaces import Surface

_BLOCK = 16  # samples a side, which give at most one dip
_MOST_DIPS = 64  # of a net
_NET = 256  # samples a side
_FINE_NETS, _NETS = 13, 40  # each twice as wide as the last
_LADDER = 2.0 ** np.arange(-44, 44, 0.5)
_MOST_WELLS = 16  # that are told apart


@dataclass(eq=False)
class Search:
    """Remembers the wells that it has found, and other low places that it has seen."""

    phi: Surface
    limits: Array  # by axis, its two ends; nothing beyond them is looked at
    wells: Array = field(default_factory=lambda: np.empty(0, complex))  # the deepest first
    seen: Array = field(default_factory=lambda: np.empty(0, complex))

    def on(self, x: Array, y: Array) -> Array:
        """Φ, with inf for what is not defined. The builder refuses that where it matters."""
        (left, right), (bottom, top) = self.limits
        values = self.phi(x, y)
        known = (x >= left) & (x <= right) & (y >= bottom) & (y <= top) & (values == values)
        return np.where(known, np.maximum(values, -1e300), np.inf)

    def at(self, place: Array) -> Array:
        return self.on(place.real, place.imag)

    def cast(self, nets: Iterator[Sequence[Array]] | list[Sequence[Array]]) -> None:
        """Each net is a pair of axes."""
        starts, steps = [], []
        for x, y in nets:
            values = self.on(x[:, None], y)
            i, j = _dips(values)
            starts.append(x[i] + 1j * y[j])
            steps.append(np.gradient(x)[i] + 1j * np.gradient(y)[j])
            lowest = x + 1j * y[values.argmin(axis=1)], x[values.argmin(axis=0)] + 1j * y
            self.seen = np.concatenate([self.seen, *lowest])
        self.descend(np.concatenate(starts), np.concatenate(steps) / 2)

    def descend(self, start: Array, step: Array) -> None:
        """Nelder and Mead's triangles, all at once. They stretch along a valley, and mind walls."""
        z = np.stack([start, start + step.real, start + 1j * step.imag], axis=1)
        values, found = self.at(z), [self.wells]
        for turn in range(600):
            order = np.arange(len(z))[:, None], np.argsort(values, axis=1, kind="stable")
            z, values = z[order], values[order]
            going = values[:, 2] > values[:, 0] + 1e-8
            if turn == 120:  # only the lowest go on
                going[np.argsort(values[:, 0], kind="stable")[_MOST_DIPS:]] = False
            found.append(z[~going, 0])
            z, values = z[going], values[going]
            if not going.any():
                break
            middle = z[:, :2].mean(axis=1, keepdims=True)
            trial = middle + (middle - z[:, 2:]) * np.array([1, 2, 0.5, -0.5])
            tried = self.at(trial)
            rank = (tried[:, :1] >= values).sum(axis=1)
            choice = np.where(rank == 0, tried[:, 1] < tried[:, 0], np.where(rank == 1, 0, rank))
            chosen = np.arange(len(z)), choice
            better = tried[chosen] < values[:, 2]
            z[better, 2], values[better, 2] = trial[chosen][better], tried[chosen][better]
            if not better.all():
                z[~better] = (z[~better] + z[~better, :1]) / 2
                values[~better] = self.at(z[~better])
        wells = np.concatenate([*found, z[:, 0]])
        depths = self.at(wells) if wells.size else np.empty(0)
        self.wells = wells[np.argsort(depths, kind="stable")[: np.isfinite(depths).sum()]]

    def distinct(self, top: float) -> tuple[Array, Array]:
        """Some wells below `top`, by axis; and by axis and side, how far off Φ has risen by 1."""
        wells = self.wells[self.at(self.wells) <= top]
        places, reaches = list[list[float]](), []
        while wells.size and len(places) < _MOST_WELLS:
            ways = np.array([[-1, 1], [-1j, 1j]])[:, :, None]
            risen = self.at(wells[0] + ways * _LADDER) > self.at(wells[:1]) + 1
            risen[:, :, -1] = True
            reach = _LADDER[risen.argmax(axis=2)]
            places.append([wells[0].real, wells[0].imag])
            reaches.append(reach)
            apart, near = wells - wells[0], 2 * reach.sum(axis=1)
            wells = wells[(np.abs(apart.real) > near[0]) | (np.abs(apart.imag) > near[1])]
        return np.array(places).T, np.stack(reaches, axis=1)

    def on_lines(self, axis: int, at: Array, along: Array) -> Array:
        """Φ where the coordinate `axis` is `at`, and the other one `along`."""
        return self.on(along, at) if axis else self.on(at, along)

    def lowest_on_lines(self, axis: int, at: Array, nodes: Array) -> tuple[Array, Array]:
        """For each line, where among the `nodes` or between them Φ is lowest, and its value."""
        values = self.on_lines(axis, at[:, None], nodes)
        padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
        dips = np.where((values < padded[:, :-2]) & (values <= padded[:, 2:]), values, np.inf)
        index = np.argsort(dips, axis=1, kind="stable")[:, :4]
        place, step = nodes[index], 2 * np.gradient(nodes)[index]
        for _ in range(15):
            trial = place[:, :, None] + step[:, :, None] * np.linspace(-1, 1, 17)
            values = self.on_lines(axis, at[:, None, None], trial)
            place = np.take_along_axis(trial, values.argmin(axis=2)[:, :, None], 2)[:, :, 0]
            step = step / 8
        best = np.arange(at.size), values.min(axis=2).argmin(axis=1)
        return place[best], values.min(axis=2)[best]


def _dips(values: Array) -> tuple[Array, Array]:
    """The lowest samples that have no lower neighbour, and are not close together."""
    padded, dips = np.pad(values, 1, constant_values=np.inf), np.isfinite(values)
    for i, j in np.ndindex(3, 3):
        beside = padded[i : i + values.shape[0], j : j + values.shape[1]]
        dips &= values < beside if (i, j) < (1, 1) else values <= beside
    i, j = np.array(np.nonzero(dips))[:, np.argsort(values[dips], kind="stable")]
    first = np.unique(i // _BLOCK * values.size + j // _BLOCK, return_index=True)[1]
    kept = np.sort(first)[:_MOST_DIPS]
    return i[kept], j[kept]


def nets(centre: Array, unit: Array, ends: Array, period: Array) -> Iterator[Sequence[Array]]:
    """Ever wider ones about a centre, until they reach the `ends`, and off all round numbers."""
    for level in range(1, _NETS + 1):
        reach = unit * 2.0**level
        wanted = np.array([centre - reach, centre + reach]).T
        own = np.where(period[:, None] > 0, ends, np.clip(wanted, ends[:, :1], ends[:, 1:]))
        whole = (own == ends).all()
        count = 3 * _NET if whole else _NET if level <= _FINE_NETS else _NET // 4
        shares = (np.arange(count) + 0.1 + 0.8 * (level * math.sqrt(2) % 1)) / count
        yield [low + (high - low) * shares for low, high in own]
        if whole:
            return


def extent(centre: Array, unit: Array) -> str:
    """How far and how finely `nets` look, in words."""
    x, y = unit * 2.0**_FINE_NETS
    return (
        f"to {x:.2g} by {y:.2g} from ({centre[0]:.4g}, {centre[1]:.4g}), in steps of "
        f"{4 / _NET:.1%} of the distance; beyond that, {16 / _NET:.0%}"
    )
