"""Clusters, containers and other systems. Only Windows and the cgroup files are mocked."""

import io
import os
import stat
import subprocess
import sys
import threading
import time

import dask
import jax
import numpy as np
import pytest
from distributed import Client, LocalCluster
from matplotlib.figure import Figure
from support import python, stored, table_path

import levytab as lt
from levytab import _machine
from levytab._cli.main import main
from levytab._runs import cluster, schedule, sinks, workers


def positions(executor=None, **options):
    table = stored("gaussian", 1)
    return lt.simulate(table, 0.0, [0.2, 1], 40_000, 5, executor, **options).positions


def local_cluster(tmp_path, **options):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(threads_per_worker=1, local_directory=tmp_path, **loopback, **options)


@pytest.mark.slow
def test_a_job_resumes_on_another_kind_of_cpu(tmp_path):
    code = """
        import sys, numpy as np, levytab as lt
        from levytab._runs import sinks
        table, times = lt.build(lt.Process("x^4 - 2x^2", 1), 0.01), np.geomspace(0.01, 0.1, 9)
        if sys.argv[2] == "first":
            lt.simulate(table, 0, [0.1], 100).save(sys.argv[1] + "/run.npz")
        else:
            sinks.Reduce.add = None  # nothing is run again
            lt.extend(table, lt.load(sys.argv[1] + "/run.npz"), [0.2])
        summary = lt.accumulate(
            table, np.tanh(np.arange(500) / 99), times, 500,
            functions={"f": np.exp}, checkpoint=sys.argv[1] + "/state.npz",
        )
        print(summary.mean("f").tolist())
        print(table._fingerprint, np.tanh(np.arange(500) / 99).tolist(), times.tolist())
    """
    other = {"NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR"}
    first = python(code, tmp_path, "first").splitlines()
    again = python(code, tmp_path, "again", env=other).splitlines()
    assert first[0] == again[0]
    if first[1] == again[1]:
        pytest.skip("this CPU computes the same bits without its vector instructions")


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "900000000",
                "job/memory.current": "700000000",
                "job/memory.stat": "anon 5\ninactive_file 100000000",
                "job/step/memory.max": "max",
                "job/cpu.max": "100000 100000",
                "job/step/cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
            {
                "memory/memory.limit_in_bytes": "400000000",
                "memory/memory.usage_in_bytes": "100000000",
                "cpu,cpuacct/docker/a/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/docker/a/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_cgroup_limits_count(tmp_path, monkeypatch, membership, files):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(_machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(_machine, "_GROUPS", tmp_path)
    assert (_machine.free_memory(), _machine.cores()) == (3e8, 1)
    with pytest.raises(MemoryError, match=r"0\.3 GB is free"):
        lt.simulate(stored("gaussian", 1), 0, [1, 2], 20_000_000)


def test_no_more_blocks_are_under_way_than_fit(monkeypatch):
    held, fill = [], schedule._Schedule.fill

    def counting(self, pool):
        fill(self, pool)
        held.append(len(self.blocks))

    monkeypatch.setattr(schedule._Schedule, "fill", counting)
    monkeypatch.setattr(workers, "_cores", lambda: 32)
    monkeypatch.setattr(_machine, "free_memory", lambda: 5e7)
    lt.accumulate(stored("gaussian", 0.5), 0, np.arange(1, 11) / 100, 600_000)
    assert 2 <= max(held) <= 0.8 * 5e7 / (15_000 * 3 * 8 * 10)


@pytest.mark.slow
def test_a_cluster_that_is_empty_then_grows_then_is_lost(tmp_path, monkeypatch):
    expected, state = positions(), tmp_path / "state.npz"
    monkeypatch.setattr(cluster, "_PATIENCE", 0)
    with local_cluster(tmp_path, n_workers=0) as machines, Client(machines) as client:
        asked = []

        def grow():
            while not machines.scheduler.tasks:  # which takes long on a busy machine
                time.sleep(0.05)
            time.sleep(3)
            asked.append(len(machines.scheduler.tasks))
            machines.scale(1)

        threading.Thread(target=grow, daemon=True).start()
        with pytest.warns(UserWarning, match="no workers"):
            np.testing.assert_array_equal(positions(client.get_executor()), expected)
        assert asked[0] > 8  # every block waits, so that an adaptive cluster would grow

        # Otherwise the worker may have finished every block before the first one is taken.
        slots = cluster.Cluster.slots
        monkeypatch.setattr(cluster.Cluster, "slots", lambda self: min(slots(self), 1))
        add, once = sinks.Keep.add, threading.Lock()

        def lose_the_scheduler(self, *arguments):
            add(self, *arguments)
            if once.acquire(blocking=False):
                machines.sync(machines.scheduler.close)

        with monkeypatch.context() as patch:
            patch.setattr(sinks.Keep, "add", lose_the_scheduler)
            with pytest.raises(ConnectionError, match=r"^the Dask cluster failed.*repeated$"):
                positions(client, checkpoint=state)
    with np.load(state) as saved:
        assert len(saved["sink_values"]) > 0
    np.testing.assert_array_equal(positions(checkpoint=state), expected)


@pytest.mark.slow
def test_an_adaptive_cluster_replaces_a_worker_that_retires(tmp_path, monkeypatch):
    """As in the example for Slurm."""
    expected, seen, add = positions(), set(), sinks.Keep.add

    def outlast_a_worker(self, *arguments):
        add(self, *arguments)
        if not seen:
            seen.update(machines.scheduler.workers)
            while seen & set(machines.scheduler.workers):
                time.sleep(0.05)

    monkeypatch.setattr(sinks.Keep, "add", outlast_a_worker)
    monkeypatch.setattr(cluster, "_PATIENCE", 100)
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}),
        local_cluster(
            tmp_path, n_workers=0, processes=False, protocol="tcp://", lifetime="2s"
        ) as machines,
        Client(machines) as client,
    ):
        machines.adapt(maximum=1, interval="100ms")
        np.testing.assert_array_equal(positions(client), expected)
    assert seen


