import multiprocessing
import os
import signal
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import stored, table_path

import levytab as lt
from levytab._cli.main import main
from levytab._runs import sinks, workers


def positions(executor=None, **options):
    return lt.simulate(stored("gaussian", 1), 0.0, [1, 5], 40_000, 5, executor, **options).positions


@pytest.mark.slow
def test_dask_gives_the_same_bits_even_if_a_worker_is_killed(monkeypatch, tmp_path):
    expected = positions()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        np.testing.assert_array_equal(positions(client), expected)

        pids, real = list(client.run(os.getpid).values()), sinks.Keep.add
        first = threading.Lock()

        def kill_after_the_first_block(self, *arguments):
            if first.acquire(blocking=False):
                os.kill(pids[0], signal.SIGKILL)
            real(self, *arguments)

        with monkeypatch.context() as patch:
            patch.setattr(sinks.Keep, "add", kill_after_the_first_block)
            np.testing.assert_array_equal(positions(client), expected)
        assert first.locked()

        line = (
            f"--times 1 5 --paths 40000 --seed 5 --scheduler {cluster.scheduler_address} -o".split()
        )
        assert (
            main(["simulate", str(table_path("gaussian", 1)), *line, str(tmp_path / "run.npz")])
            == 0
        )
        np.testing.assert_array_equal(lt.load(tmp_path / "run.npz").positions, expected)


@pytest.mark.slow
def test_a_process_pool_gives_the_same_bits():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        np.testing.assert_array_equal(positions(pool), positions())


def test_another_executor_gets_the_table_once():
    class Counting(Executor):
        num_workers, tables, tasks = 1, 0, 0

        def submit(self, function, *arguments):
            self.tasks += 1
            self.tables += any(isinstance(argument, lt.Table) for argument in arguments)
            return threads.submit(function, *arguments)

    workers._received.clear()
    with ThreadPoolExecutor(1) as threads:
        np.testing.assert_array_equal(positions(executor := Counting()), positions())
    assert executor.tables == 1
    assert executor.tasks > 8


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_runs_numba_and_explains_why_not_jax():
    lt.simulate(stored("gaussian", 1), 0, [1], 1, engine="jax")
    expected = positions()
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        np.testing.assert_array_equal(positions(pool, engine="numba"), expected)
        with pytest.raises(RuntimeError, match="spawn"):
            positions(pool, engine="jax")


def test_a_worker_with_another_version_is_refused(monkeypatch):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        monkeypatch.setattr(workers, "__version__", "9.9")
        with pytest.raises(ValueError, match=rf"^a worker has levytab {lt.__version__}, not 9\.9;"):
            positions(pool)
