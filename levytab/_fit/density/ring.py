"""Wide steps in a periodic landscape, composed for each Bloch wave on the nodes of one period.

The waves give the law on a ring of several periods. A step that goes round that ring is told from a
short one by the free law, which holds at such distances.
"""

import numpy as np

from levytab._checks import Array
from levytab._fit.density import flow, stable
from levytab._fit.density.dynamics import Dynamics
from levytab._fit.density.grid import COARSER, cumulated, root_density, spline_at
from levytab._fit.steps import Steps
from levytab._process.process import Process

NODES = 48, 64, 96, 128  # in a period; the fewest that resolve the steps are taken
_PERIODS = 12  # in the ring
_TURNS = 2  # around the ring that are summed; further ones are integrated
_MARGIN = 8  # rows beyond the period, so that a spline has no edge in it


class Ring:
    def __init__(self, period: float, count: int) -> None:
        self.period, self.count, self.width = period, count, period / count
        self.x, self.length = self.width * np.arange(count), _PERIODS * period
        waves = np.arange(_PERIODS // 2 + 1)[:, None] / _PERIODS
        self.k = 2 * np.pi / period * (np.fft.fftfreq(count, 1 / count) + waves)

    def short_step(self, dynamics: Dynamics, h: float) -> Array:
        scale, centre, share = dynamics.free_kick(h)
        gaussian = 0 if share is None else scale / (1 + np.exp(-share))
        size = np.abs(self.k)
        noise = stable.exponent(size * (scale - gaussian), dynamics.mu, dynamics.beta)
        noise = noise - (size * gaussian) ** 2 + 1j * size * centre * scale
        damping = np.exp(np.where(self.k < 0, noise.conj(), noise))[:, None]
        at_nodes = np.exp(1j * self.x[:, None] * self.k[:, None])
        to_waves = at_nodes.conj().transpose(0, 2, 1) / self.count
        if isinstance(dynamics.model, Process):
            weighted = (at_nodes * damping) @ to_waves * root_density(dynamics, self.x)
            return weighted / weighted[0].real.sum(1, keepdims=True)
        moved = flow.flow(dynamics, self.x, np.full(self.count, h / 2))[0]
        shifted = np.exp(1j * moved[:, None] * self.k[:, None])
        return (shifted * damping) @ to_waves @ shifted @ to_waves

    def places(self, steps: Steps) -> Array:
        return np.stack([np.mod(steps.x, self.period), steps.y - steps.x])

    def read(self, power: Array, places: Array, dynamics: Dynamics, t: float, cdf: bool) -> Array:
        size = self.count * _PERIODS
        by_end = np.fft.irfft(power.conj(), _PERIODS, axis=0).transpose(1, 0, 2).reshape(-1, size)
        rows = np.arange(-_MARGIN, self.count + _MARGIN)[:, None] % self.count
        cells = np.arange(-size // 2 - _MARGIN, size // 2 + _MARGIN)
        by_way = by_end[rows, (rows + cells) % size]
        start, way = places
        wrapped = way - self.length * np.rint(way / self.length)
        at = np.stack([start, wrapped + self.length / 2]) / self.width + _MARGIN
        scale, centre, share = dynamics.free_kick(t)
        mean = centre * scale
        if not isinstance(dynamics.model, Process):
            mean = mean + t * dynamics.force(self.x).mean()

        def log_free(way: Array) -> Array:
            return dynamics.law.log_density((way - mean) / scale, share) - np.log(scale)

        def below(way: Array) -> Array:
            return dynamics.law.cdf((way - mean) / scale, share)

        ways, turns = cells * self.width, self.length * np.arange(-_TURNS, _TURNS + 1)[:, None]
        far = (_TURNS + 0.5) * self.length
        further = np.maximum(1 - below(ways + far) + below(ways - far), 1e-300) / self.length
        further = np.log(further) - (np.inf if dynamics.mu == 2 else 0)
        log_round = np.logaddexp(np.logaddexp.reduce(log_free(ways + turns)), further)
        if cdf:
            sums = cumulated(by_way * np.exp(log_free(ways) - log_round))
            within = spline_at(sums, at) + below(ways[:1] - self.width / 2)
            return np.where(way == wrapped, within, below(way))
        unwound = np.exp(log_free(way) - spline_at(log_round, at[1:]))
        return spline_at(by_way, at) * unwound / self.width

    def coarser(self) -> "Ring":
        return Ring(self.period, round(COARSER * self.count))

    def width_at(self, x: Array) -> Array:
        return np.full(x.size, self.width)
