"""The clockless loop makes the jumps of its words, and those keep `tol`. Nothing here is random."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import built, fine, rate_beyond, scalar, stored

from levytab._loops.block import Course
from levytab._loops.clockless import loop, packing
from levytab._loops.clockless.rounds import Clockless, Group
from levytab._loops.threefry import threefry


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [  # the known answers of Random123
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry(key, counter, expected):
    words = threefry(jnp.array(key, jnp.uint32), *jnp.array(counter, jnp.uint32))
    assert tuple(map(int, words)) == expected


def feeder(table):
    data = table._tabulation
    return Clockless(data, packing.pack(data), Course(0, 1, np.ones(1)), jax.devices()[0])


def run(clockless, key, events, room):
    wide = np.full(events.size, room)
    group = Group(np.arange(events.size), -wide, wide)
    return clockless.run(key.view(np.uint64)[0], 0 * wide, group, events, True)


@pytest.mark.parametrize("count", [300, 16_384])
def test_a_stop_reports_its_word_bit_for_bit(count):
    key, ids = np.array([5, 6], np.uint32), np.arange(count)
    events = (ids[::-1] * 40 // count).astype(np.int16)
    _, done, word = run(feeder(stored("gaussian", 1)), key, events, 3.0)
    assert (done == events).mean() > 0.99
    np.testing.assert_array_equal(word, np.choose(done % 2, threefry(key, ids, done // 2)))


def test_the_loop_makes_the_jumps_of_its_words():
    """Also of words that spell a NaN or a subnormal, since they travel as the bits of floats."""
    clockless, key, ids = feeder(built("free", 1)), np.array([7, 8], np.uint32), np.arange(16_384)
    found, done, _ = run(clockless, key, np.full(ids.size, 37), 50.0)
    number = np.arange(37)[:, None]
    words = np.choose(number % 2, threefry(key, ids, number // 2)).astype(np.uint32)
    assert np.isnan(words.view(np.float32)).sum() > 1000
    with jax.enable_x64(True):
        steps = jax.jit(loop.jump)(clockless.constants(), np.float32(0), words)
    moved = np.where(number < done, steps, 0).sum(axis=0, dtype=float)
    assert (done == 37).mean() > 0.99
    np.testing.assert_allclose(found, moved * clockless.packed.length_unit, atol=1e-6, rtol=3e-6)


def loop_rate_beyond(table, clockless, x, side, z, near):
    """The rate of jumps longer than z as the clockless loop makes them, counted over its words.

    z falls as v rises, so only the words around the rate `near` need to be tried.
    """
    draws, margin = clockless.packed.draws, 4 * math.sqrt(table.tol)
    v = near / draws.unit
    low, high = math.floor(v * (1 - margin)), min(math.ceil(v * (1 + margin)), 2**31)
    stride = (high - low) // 2**17 | 1
    words = (np.arange(low + stride // 2, high, stride) + (side << 31)).astype(np.uint32)
    padded = np.resize(words, 2**19)
    place = np.float32((x - table._tabulation.centre) / table._tabulation.scale)
    with jax.enable_x64(True):
        steps = jax.jit(loop.jump)(clockless.constants(), place, padded)
    steps = np.array(steps, float)[: words.size] * clockless.packed.length_unit
    stopped, rng = np.isnan(steps), np.random.default_rng(0)
    starts = np.full(stopped.sum(), x)
    steps[stopped] = clockless.exact_event(rng, starts, words[stopped]) - x
    longer = (2 * side - 1) * steps > z
    assert longer[0]
    assert not longer[-1] or high == 2**31
    return (low + stride * longer.sum()) * draws.unit


def check_the_loop(table, clockless, phi, x):
    assert np.searchsorted(clockless.packed.windows, x) % 2 == 1
    for side in (0, 1):
        for z in (1e-3 * (1 - 1e-6), 1.7e-3, 0.02, 0.31, 0.8):
            exact = rate_beyond(phi, table.mu, x, 2 * side - 1, max(z, 1e-3), kinks=(2,))
            slack = (
                3 * clockless.packed.draws.unit
            )  # counting whole words is itself off by a few of them
            found = loop_rate_beyond(table, clockless, x, side, z, exact)
            assert abs(found - exact) < table.tol * exact + slack


@pytest.mark.parametrize(
    ("name", "mu", "tol"),
    [
        ("gaussian", 1.5, 1e-3),
        ("gaussian", 0.5, 1e-3),
        ("quadratic-cauchy", 1, 1e-3),
        ("locally-periodic", 1, 1e-3),
        ("gaussian", 1.5, 1e-5),
        ("locally-periodic", 1, 1e-5),
    ],
)
def test_what_the_loop_reads(name, mu, tol):
    table = stored(name, mu) if tol == 1e-3 else fine(name, mu)
    clockless = feeder(table)
    for x in (1.6173, 1.9991, 2.3):
        check_the_loop(table, clockless, scalar(name), x)
