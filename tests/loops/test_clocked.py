"""What the clocked loop reads keeps `tol`, and its forms agree."""

import dataclasses
import functools
import math

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from loops import only
from scipy import stats
from support import (
    SIGMAS,
    built,
    deviation_from_solution,
    fine,
    rate_beyond,
    scalar,
    stored,
    walled,
)

import levytab as lt
from levytab._loops import bits
from levytab._loops.clocked import alias, flights, line, loop, packing

INF = math.inf


def words_by_outcome(entries):
    """How many words an alias table gives each outcome, and one of those words."""
    size = entries.size
    full, bucket = 2**32 // size, np.arange(size)
    own, other = entries.astype(np.int64) // size, entries % size
    example = bucket * full
    example[other] = bucket * full + full - 1
    return own + np.bincount(other, full - own, size), example.astype(np.uint32)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 8), st.floats(0, 30))
def test_alias_tables_are_exact(seed, size_bits, spread):
    rng = np.random.default_rng(seed)
    weights = np.exp(spread * rng.random((5, 2**size_bits))) * (rng.random(2**size_bits) < 0.8)
    below = np.cumsum(weights + 1e-300, axis=1)
    words = np.diff(np.rint(below / below[:, -1:] * 2**32).astype(int), prepend=0)
    for entries, expected in zip(alias.tables(words), words, strict=True):
        np.testing.assert_array_equal(words_by_outcome(entries)[0], expected)


def test_waits_are_exponential():
    words = np.geomspace(1, 2**32 - 1, 10**5).astype(np.uint32)
    words = np.append(words, ~words)
    exact = -np.log(np.asarray(bits.fraction(words), float))
    np.testing.assert_allclose(bits.exponential(words), exact, rtol=4e-7)
    assert exact.min() > 0


def quick_rates_beyond(table, x, lengths):
    """By side and length, the rate of longer jumps as the loop makes them, counted in words."""
    data, pack = table._tabulation, packing.packed(table._tabulation)
    events = jax.tree.map(jax.numpy.asarray, line.arrays(data, 0, False))
    place = events.place(jax.numpy.array([x]))
    cell, low, high, *rates = (a.item() for a in events.look_up(place, bits.together))
    place, wanted = place.item(), np.outer([-1, 1], lengths).reshape(-1, 1)
    assert low <= place <= high
    found = 0
    for up, weight in enumerate(np.array([high - place, place - low]) / (high - low)):
        counts, second = words_by_outcome(pack.alias[cell + up])
        to_node = np.float32((high if up else low) - place)
        # Within a panel jumps shorten as `share` rises, so a search counts the longer ones.
        share = np.zeros((wanted.size, counts.size), np.uint32)
        for bit in reversed(range(32)):
            trial = share + np.uint32(1 << bit)
            words = trial - second * np.uint32(bits.GOLDEN), second
            jump = JUMP(events, np.uint32(cell + up), to_node, words)[0] * data.scale
            share = np.where(np.asarray(jump) / wanted > 1, trial, share)
        found += weight * rates[up] * data.rate_unit * (share / 2.0**32) @ counts / 2**32
    node = np.searchsorted(data.rows.x, x, "right") - 1
    rare = np.average(pack.rare.reshape(-1, 2)[node : node + 2], 0, [high - place, place - low])
    return found.reshape(2, -1) + rare[:, None], rare


JUMP = jax.jit(functools.partial(line.Line.jump, apart=bits.together))


def step(x):
    return INF if x < -0.5 else x**2 + 2 * (x >= 0.3)


