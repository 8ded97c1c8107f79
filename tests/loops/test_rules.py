"""What quick events read keeps `tol`, and the engines agree."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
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
    planar,
    rate_beyond,
    scalar,
    stored,
    walled,
)

import levytab as lt
from levytab._kinds.of import kind_of
from levytab._loops import alias, jax_engine, words
from levytab._loops.block import Course
from levytab._loops.line import packing
from levytab._loops.line.events import Line
from levytab._loops.plane import packing as plane_packing
from levytab._table.plane.tree import look_up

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
    counts = np.diff(np.rint(below / below[:, -1:] * 2**32).astype(int), prepend=0)
    for entries, expected in zip(alias.tables(counts), counts, strict=True):
        np.testing.assert_array_equal(words_by_outcome(entries)[0], expected)


def test_the_known_answers_of_splitmix():
    counters = words.ahead(np.array([1234567], np.uint64), np.arange(1, 4))
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert words.scrambled(counters).tolist() == known


def test_the_known_answers_of_xoshiro():
    draw = words.Xoshiro(tuple(np.arange(1, 5, dtype=np.uint32)[:, None]))
    known = [5, 12295, 25178119, 27286542, 39879690, 1140358681, 3276312097]
    assert [draw().item() for _ in known] == known


def test_waits_are_exponential():
    drawn = np.geomspace(1, 2**32 - 1, 10**5).astype(np.uint32)
    drawn = np.append(drawn, ~drawn)
    exact = -np.log(words.fraction(drawn).astype(float))
    np.testing.assert_allclose(words.exponential(drawn), exact, rtol=4e-7)
    assert exact.min() > 0


def test_powers_of_a_half():
    power = np.linspace(-120, 120, 100_001, dtype=np.float32)
    np.testing.assert_allclose(words.half_to_the(np, power), 0.5 ** power.astype(float), rtol=3e-7)
    assert words.half_to_the(np, np.array([127, INF], np.float32)).tolist() == [0, 0]


def quick_rates_beyond(table, x, lengths):
    """By side and length, the rate of longer jumps as quick events make them, counted in words."""
    data, pack = table._tabulation, packing.packed(table._tabulation)
    line = jax_engine.traced(kind_of(table).rules(Course(0, 1, np.ones(1))), jax_engine.Form(1, 0))
    place = line.chunk(jnp, (jnp.array([x], float),), None).place
    between = line.pack.grid.at(jnp, place)
    cell, above, width, *rates = (a.item() for a in (*between[:3], *between.rates))
    weights, wanted = [1 - above, above], np.outer([-1, 1], lengths).reshape(-1, 1)
    assert 0 <= above <= 1

    def jump(node, to_node, word, share):
        word, share = (a.ravel() for a in np.broadcast_arrays(word, share))
        share = words.fraction(share)
        return Line.jump(on_host, np, node, to_node, word, share).reshape(wanted.size, -1)

    on_host = (
        kind_of(table)
        .rules(Course(0, 1, np.ones(1)))
        ._replace(pack=pack._replace(shapes=ByColumn(pack.shapes)))
    )
    found = 0
    for up, weight in enumerate(weights):
        counts, word = words_by_outcome(pack.alias.reshape(pack.nodes, -1)[cell + up])
        to_node = np.float32((up - above) * width)
        # Within a panel jumps shorten as `share` rises, so a search counts the longer ones.
        share = np.zeros((wanted.size, counts.size), np.uint32)
        for bit in reversed(range(32)):
            trial = share + np.uint32(1 << bit)
            longer = jump(np.uint32(cell + up), to_node, word, trial) * data.scale / wanted > 1
            share = np.where(longer, trial, share)
        found += weight * rates[up] * data.rate_unit * (share / 2.0**32) @ counts / 2**32
    node = np.searchsorted(data.rows.x, x, "right") - 1
    rare = np.average(pack.rare.reshape(-1, 2)[node : node + 2], 0, weights)
    return found.reshape(2, -1) + rare[:, None], rare


@dataclasses.dataclass
class ByColumn:
    rows: np.ndarray

    def __getitem__(self, index):
        return self.rows[index].T.copy()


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


@pytest.mark.parametrize("paths", [7, 3000])
@pytest.mark.parametrize(
    ("table", "x0"), [(walled, 0.5), (lambda: planar("x^2 + y^2 + x y", 1, 0.05, 1), (1, 0))]
)
def test_the_same_words_make_the_same_jumps_on_both_engines(table, x0, paths):
    """Only rounding differs, which changes the choices of very few paths."""
    a, b = (lt.simulate(table(), x0, [0.3, 2], paths, engine=e).positions for e in ("numba", "jax"))
    assert np.ptp(a) > 0.3
    assert np.isclose(a, b, 0, 1e-4).mean() > 0.8


@pytest.mark.parametrize("engine", ["numba", "jax"])
@pytest.mark.slow
def test_exact_events_have_the_right_law(engine, monkeypatch):
    """A third of the jumps are made rare, and many cells have no quick events."""
    monkeypatch.setattr(packing, "_rare_rates", lambda t, *_: t.rows.tail[t.rows.start[:-1]] / 3)
    monkeypatch.setattr(packing, "_NARROWEST_CELL", 0.02)
    process, times = lt.Process("x^2 + 2(x > 0.3)", 0.5, 0.01), [0.2, 1]
    table = lt.build(process)
    x, cells = table._tabulation.rows.x, packing.packed(table._tabulation).grid.rows
    assert 0.05 < np.isfinite(cells[:, 0]).sum() / x.size < 0.9
    exact = lt.solve(process, 0.3, times, refine=0.4)
    run = lt.simulate(table, 0.3, times, 100_000, engine=engine)
    assert deviation_from_solution(run, exact) < SIGMAS
    paths = lt.sample_paths(table, 0.3, 1, 5000, engine=engine)
    ends = [x[np.searchsorted(t, times, "right") - 1] for t, x in paths]
    assert (
        deviation_from_solution(dataclasses.replace(run, positions=np.array(ends)), exact) < SIGMAS
    )


def test_one_path_is_ergodic():
    x = lt.simulate(walled(), 0, np.arange(1, 20_001) * 8, 1).positions[0]
    law = stats.truncnorm(-(2**0.5), 2**0.5, scale=0.5**0.5)
    assert stats.kstest(x, law.cdf).pvalue > 2 * stats.norm.sf(SIGMAS)


@pytest.mark.parametrize("engine", ["numba", "jax", "gpu"])
@pytest.mark.slow
def test_observations_and_exits(engine):
    process, times = lt.Process(walled().label, 0.5, 0, INF), np.arange(1, 41) / 20
    with only(engine):
        run = lt.simulate(walled(), 0.9, times, 16_000)
        exits = lt.first_passage(walled(), 0.0, (-2, 0.5), 100, 16_000)
    exact = lt.solve(process, 0.9, times, coarsen=0.05, refine=0.3)
    assert deviation_from_solution(run, exact) < SIGMAS
    mean = lt.mean_exit_time(process, 0.0, (-2, 0.5), coarsen=0.05)
    assert abs(exits.mean() - mean) < SIGMAS * exits.error.mean()


def test_the_packed_tree_of_a_plane_has_the_same_heights():
    """The room is flat on its left, where equal leaves are kept once."""
    tree = planar("where(x^2 + y^2 < 1, (x > 0) x y^3, inf)", 1, 0.05, tol=0.01)._tabulation.tree
    *nodes, leaves = plane_packing._gathered(tree)
    rng = np.random.default_rng(0)
    radii = np.append(rng.random(10**4), 1 + 0.003 * rng.normal(size=10**5))
    places = radii * np.exp(2j * np.pi * rng.random(radii.size))
    found = look_up(tree._replace(nodes=tuple(nodes), leaves=leaves), places)[0]
    assert len(nodes) > 1
    assert len(leaves) < len(tree.leaves)
    np.testing.assert_array_equal(found, look_up(tree, places)[0])


def lowered_for_cuda(monkeypatch, call):
    def lower(_, function, *arguments):
        traced = jax.jit(function).trace(*arguments)
        raise InterruptedError(traced.lower(lowering_platforms=("cuda",)).as_text())

    monkeypatch.setattr(jax_engine.Jax, "_compile", lower)
    monkeypatch.setattr(jax_engine, "is_gpu", lambda _: True)
    with pytest.raises(InterruptedError, match=r"stablehlo\.while") as text:
        call(paths=200_000, engine="jax")
    return str(text.value)


def test_a_chunk_is_straight_code_on_a_gpu(monkeypatch):
    call = functools.partial(lt.simulate, walled(), 0, [1, 2])
    straight = lowered_for_cuda(monkeypatch, call)
    monkeypatch.setattr(jax_engine, "UNROLL", False)
    looped = lowered_for_cuda(monkeypatch, call)
    assert straight.count("stablehlo.while") < looped.count("stablehlo.while")
    assert "callback" not in straight
    assert "custom_call" not in straight


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "x0", "region"),
    [
        (lt.Process("x^2 + y^2", 1, 0.05, dim=2), (1, 0), "x < 2"),
        (lt.Langevin("x^4/4 - x^2/2", 1.5, 1e-4), 1, (0, INF)),
        (lt.Resetting(lt.Langevin("x^4/4 - x cos(t)", 1.5, cycle="2pi"), 1, 1), 1, "|x| > 0.01"),
        (lt.Switching([lt.Process("x^2", mu, 0.05) for mu in (1, 1.2)], rates=1), 1, None),
    ],
)
def test_every_kind_of_table_lowers_for_cuda(model, x0, region, monkeypatch):
    call = functools.partial(lt.first_passage, lt.build(model), x0, region, 1, sink="1 + cos(x)")
    text = lowered_for_cuda(monkeypatch, call)
    assert "callback" not in text
    assert "custom_call" not in text
