"""Accumulated statistics, checkpoints and continued runs."""

import contextlib
import functools
import random
import signal
import time

import numpy as np
import pytest
from support import CASES, SIGMAS, cdf_deviation, python, stored, table_path, walled

import levytab as lt

REQUEST = {"x0": 0.0, "times": [0.5, 1, 8], "paths": 40_000, "seed": 3}
RUN = f"""
    import os, resource, signal, sys, levytab as lt
    from levytab._runs import workers
    workers._LOCAL_SECONDS = 0
    real_sync, writes = os.fsync, []

    def sync(file):
        writes.append(file)
        if len(writes) == 3 and sys.argv[3] == "kill while writing":
            os.ftruncate(file, 1000)
            os.kill(os.getpid(), signal.SIGKILL)
        if len(writes) == 2 and sys.argv[3] == "fill the disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        real_sync(file)
        print("written", flush=True)

    os.fsync = sync
    lt.simulate(lt.load(sys.argv[1]), **{REQUEST}, checkpoint=sys.argv[2], checkpoint_every=1e-3)
    signal.pause()
"""


@functools.cache
def unbroken():
    return lt.simulate(stored("gaussian", 1), **REQUEST)


def test_accumulated_statistics_are_those_of_the_positions():
    run, bins = unbroken(), np.linspace(-1, 1, 11)
    summary = lt.accumulate(
        stored("gaussian", 1), **REQUEST, moments=[1, 4], bins=bins, functions={"cos": np.cos}
    )
    for a, b in ((summary, run), (summary.error, run.error)):
        np.testing.assert_allclose(a.moment(1), b.moment(1), rtol=1e-9)
        np.testing.assert_allclose(a.moment(4), b.moment(4), rtol=1e-9)
        np.testing.assert_allclose(a.cdf(), b.cdf(bins))
        np.testing.assert_allclose(a.density(), b.density(bins[1:] - 0.1, width=0.2))
    np.testing.assert_allclose(summary.mean("cos"), np.cos(run.positions).mean(axis=0))
    with pytest.raises(ValueError, match="moment 2 was not kept"):
        summary.moment(2)
    with pytest.raises(ValueError, match="'mean log' gave NaN"), np.errstate(invalid="ignore"):
        lt.accumulate(stored("gaussian", 1), 0, [1], 50, functions={"log": np.log})


def test_a_continued_run_equals_an_unbroken_one(tmp_path):
    table = stored("gaussian", 1)
    lt.simulate(table, **{**REQUEST, "times": [0.5]}).save(tmp_path / "run.npz")
    first = lt.load(tmp_path / "run.npz")
    np.testing.assert_array_equal(lt.extend(table, first, [1, 8]).positions, unbroken().positions)
    with pytest.raises(ValueError, match="later times"):
        lt.extend(table, first, [0.5])
    with pytest.raises(ValueError, match="another table"):
        lt.extend(stored("gaussian", 0.5), first, [1])


@pytest.mark.parametrize("paths", [2, 500, 9000])
def test_a_continued_run_equals_an_unbroken_one_at_any_times(paths):
    """Legs of many lengths, which fall into other groups when they are cut."""
    times = np.cumsum(np.random.default_rng(0).exponential(size=150) ** 4 / 20)
    for table in (walled(), stored("gaussian", 0.5)):
        run = lt.simulate(table, 0.5, times[:1], paths)
        for part in (times[1:38], times[38:]):
            run = lt.extend(table, run, part)
        np.testing.assert_array_equal(
            run.positions, lt.simulate(table, 0.5, times, paths).positions
        )


def test_a_checkpoint_resumes_between_two_observations(tmp_path, monkeypatch):
    request = walled(), 0.5, np.arange(1, 100) * 30, 12_000
    real, under_way = lt._runs.checkpoint.Checkpoint.save, []

    def save_and_fail(self, taken, blocks, engines):
        real(self, taken, blocks, engines)
        under_way.extend(block for block in blocks.values() if block.walkers.size)
        if taken < 4:
            raise InterruptedError

    run = None
    with monkeypatch.context() as patch:
        patch.setattr(lt._runs.workers, "_LOCAL_SECONDS", 0)
        patch.setattr(lt._runs.checkpoint.Checkpoint, "save", save_and_fail)
        while run is None:
            with contextlib.suppress(InterruptedError):
                run = lt.simulate(*request, checkpoint=tmp_path / "c", checkpoint_every=1e-9)
    assert len(under_way) > 5
    np.testing.assert_array_equal(run.positions, lt.simulate(*request).positions)