@pytest.mark.parametrize(
    ("table", "phi", "places", "kinks"),
    [
        (lambda: stored("gaussian", 0.5), scalar("gaussian"), [0.277, 3.3, -6.1], ()),
        (lambda: stored("gaussian", 1.5), scalar("gaussian"), [0, -4.7], ()),
        (lambda: stored("locally-periodic", 1), scalar("locally-periodic"), [1.9991], (2,)),
        (lambda: fine("gaussian", 1.5), scalar("gaussian"), [1.6173, 2.3], ()),
        (
            lambda: built("where(x < -0.5, inf, x^2 + 2(x >= 0.3))", 1.5),
            step,
            [-0.4981, -0.37, 0.2983, 0.3041, 0.4997],
            (-0.5, 0.3),
        ),
        (
            lambda: built("x^4 - 2x^2", 1, 0, INF, coarsen=0.05),
            lambda x: x**4 - 2 * x**2,
            [-1.03, 0.11, 1.77],
            (),
        ),
    ],
)
def test_what_quick_events_read(table, phi, places, kinks):
    table, checked = table(), 0
    longest = min(table.eps2, 6)
    lengths = np.geomspace(table.coarsen or 1e-3 * (1 + 1e-6), 0.99 * longest, 16)
    for x in places:
        with jax.enable_x64(True):
            found, rare = quick_rates_beyond(table, x, lengths)
        exact = np.array(
            [
                [rate_beyond(phi, table.mu, x, s, z, longest, kinks) for z in lengths]
                for s in (-1, 1)
            ]
        )
        quick = exact > 1.5 * rare[:, None]
        np.testing.assert_allclose(found[quick], exact[quick], rtol=table.tol)
        checked += quick.sum()
    assert checked > 12 * len(places)


def test_the_wide_and_the_narrow_form_give_the_same_bits(monkeypatch):
    request = walled(), 0.5, [0.3, 0.4, 50], 1400
    narrow = lt.simulate(*request).positions
    monkeypatch.setattr(flights, "NARROW", dataclasses.replace(flights.NARROW, room=0))
    np.testing.assert_array_equal(lt.simulate(*request).positions, narrow)


@pytest.mark.parametrize("on_device", [False, True])
@pytest.mark.slow
def test_exact_events_have_the_right_law(on_device, monkeypatch):
    """With so coarse a rounding many jumps are rare, and some cells have no quick events."""
    monkeypatch.setattr(packing, "_ROUNDING", 4e-5)
    monkeypatch.setattr(packing, "_NARROWEST_CELL", 0.02)
    monkeypatch.setattr(flights, "_MANY_STALLS", 0 if on_device else 2)
    process, times = lt.Process("x^2 + 2(x > 0.3)", 0.5, 0.01), [0.2, 1]
    table = lt.build(process)
    assert 0.1 < packing.packed(table._tabulation).stalls < 0.9
    exact = lt.solve(process, 0.3, times, refine=0.4)
    run = lt.simulate(table, 0.3, times, 100_000)
    assert deviation_from_solution(run, exact) < SIGMAS
    paths = lt.sample_paths(table, 0.3, 1, 5000)
    ends = [x[np.searchsorted(t, times, "right") - 1] for t, x in paths]
    assert (
        deviation_from_solution(dataclasses.replace(run, positions=np.array(ends)), exact) < SIGMAS
    )


def test_one_path_is_ergodic():
    x = lt.simulate(walled(), 0, np.arange(1, 20_001) * 8, 1).positions[0]
    law = stats.truncnorm(-(2**0.5), 2**0.5, scale=0.5**0.5)
    assert stats.kstest(x, law.cdf).pvalue > 2 * stats.norm.sf(SIGMAS)


@pytest.mark.slow
def test_the_form_for_a_gpu_passes_observations_and_finds_exits():
    process, times = lt.Process(walled().label, 0.5, 0, INF), np.arange(1, 41) / 20
    with only("gpu", unrolled=2):
        run = lt.simulate(walled(), 0.9, times, 16_000)
        exits = lt.first_passage(walled(), 0.0, (-2, 0.5), 100, 16_000)
    exact = lt.solve(process, 0.9, times, coarsen=0.05, refine=0.3)
    assert deviation_from_solution(run, exact) < SIGMAS
    mean = lt.mean_exit_time(process, 0.0, (-2, 0.5), coarsen=0.05)
    assert abs(exits.mean() - mean) < SIGMAS * exits.error.mean()


def test_the_loop_lowers_for_cuda():
    form = flights.gpu_form(200_000)
    events = line.arrays(walled()._tabulation, 0, True)
    legs = loop.Legs(np.zeros(16), np.zeros(16, np.int32))
    arguments = events, np.zeros((form.room, 5), np.uint64), legs, np.zeros(6, np.int32)
    with jax.enable_x64(True):
        traced = jax.jit(functools.partial(loop.advance, form=form)).trace(*arguments)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text
    assert "custom_call" not in text
