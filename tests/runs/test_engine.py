"""Random streams, JAX's settings, compilation, and refusals."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from support import SIGMAS, built, python, stored, table_path, walled

import levytab as lt
from levytab._loops import jax_engine
from levytab._loops.numba_engine import kernel
from levytab._runs import workers


def positions(seed=0, **options):
    return lt.simulate(stored("gaussian", 0.5), 2.9, [0.5, 3], 40_000, seed, **options).positions


REQUESTS = {
    "long": positions,
    "dense": lambda **how: (
        lt.simulate(stored("gaussian", 0.5), 0, np.arange(90) / 50, 33_000, **how).positions
    ),
    "walls": lambda **how: lt.simulate(walled(), 0.9, [0.5, 20], 40_000, **how).positions,
    "exits": lambda **how: lt.first_passage(walled(), 0, (-2, 0.8), 9, 40_000, **how).times,
}


@pytest.mark.parametrize("name", REQUESTS)
@pytest.mark.parametrize("engine", ["numba", "jax"])
def test_threads_and_task_lengths_do_not_change_the_bits(name, engine, monkeypatch):
    expected = REQUESTS[name](engine=engine)
    for threads, cores, seconds in ((1, 1, 100.0), (5, 8, 0.0)):
        monkeypatch.setattr(workers, "_LOCAL_SECONDS", seconds)
        monkeypatch.setattr(workers, "_cores", lambda cores=cores: cores)
        with ThreadPoolExecutor(threads) as executor:
            np.testing.assert_array_equal(
                REQUESTS[name](executor=executor, engine=engine), expected
            )


def test_no_stream_is_shared():
    paths = np.array([positions(seed) for seed in (0, 1, 2**32, 2**64)])
    ends = paths[..., 1]
    # Moves are float32, so a few paths coincide at one time, but none do at both.
    assert len(np.unique(paths.reshape(-1, 2), axis=0)) == ends.size
    rows = ends.reshape(-1, 5000)  # one for each seed and block
    correlations = np.corrcoef(rows)[np.triu_indices(len(rows), 1)]
    assert abs(correlations).max() * np.sqrt(5000) < SIGMAS
    assert abs(np.corrcoef(ends[0, 1:], ends[0, :-1])[0, 1]) * np.sqrt(40_000) < SIGMAS


def test_jax_keys_are_seeds():
    np.testing.assert_array_equal(positions(jax.random.key(3)), positions(jax.random.PRNGKey(3)))
    first, second = jax.random.split(jax.random.key(3))
    assert (positions(first)[:, 1] != positions(second)[:, 1]).mean() > 0.999


@pytest.mark.slow
@pytest.mark.parametrize(
    "env",
    [
        {"JAX_ENABLE_X64": "0"},
        {"JAX_ENABLE_X64": "1", "JAX_NUMPY_DTYPE_PROMOTION": "strict", "JAX_DEBUG_NANS": "1"},
        {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"},
    ],
    ids=["x32", "x64 and strict", "three devices"],
)
def test_jax_settings_neither_change_nor_matter(env, tmp_path):
    code = """
        import os, sys, jax, numpy as np
        before = dict(jax.config.values), dict(os.environ)
        import levytab as lt
        from levytab._loops import jax_engine, packs
        table = lt.load(sys.argv[1])
        np.save(sys.argv[2], lt.simulate(table, 2.9, [0.5, 3], 40_000, engine="jax").positions)
        assert (dict(jax.config.values), dict(os.environ)) == before
        used = {variant[0] for variant in packs._kept[jax_engine.run]}
        assert used == set(jax.local_devices())
    """
    python(code, table_path("gaussian", 0.5), tmp_path / "x.npy", env=env)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), positions(engine="jax"))


@pytest.mark.parametrize(("engine", "counts"), [("numba", (1, 700)), ("jax", (1, 700, 1000))])
def test_new_times_seeds_and_path_counts_compile_nothing(engine, counts, monkeypatch):
    """Each form of each engine is compiled once, and then serves other tables too."""
    for paths in counts:
        lt.simulate(stored("gaussian", 1.5), 0, [0.01], paths, engine=engine)
    monkeypatch.delattr(jax_engine.Jax, "_compile")
    monkeypatch.delattr(kernel, "_compiled")
    for seed, paths in enumerate((3, 777, 40_001)):
        times = np.arange(seed + 2) * 0.02
        run = lt.simulate(stored("gaussian", 1), 0.1, times, paths, seed, engine=engine)
        assert np.ptp(run.positions) > 0


def test_unknown_compiler_options_are_dropped(monkeypatch):
    monkeypatch.setattr(jax_engine, "_CPU_OPTIONS", {"xla_no_such_option": 1})
    assert jax_engine.on(0, "cpu")._compile(lambda x: x + 1, np.float32(1))(np.float32(2)) == 3


def test_starts_and_times():
    x0 = np.linspace(-1, 1, 300)
    run = lt.simulate(stored("gaussian", 1), x0, [0, 1, 2], 300)
    assert (run.positions.shape, run.times.dtype) == ((300, 3), np.float64)
    np.testing.assert_array_equal(run.positions[:, 0], x0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [1, 0.5]}, "must increase"),
        ({"times": [-1, 1]}, "negative"),
        ({"times": []}, "shape"),
        ({"times": [np.nan]}, "NaN"),
        ({"times": [1e15]}, "past the limit"),
        ({"x0": 9.5}, r"x0=9.5 lies outside the table's domain \(-8.0\d+, 8.0\d+\); rebuild"),
        ({"x0": np.inf}, "x0=inf"),
        ({"x0": [0, 1]}, "paths=10"),
        ({"x0": "equilibrium"}, "stationary"),
        ({"paths": 0}, "paths=0"),
        ({"paths": 2.5}, "paths=2.5"),
        ({"paths": 10**11}, "GB of memory.*accumulate"),
        ({"seed": -1}, "seed=-1"),
        ({"seed": 0.5}, "seed=0.5"),
        ({"engine": "cuda"}, "choose 'numba', 'jax'"),
        ({"executor": 4}, "executor=4"),
        ({"table": "gaussian"}, "give a Table"),
        ({"checkpoint": "no/such/folder/file"}, "does not exist"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((ValueError, TypeError, MemoryError, OSError), match=message):
        lt.simulate(
            **{"table": stored("gaussian", 1), "x0": 0, "times": [1], "paths": 10, **arguments}
        )


def test_too_many_jumps_to_keep():
    with pytest.raises(MemoryError, match="fewer paths"):
        lt.sample_paths(stored("gaussian", 1.5), 0, 1000, paths=10**6)


@pytest.mark.parametrize("engine", ["numba", "jax"])
def test_a_walker_off_the_table_is_an_error(engine):
    table = built("gaussian", 1, domain=(-1, 1))
    for run in (
        lambda: lt.simulate(table, 0, [5], 100, engine=engine),
        lambda: lt.sample_paths(table, 0, 50, 3, engine=engine),
        lambda: lt.first_passage(table, 0, (-3, 3), 50, 100, engine=engine),
        lambda: lt.simulate(table, "stationary", [0], 100),
        lambda: table.rates(1.01),
        lambda: table.jump(1.01, 0.5),
    ):
        with pytest.raises(ValueError, match="outside the table's domain"):
            run()
    with pytest.raises(ValueError, match="in or on a wall"):
        lt.simulate(built("where(|x| < 1, 0, inf)", 0.5), 2, [1], 1)
    with pytest.raises(ValueError, match="finite norm"):
        lt.simulate(built("free", 1), "stationary", [1], 1)


def test_progress_and_ctrl_c(tmp_path):
    code = """
        import signal, sys, levytab as lt
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        signal.alarm(100)
        how = {"progress": True, "checkpoint": sys.argv[2], "checkpoint_every": 1e6}
        lt.simulate(lt.load(sys.argv[1]), 0, [1e6], 2000, **how)
    """
    process = python(code, table_path("gaussian", 1.5), tmp_path / "state", wait=False)
    seen = b""
    while seen.count(b"simulating") < 3 and process.poll() is None:
        seen += os.read(process.stderr.fileno(), 100)
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]  # the whole run takes a day
    assert (tmp_path / "state").exists()
