"""Random ratchets: the stationary velocity against Fourier modes, and against a simulation.

python benchmarks/ratchets.py FIRST_SEED COUNT
"""

import math
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg

import levytab as lt
from levytab._checks import Array

SHARE, OF_THE_FORCE, SIGMAS = 1e-3, 1e-8, 4.5
_MODES = 2**15
_PLACES = np.linspace(0, 2 * math.pi, 256, endpoint=False)


class Ratchet(NamedTuple):
    """The force is tilt − cos x − second · cos(2x + phase), in units of a length and a rate."""

    mu: float
    sigma: float
    beta: float
    diffusion: float
    tilt: float
    second: float
    phase: float
    length: float = 1.0
    rate: float = 1.0

    def force(self, x: Array) -> Array:
        return self.tilt - np.cos(x) - self.second * np.cos(2 * x + self.phase)

    @property
    def model(self) -> lt.Langevin:
        u, length, rate = f"x / {self.length}", self.length, self.rate
        return lt.Langevin.from_force(
            f"{length * rate} ({self.tilt} - cos({u}) - {self.second} cos(2{u} + {self.phase}))",
            self.mu,
            self.sigma * length * rate ** (1 / self.mu),
            self.beta,
            self.diffusion * length**2 * rate,
            period=2 * math.pi * length,
        )

    def exact(self) -> float:
        """The mean force, from the banded equations of ⟨exp(ikx)⟩, in the units of `force`."""
        k = np.arange(-_MODES, _MODES + 1)
        skew = self.beta * np.sign(k) * math.tan(math.pi * self.mu / 2)
        decay = np.abs(self.sigma * k) ** self.mu * (1 - 1j * skew) + self.diffusion * k**2
        # Damping the last modes smooths the law on a scale that no velocity feels.
        decay = decay + np.abs(k) * (k / _MODES) ** 8
        terms = np.fft.fft(self.force(_PLACES))[np.arange(-2, 3)] / _PLACES.size
        rows = 1j * k * terms[:, None]  # by offset and row
        rows[2] -= decay
        rows[:, _MODES] = 0, 0, 1, 0, 0
        bands = np.array([np.roll(rows[2 + shift], shift) for shift in (2, 1, 0, -1, -2)])
        modes = scipy.linalg.solve_banded((2, 2), bands, 1.0 * (k == 0))
        return float((terms @ modes[_MODES - 2 : _MODES + 3]).real)


def ratchet(seed: int) -> Ratchet:
    rng = np.random.default_rng(seed)
    mu = 2.0 if rng.random() < 0.15 else round(rng.uniform(0.5, 2), 3)
    # The skew of SciPy's form has a drift that grows without limit near mu = 1.
    beta = round(rng.uniform(-1, 1), 2) * (rng.random() < 0.5 and abs(mu - 1) > 0.05)
    sigma, diffusion = 10 ** rng.uniform([-1, -2], [0.2, 0]) * [1, rng.random() < 0.4]
    tilt, second, phase = rng.uniform([-1.5, 0, 0], [1.5, 1, 6]).round(3) * [
        rng.random() < 0.7,
        1,
        1,
    ]
    length, rate = (float(f"{10 ** rng.uniform(-n, n):.3g}") for n in (5, 2))
    return Ratchet(mu, sigma, beta, diffusion, tilt, second, phase, length, rate)


class Outcome(NamedTuple):
    solved: float  # the solver's miss, as a share of what is allowed
    stated: float  # the same in its stated errors
    simulated: float  # the simulation's miss in standard errors
    said: str

    @property
    def right(self) -> bool:
        return self.solved < 1 and self.simulated < SIGMAS


def outcome(seed: int, events: float = 3e7) -> Outcome:
    case = ratchet(seed)
    model, exact, unit = case.model, case.exact(), case.length * case.rate
    largest = np.abs(case.force(_PLACES)).max()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        state, table = lt.stationary(model), lt.build(model)
        miss, error = abs(state.velocity() / unit - exact), state.error.velocity() / unit
        # x / t need not settle, but the force along a path does.
        times = np.linspace(0, 20, 41) / case.rate
        paths = max(int(events / (table._tabulation.bulk_rate * times[-1] + 1000)), 100)
        run = lt.simulate(table, "stationary", times, paths, seed)
    forces = case.force(run.positions / case.length).mean(axis=1)
    excess = abs(forces.mean() - exact) - table.tol * largest
    return Outcome(
        float(miss / max(SHARE * abs(exact), OF_THE_FORCE * largest)),
        float(miss / (error + 1e-14)),
        float(excess / forces.std() * math.sqrt(paths)),
        "; ".join(str(warning.message)[:70] for warning in caught),
    )


def main() -> None:
    first, count, found = int(sys.argv[1]), int(sys.argv[2]), []
    for seed in range(first, first + count):
        began = time.perf_counter()
        found.append(one := outcome(seed))
        print(
            f"{seed} {'right' if one.right else 'WRONG'} mu={ratchet(seed).mu}: "
            f"solver {one.solved:.1g} of the allowance and {one.stated:.1g} errors, "
            f"simulation {one.simulated:.1f} errors, "
            f"{time.perf_counter() - began:.0f} s",
            one.said,
            flush=True,
        )
    print(f"{sum(one.right for one in found)} of {count} are right")
    sys.exit(not all(one.right for one in found))


if __name__ == "__main__":
    main()