@pytest.mark.parametrize("engines", [("numba", "jax"), ("jax", "numba")])
def test_the_other_engine_goes_on_with_the_right_law(engines, tmp_path, monkeypatch):
    table, save, (first, second) = (
        stored("gaussian", 1),
        lt._runs.checkpoint.Checkpoint.save,
        engines,
    )
    request = {"x0": 0.0, "times": CASES[1]["times"][:2], "paths": 40_000}

    def save_and_fail(*arguments):
        save(*arguments)
        raise InterruptedError

    with monkeypatch.context() as patch:
        patch.setattr(lt._runs.workers, "_LOCAL_SECONDS", 0)
        patch.setattr(lt._runs.checkpoint.Checkpoint, "save", save_and_fail)
        with pytest.raises(InterruptedError):
            lt.simulate(
                table, **request, checkpoint=tmp_path / "c", checkpoint_every=1e-9, engine=first
            )
    resumed = lt.simulate(table, **request, checkpoint=tmp_path / "c", engine=second)
    begun = lt.simulate(table, 0.0, request["times"][:1], 40_000, 1, engine=first)
    extended = lt.extend(table, begun, request["times"][1:], engine=second)
    extended.save(tmp_path / "run.npz")
    assert begun.engine == first
    for run in resumed, lt.load(tmp_path / "run.npz"):
        assert run.engine == "jax and numba"
        assert cdf_deviation(run, CASES[1]["cdf_at"], CASES[1]["cdf"][:2]) < SIGMAS


def test_a_table_with_other_bits_is_the_same_table(tmp_path):
    """As when a job is built again on another kind of CPU."""
    first, second, other = (
        lt.build(lt.Process(phi, 0.5), domain=domain)
        for phi, domain in (
            (lambda x: x**2, (-6, 6)),
            (lambda x: x**2 * (1 + 1e-15), (-6.3, 6.1)),
            (lambda x: x**2 * 1.01, (-6, 6)),
        )
    )
    request = {"x0": 0, "times": [1], "paths": 10, "checkpoint": tmp_path / "c"}
    lt.simulate(first, **request).save(tmp_path / "run.npz")
    run = lt.load(tmp_path / "run.npz")
    with pytest.raises(ValueError, match=r"other parameters \(table\)"):
        lt.simulate(other, **request)
    with pytest.raises(ValueError, match="another table"):
        lt.extend(other, run, [2])
    np.testing.assert_array_equal(lt.simulate(second, **request).positions, run.positions)
    assert lt.extend(second, run, [2]).times.tolist() == [1, 2]


@pytest.mark.slow
def test_killed_runs_resume_to_the_same_bits(tmp_path):
    path, chance = tmp_path / "state.npz", random.Random(0)
    arguments = table_path("gaussian", 1), path
    process = python(RUN, *arguments, "kill while writing", wait=False)
    process.communicate(timeout=120)
    assert process.returncode == -signal.SIGKILL
    assert len(list(tmp_path.iterdir())) == 2
    process = python(RUN, *arguments, "fill the disk", wait=False)
    assert "any earlier file of that name is unchanged" in process.communicate(timeout=120)[1]
    for _ in range(2):
        process = python(RUN, *arguments, "run", wait=False)
        assert process.stdout.readline() == "written\n"
        time.sleep(chance.uniform(0, 0.15))
        process.kill()
        process.communicate()
    resumed = lt.simulate(stored("gaussian", 1), **REQUEST, checkpoint=path)
    np.testing.assert_array_equal(resumed.positions, unbroken().positions)
    assert list(tmp_path.iterdir()) == [path]


