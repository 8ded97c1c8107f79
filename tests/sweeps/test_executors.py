"""Where the cells of a sweep run."""

import multiprocessing
import os
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import loky
import numpy as np
import psutil
import pytest
import threadpoolctl
import xarray as xr
from support import python

import levytab as lt
from levytab import _machine
from levytab._sweeps import local

WELL = lt.Process("a x^2", 1, params={"a": 1})


@pytest.fixture
def two_cores(monkeypatch):
    if _machine.cores() < 2:
        pytest.skip("needs two cores")
    with _machine.only(2):
        yield


def with_a_worker(function, folder):
    """The first cell, which runs in this process, waits until a worker has begun one."""
    parent, sign = os.getpid(), folder / "begun"

    def waiting(m, seed):
        if os.getpid() != parent:
            sign.touch()
        until = time.monotonic() + 100
        while not sign.exists():
            assert time.monotonic() < until
            time.sleep(0.02)
        return function(m, seed)

    return waiting


@pytest.mark.slow
def test_the_same_everywhere(tmp_path, two_cores):
    from distributed import Client

    def read(m, seed):
        if m.params["a"] == 2:
            warnings.warn("rough", stacklevel=1)
        if m.params["a"] == 3:
            raise lt.Unresolved("too deep")
        run = lt.simulate(lt.build(m, 0.05, coarsen=0.1), 0, [1], 200, seed)
        return {"time": lt.mean_exit_time(m, [0, 0.5], (-1, 1)), "x": run.positions[:3, 0]}

    def swept(executor, function=read):
        with pytest.warns(UserWarning, match=r"(?s)1 of 4 .* too deep.*1 of 4 .* rough"):
            return lt.sweep(function, WELL, a=[1, 2, 3, 4], executor=executor)

    children = {child.pid for child in multiprocessing.active_children()}
    expected = swept(None, with_a_worker(read, tmp_path))
    assert {child.pid for child in multiprocessing.active_children()} <= children
    assert expected.time[0, 0] == lt.mean_exit_time(WELL, [0, 0.5], (-1, 1))[0]
    for make in (
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
        lambda: Client(n_workers=1, threads_per_worker=2, dashboard_address=None),
    ):
        with make() as executor:
            xr.testing.assert_identical(swept(executor), expected)
            with pytest.raises(ZeroDivisionError, match="cell a=2"):
                lt.sweep(lambda m: 1 / (m.params["a"] - 2), WELL, a=[1, 2], executor=executor)


@pytest.mark.slow
def test_an_unguarded_script_that_has_started_jax(tmp_path, two_cores):
    (tmp_path / "script.py").write_text("""if True:
        import os, pathlib, sys, time
        import jax, threadpoolctl
        import levytab as lt
        from levytab import _machine

        print("once")
        jax.config.update("jax_enable_x64", True)
        jax.numpy.ones(1).block_until_ready()
        parent, sign = os.getpid(), pathlib.Path(sys.argv[0]).with_name("begun")

        def read(m):
            if os.getpid() != parent:
                sign.touch()
            while not sign.exists():
                time.sleep(0.02)
            blas = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
            return [os.getpid() == parent, blas, _machine.cores(), jax.numpy.ones(1).itemsize]

        with _machine.only(2):
            print(lt.sweep(read, lt.Process("x^2", 1), mu=[1, 1.5]).value.values.tolist())
    """)
    code = "import runpy, sys; runpy.run_path(sys.argv[1], run_name='__main__')"
    output = python(code, tmp_path / "script.py", env={"OPENBLAS_NUM_THREADS": "2"})
    assert output == "once\n[[1.0, 1.0, 1.0, 8.0], [0.0, 1.0, 1.0, 8.0]]\n"


@pytest.mark.slow
def test_a_worker_that_fails_or_dies(tmp_path, two_cores):
    parent = os.getpid()

    class Awkward(Exception):
        def __init__(self, first, second):
            super().__init__(first + second)

    def failing(m, seed):
        if os.getpid() != parent:
            raise Awkward("no ", "pickle")
        return 1

    def dying(m, seed):
        return 1 if os.getpid() == parent else os._exit(9)

    for function, message in (failing, "Awkward: no pickle\n.*cell a=2"), (dying, "worker .* died"):
        (folder := tmp_path / function.__name__).mkdir()
        with pytest.raises(RuntimeError, match=message):
            lt.sweep(with_a_worker(function, folder), WELL, a=[1, 2], checkpoint=folder / "state")
        with np.load(folder / "state") as file:
            assert file["done"].tolist() == [True, False]


def test_a_tiny_sweep_starts_no_process(monkeypatch, two_cores):
    monkeypatch.setattr(local, "_ALONE", 100)
    monkeypatch.setattr(loky, "ProcessPoolExecutor", lambda *_, **__: pytest.fail("a process"))
    assert (lt.sweep(lambda m: os.getpid(), WELL, a=range(20)).value == os.getpid()).all()


def test_a_worker_that_is_not_needed_is_ended(two_cores):
    def read(m):
        while m.params["a"] == 1 and not multiprocessing.active_children():
            time.sleep(0.01)
        return [child.pid for child in multiprocessing.active_children()][-1]

    assert not psutil.pid_exists(int(lt.sweep(read, WELL, a=[1, 2]).value[0]))


def test_a_function_that_cannot_be_sent(two_cores):
    lock = threading.Lock()

    def read(m):
        with lock:
            time.sleep(3 * local._ALONE)
            return m.mu

    with pytest.warns(UserWarning, match="ran in one process.*cannot be sent"):
        assert lt.sweep(read, WELL, mu=[1, 1.5]).value.values.tolist() == [1, 1.5]
    with ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match="ThreadPoolExecutor"):
        lt.sweep(read, WELL, mu=[1], executor=pool)


def test_cells_share_the_cores_and_give_them_back(two_cores):
    def threads(m=None):
        blas = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return [blas, _machine.cores()]

    assert lt.sweep(threads, WELL, a=[1]).value.values.tolist() == [[1, 2]]
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        assert (
            lt.sweep(threads, WELL, a=[1, 2], executor=pool).value.values.tolist() == [[1, 1]] * 2
        )
        assert threads() == [2, 2]


def test_cells_that_a_task_has_no_time_for_are_done_later(monkeypatch):
    """Quick cells make the tasks large, and the slow ones that follow cut them short."""
    monkeypatch.setattr("levytab._sweeps.executors._TASK_SECONDS", 0.001)
    monkeypatch.setattr("levytab._sweeps.executors._TASKS_A_SECOND", 1000)
    seen = []

    def read(m):
        seen.append(m.params["a"])
        time.sleep(0.003 * (m.params["a"] % 50 > 45))
        return m.params["a"]

    with ThreadPoolExecutor(1) as pool:
        grid = lt.sweep(read, WELL, a=range(300), executor=pool)
    assert sorted(seen) == grid.value.values.tolist() == list(range(300))


def test_the_command_line_starts_without_the_sweep():
    code = "import sys, levytab._cli.main; print(*sys.modules)"
    heavy = {"xarray", "pandas", "loky", "cloudpickle", "threadpoolctl", "levytab._sweeps"}
    assert not heavy & set(python(code).split())
