"""Other ways to simulate the Gaussian target at mu = 1.5 from x = 0, each checked for its answer.

Each function returns real jumps per second.
"""

import functools
import math
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, optimize

import levytab as lt

MU, EPS1 = 1.5, 1e-3
C_MU = math.gamma(1 + MU) * math.sin(math.pi * MU / 2) / math.pi
_FLAGS = "-O3 -march=native -mprefer-vector-width=512 -ffast-math -fopenmp"


@functools.cache
def _exact(t: float) -> tuple[float, float]:
    exact = lt.solve(lt.Process("gaussian", MU), 0.0, [t], refine=0.5)
    return exact.moment(2)[0], exact.moment(4)[0]


def check(name: str, second_moment: float, t: float, paths: int) -> None:
    second, fourth = _exact(t)
    if abs(second_moment - second) > 4.5 * math.sqrt((fourth - second**2) / paths):
        raise SystemExit(f"{name} gives <x²> = {second_moment:.5f} at t = {t}, not {second:.5f}")


@functools.cache
def _build_folder() -> "tempfile.TemporaryDirectory[str]":
    folder = tempfile.TemporaryDirectory()
    source = Path(__file__).with_name("yardstick.c")
    subprocess.run(
        ["gcc", *_FLAGS.split(), source, "-o", f"{folder.name}/yardstick", "-lm"], check=True
    )
    return folder


def yardstick(paths: int = 75_000, t: float = 0.5) -> float:
    """Hand-vectorised C on all cores."""
    command = [f"{_build_folder().name}/yardstick", str(paths), str(t)]
    second_moment, speed = map(float, subprocess.check_output(command).split())
    check("the yardstick", second_moment, t, paths)
    return speed


@functools.cache
def _thinning() -> Any:
    import numba

    @numba.njit(fastmath=True)
    def path(horizon: float) -> tuple[float, int]:
        # Proposals come from 1.01 z^(−1−mu) + 50, which bounds the mean of both sides for |x| <= 5.
        power, flat = 1.01 * (EPS1**-MU - 1) / MU, 50 * (1 - EPS1)
        x, jumps = 0.0, 0
        for _ in range(np.random.poisson(2 * C_MU * (power + flat) * horizon)):  # noqa: NPY002
            u = np.random.random() * (power + flat)  # noqa: NPY002
            z = EPS1 + u / 50 if u < flat else (1 + (u - flat) * MU / 1.01) ** (-1 / MU)
            level = np.random.random() * 2 * (1.01 + 50 * z * z * math.sqrt(z))  # noqa: NPY002
            right = math.exp(-z * z / 2 - x * z)
            if level < right + math.exp(-z * z / 2 + x * z):
                x += z if level < right else -z
                jumps += 1
        return x, jumps

    @numba.njit(parallel=True)
    def run(paths: int, horizon: float) -> tuple[float, float]:
        ends, jumps = np.empty(paths), np.empty(paths)
        for i in numba.prange(paths):
            ends[i], jumps[i] = path(horizon)
        return float(np.mean(ends**2)), float(jumps.sum())

    run(1, 0.01)
    return run


def numba_loop(paths: int = 20_000, t: float = 0.2) -> float:
    """The scalar loop with thinning that a careful user would write, on all cores."""
    run = _thinning()
    began = time.perf_counter()
    second_moment, jumps = run(paths, t)
    seconds = time.perf_counter() - began
    check("the Numba loop", second_moment, t, paths)
    return jumps / seconds


@functools.cache
def _planar_thinning() -> Any:
    import numba

    @numba.njit(fastmath=True)
    def path(horizon: float) -> tuple[float, int]:
        # For Φ = r² and mu = 1. Jumps up to 0.01 gain at most exp(0.01 r), and others exp(r).
        x, y, t, jumps = 0.0, 0.0, 0.0, 0
        while True:
            r = math.hypot(x, y)
            near, far = math.exp(0.01 * r), math.exp(r)
            short, long = (1 / EPS1 - 100) * near, 99 * far
            t -= math.log(1 - np.random.random()) / (short + long)  # noqa: NPY002
            if t > horizon:
                return x * x, jumps
            u = np.random.random() * (short + long)  # noqa: NPY002
            z, most = (
                (1 / (1 + u / far), far) if u < long else (1 / (100 + (u - long) / near), near)
            )
            angle = 2 * math.pi * np.random.random()  # noqa: NPY002
            a, b = x + z * math.cos(angle), y + z * math.sin(angle)
            if np.random.random() * most < math.exp((r * r - a * a - b * b) / 2):  # noqa: NPY002
                x, y, jumps = a, b, jumps + 1

    @numba.njit(parallel=True)
    def run(paths: int, horizon: float) -> tuple[Any, float]:
        squares, jumps = np.empty(paths), np.empty(paths)
        for i in numba.prange(paths):
            squares[i], jumps[i] = path(horizon)
        return squares, float(jumps.sum())

    run(1, 0.01)
    return run


def numba_plane(paths: int = 20_000) -> float:
    """The same in the plane, for Φ = x² + y² at mu = 1 up to t = 0.3."""
    run = _planar_thinning()
    began = time.perf_counter()
    squares, jumps = run(paths, 0.3)
    seconds = time.perf_counter() - began
    if abs(squares.mean() - 0.11383) > 4.5 * squares.std() / math.sqrt(paths):
        raise SystemExit(f"the planar Numba loop gives <x²> = {squares.mean():.5f}, not 0.11383")
    return jumps / seconds


def quadrature(jumps: int = 2000) -> float:
    """The paper's way, on one core: two integrals and a root search for each jump.

    It is too slow for a test of its law, so each jump is checked against the table's.
    """

    def beyond(x: float, side: int, u: float) -> float:
        def rate(u: float) -> float:
            z = side * math.exp(u)
            return C_MU * math.exp(-z * z / 2 - x * z - MU * u)

        return integrate.quad(rate, u, 0, epsrel=1e-6)[0]

    x, made = 0.0, []
    began = time.perf_counter()
    for p in np.random.default_rng(0).random(jumps):
        w1, w2 = (beyond(x, side, math.log(EPS1)) for side in (-1, 1))
        side, share = (-1, p) if p < w1 / (w1 + w2) else (1, 1 - p)
        arguments = x, side, share * (w1 + w2)
        u = optimize.brentq(
            lambda u, x, s, r: beyond(x, s, u) - r, math.log(EPS1), 0, arguments, 1e-6
        )
        made.append((x, p, side * math.exp(u)))
        x += side * math.exp(u)
    seconds = time.perf_counter() - began
    places, quantiles, steps = np.array(made).T
    table = lt.build(lt.Process("gaussian", MU))
    if not np.allclose(table.jump(places, quantiles), steps, rtol=1e-3, atol=0):
        raise SystemExit("quadrature and the table give different jumps")
    return jumps / seconds