@pytest.mark.slow
def test_a_cluster_without_levytab_gives_one_line(tmp_path):
    code = f"""
        import sys, time
        sys.modules["levytab"] = None
        from distributed import LocalCluster
        machines = LocalCluster(
            n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1",
            dashboard_address="127.0.0.1:0", local_directory={str(tmp_path)!r}, silence_logs=60,
        )
        print(machines.scheduler_address, flush=True)
        time.sleep(120)
    """
    with python(code, wait=False) as other:
        try:
            line = ["simulate", table_path("gaussian", 1), "--checkpoint", tmp_path / "state.npz"]
            line += ["--scheduler", other.stdout.readline().strip()]
            done = subprocess.run(
                [sys.executable, "-m", "levytab", *line],
                capture_output=True,
                text=True,
                timeout=100,
                check=False,
            )
        finally:
            other.kill()
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "lacks levytab" in done.stderr
    assert (tmp_path / "state.npz").exists()


@pytest.mark.slow
def test_a_forkserver_that_has_only_imported_jax(tmp_path):
    (tmp_path / "program.py").write_text(
        "import multiprocessing, os, sys, jax, levytab as lt\n"
        "from concurrent.futures import ProcessPoolExecutor\n"
        "if __name__ == '__main__':\n"
        "    multiprocessing.set_forkserver_preload(['jax', 'levytab'])\n"
        "    with ProcessPoolExecutor(1, multiprocessing.get_context('forkserver')) as pool:\n"
        "        table = lt.load(sys.argv[1])\n"
        "        print(lt.simulate(table, 0, [1], 50, 0, pool, engine='jax').paths)\n"
        "        print(pool.submit(os.getenv, 'XLA_PYTHON_CLIENT_PREALLOCATE').result())\n"
    )
    command = [sys.executable, tmp_path / "program.py", table_path("gaussian", 0.5)]
    assert subprocess.check_output(command, text=True, timeout=200).split() == ["50", "false"]


@pytest.mark.slow
def test_the_users_jax_settings_do_no_damage():
    table = lt.load(table_path("gaussian", 0.5))

    def both():
        path = lt.sample_paths(table, 0, 1, engine="jax")[0][1]
        return path[-1] + lt.simulate(table, 0, [1], 50, engine="jax").positions.sum()

    under_jit = jax.jit(lambda x: x + both())(0.0)
    expected = both()
    assert under_jit == pytest.approx(expected, rel=1e-6)
    with jax.set_mesh(jax.make_mesh((1,), ("a",))):
        assert both() == expected
    code = """
        import sys, levytab as lt
        print(lt.simulate(lt.load(sys.argv[1]), 0, [1], 50, engine="jax").positions.sum())
    """
    found = python(code, table_path("gaussian", 0.5), env={"JAX_DISABLE_JIT": "1"})
    assert float(found) == lt.simulate(table, 0, [1], 50, engine="jax").positions.sum()


def test_a_large_seed_goes_into_netcdf(tmp_path):
    run = lt.simulate(stored("gaussian", 1), 0, [0], 5, seed=2**31 + 5)
    run.to_xarray().to_netcdf(tmp_path / "run.nc", engine="scipy")
    assert str(2**31 + 5).encode() in (tmp_path / "run.nc").read_bytes()


def test_windows_locks_and_consoles(tmp_path, monkeypatch):
    table, replace, locked = lt.build(lt.Process("x² + π", 1), 0.1), os.replace, [1, 2]

    def briefly_locked(*paths):
        if locked and locked.pop():
            raise PermissionError(13, "Access is denied")
        replace(*paths)

    monkeypatch.setattr(os, "replace", briefly_locked)
    table.save(tmp_path / "table.npz")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    print(lt.load(tmp_path / "table.npz"))
    assert b"x\xb2 + ?" in console.buffer.getvalue()


def test_saving_keeps_the_mode_syncs_the_folder_and_checks_links(tmp_path, monkeypatch):
    table, path, synced = stored("gaussian", 1), tmp_path / "table.npz", []
    path.touch(0o600)
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.append(stat.S_ISDIR(os.fstat(file).st_mode))
    )
    table.save(path)
    assert (stat.S_IMODE(path.stat().st_mode), synced) == (0o600, [False, True])
    (tmp_path / "link").symlink_to(tmp_path / "missing" / "state.npz")
    monkeypatch.setattr(workers, "start", None)  # nothing may begin
    with pytest.raises(FileNotFoundError, match="missing does not exist"):
        lt.simulate(table, 0, [1], 5, checkpoint=tmp_path / "link")


def test_pictures_keep_the_users_text_and_follow_the_suffix(tmp_path):
    source = tmp_path / "well_$T_$mu.csv"
    source.write_text("-1,1\n0,0\n1,1\n")
    assert (
        main(["show", str(source), "--kind", "potential", "--plot", str(tmp_path / "d.eps")]) == 0
    )
    assert (tmp_path / "d.eps").read_bytes().startswith(b"%!PS")
    with pytest.raises(TypeError, match="needs a Paths from sample_paths"):
        lt.plot.paths(lt.simulate(stored("gaussian", 1), 0, [0], 5), Figure().add_subplot())
