"""A run that goes on from another, with no seed, draws new numbers."""

import functools

import numpy as np
import pytest
from support import SIGMAS, built, planar

import levytab as lt


@functools.cache
def well():
    return lt.build(lt.Langevin("x^2/2", 2))


def chain(table, x, links, paths):
    for _ in range(links):
        x = lt.simulate(table, x, [0.25], paths).positions[:, 0]
    return x


@pytest.mark.parametrize(
    ("table", "x0"),
    [(well, 0), (lambda: built("x^2/2", 1), 0), (lambda: planar("(x^2 + y^2)/2", 1), (0, 0))],
    ids=["langevin", "line", "plane"],
)
def test_a_chain_has_the_law_of_one_run_and_repeats(table, x0):
    x = chain(table(), x0, 20, 2000)
    whole = lt.simulate(table(), x0, [5], 2000, seed=1).positions[:, 0]
    assert abs(x.var() / whole.var() - 1) < SIGMAS * np.sqrt(4 / x.size)
    np.testing.assert_array_equal(chain(table(), x0, 20, 2000), x)


def test_a_chain_of_one_path():
    x = [0.0]
    for _ in range(100):
        ((_, path),) = lt.sample_paths(well(), x[-1], 1)
        x.append(path[-1])
    assert 0.5 < np.var(x) < 2


@pytest.mark.parametrize(
    "call",
    [
        lambda x0, **seed: lt.simulate(well(), x0, [1], 50, **seed),
        lambda x0, **seed: lt.accumulate(well(), x0, [1], 50, **seed),
        lambda x0, **seed: lt.first_passage(well(), x0, (-1, 1), 9, 50, **seed),
        lambda x0, **seed: lt.sample_paths(well(), x0, 1, 50, **seed),
    ],
)
def test_only_an_omitted_seed_follows_the_starts(call):
    x0 = np.linspace(0, 0.5, 50)
    assert 0 != call(x0).seed != call(-x0).seed
    assert call(x0, seed=0).seed == call(0.5).seed == call("stationary").seed == 0


def test_the_recorded_seed_repeats_the_run(tmp_path):
    x0 = np.linspace(0, 0.5, 50)
    lt.simulate(well(), x0, [1], 50).save(tmp_path / "run.npz")
    run = lt.load(tmp_path / "run.npz")
    again = lt.simulate(well(), x0, [1, 2], 50, seed=run.seed)
    np.testing.assert_array_equal(lt.extend(well(), run, [2]).positions, again.positions)


def test_a_checkpoint_keeps_the_seed_that_it_began_with(tmp_path):
    def run(name, x0=np.linspace(0.1, 0.5, 50), **seed):  # noqa: B008
        return lt.simulate(well(), x0, [1], 50, checkpoint=tmp_path / name, **seed)

    run("of an earlier release", seed=0)
    assert run("of an earlier release").seed == 0
    other_last_bits = np.nextafter(np.linspace(0.1, 0.5, 50), 1)
    assert run("requeued").seed == run("requeued", other_last_bits).seed
    run("seeded", seed=7)
    with pytest.raises(ValueError, match=r"other parameters \(seed\)"):
        run("seeded")