def test_sigterm_leaves_a_checkpoint(tmp_path):
    unbroken()  # so that the kernel is compiled here, and not announced there
    code = f"""
        import os, signal, sys, levytab as lt
        from levytab._runs import sinks
        add = sinks.Keep.add
        sinks.Keep.add = lambda *given: (add(*given), os.kill(os.getpid(), signal.SIGTERM))
        lt.simulate(lt.load(sys.argv[1]), **{REQUEST}, checkpoint=sys.argv[2])
    """
    process = python(code, table_path("gaussian", 1), tmp_path / "c", wait=False)
    assert (process.communicate(timeout=120)[1], process.returncode) == ("", 128 + signal.SIGTERM)
    with np.load(tmp_path / "c") as saved:
        assert 0 < len(saved["sink_values"]) < REQUEST["paths"]
    resumed = lt.simulate(stored("gaussian", 1), **REQUEST, checkpoint=tmp_path / "c")
    np.testing.assert_array_equal(resumed.positions, unbroken().positions)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.slow
def test_a_killed_worker_breaks_the_pool_and_leaves_a_checkpoint(tmp_path):
    code = f"""
        import multiprocessing, signal, sys, levytab as lt
        from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
        from levytab._runs import sinks

        def add_and_kill(*given, add=sinks.Keep.add):
            add(*given)
            sinks.Keep.add = add
            print(repr(pool.submit(signal.getsignal, signal.SIGTERM).result()))
            multiprocessing.active_children()[0].kill()

        sinks.Keep.add = add_and_kill
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
            try:
                table = lt.load(sys.argv[1])
                lt.simulate(table, **{REQUEST}, executor=pool, checkpoint=sys.argv[2])
            except BrokenProcessPool:
                print("broken")
    """
    printed = python(code, table_path("gaussian", 1), tmp_path / "c")
    assert printed.splitlines() == [repr(signal.SIG_DFL), "broken"]
    with np.load(tmp_path / "c") as saved:
        assert 0 < len(saved["sink_values"]) < REQUEST["paths"]
    resumed = lt.simulate(stored("gaussian", 1), **REQUEST, checkpoint=tmp_path / "c")
    np.testing.assert_array_equal(resumed.positions, unbroken().positions)


def test_accumulation_and_first_passage_resume(tmp_path, monkeypatch):
    table, real = stored("gaussian", 0.5), lt._runs.checkpoint.Checkpoint.save

    def save_and_fail(self, taken, blocks, engines):
        real(self, taken, blocks, engines)
        self.due = 0
        if taken >= 2:
            raise InterruptedError

    for name, run in {
        "sums": lambda **how: lt.accumulate(table, **REQUEST, bins=[0, 1], **how).error.moment(2),
        "exits": lambda **how: lt.first_passage(table, 0, (-1, 1), 9, 40_000, **how).times,
    }.items():
        with monkeypatch.context() as patch:
            patch.setattr(lt._runs.checkpoint.Checkpoint, "save", save_and_fail)
            with pytest.raises(InterruptedError):
                run(checkpoint=tmp_path / name, checkpoint_every=1e-9)
        np.testing.assert_array_equal(run(checkpoint=tmp_path / name), run())


@pytest.mark.parametrize(
    "change", [{"seed": 4}, {"paths": 11}, {"times": [2]}, {"x0": 0.1}, {"table": "other"}], ids=str
)
def test_a_checkpoint_from_other_parameters_is_refused(tmp_path, change):
    request = {
        "table": stored("gaussian", 1),
        "x0": 0,
        "times": [1],
        "paths": 10,
        "checkpoint": tmp_path / "c",
    }
    lt.simulate(**request)
    before = (tmp_path / "c").read_bytes()
    change = {"table": stored("gaussian", 0.5)} if "table" in change else change
    with pytest.raises(ValueError, match=rf"other parameters \({next(iter(change))}\)"):
        lt.simulate(**{**request, **change})
    assert (tmp_path / "c").read_bytes() == before


def test_a_checkpoint_knows_its_functions(tmp_path):
    accumulate = functools.partial(
        lt.accumulate, stored("gaussian", 1), 0, [1], 10, checkpoint=tmp_path / "c"
    )
    accumulate(functions={"f": np.sin})
    with pytest.raises(ValueError, match="statistics"):
        accumulate(functions={"f": np.cos})
