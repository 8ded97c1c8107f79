"""Checkpoints of sweeps."""

import functools
import os
import shutil
import signal
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from support import ROOT, python

import levytab as lt
from levytab._sweeps.identity import digest

WELL = lt.Langevin("a x^2/2", 1.5, params={"a": 1})


def defined(source, **names):
    """`f`, as a notebook would define it."""
    exec(source, namespace := {"__name__": "__main__", "np": np, **names})
    return namespace["f"]


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
@pytest.mark.parametrize("threads", [False, True])
def test_a_failure_loses_no_finished_cell(tmp_path, error, threads):
    def broken(m):
        if m.params["a"] == 3:
            raise error
        return 1

    with ThreadPoolExecutor(1) as pool:
        how = {"a": range(5), "checkpoint": tmp_path / "state"}
        how["executor"] = pool if threads else None
        with pytest.raises(error):
            lt.sweep(broken, WELL, **how)
        with pytest.raises(ValueError, match=r"another function.*force_resume=True"):
            lt.sweep(lambda m: 2, WELL, **how)
        resumed = lt.sweep(lambda m: 2, WELL, force_resume=True, **how)
    assert resumed.value.values[:4].tolist() == [1, 1, 1, 2]


def test_the_file_is_written_on_the_way(tmp_path):
    path = tmp_path / "state"
    grid = lt.sweep(lambda m: path.exists(), WELL, a=[1, 2], checkpoint=path, checkpoint_every=1e-9)
    assert grid.value.values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"model": WELL.replace(sigma=2)}, "model"),
        ({"model": lt.Langevin("a x^4", 1.5, params={"a": 1})}, "model"),
        ({"function": lambda m, seed: -seed}, "function"),
        ({"a": [1, 2.000001], "force_resume": True}, "grid"),
        ({"a": [2, 1]}, "grid"),
        ({"a": [1, 2, 3]}, "grid"),
        ({"mu": [1.5]}, "grid"),
        ({"seed": 1, "force_resume": True}, "seed"),
    ],
)
def test_another_sweep_is_refused(tmp_path, change, named):
    def run(function=lambda m, seed: seed, model=WELL, a=(1, 2), **more):
        return lt.sweep(function, model, a=a, checkpoint=tmp_path / "state", **more)

    first, written = run(), (tmp_path / "state").read_bytes()
    with pytest.raises(ValueError, match=f"with another {named};"):
        run(**change)
    np.testing.assert_array_equal(run(a=np.nextafter([1, 2], 3)).value, first.value)
    assert (tmp_path / "state").read_bytes() == written


def test_what_no_digest_sees_shows_in_a_cell_that_is_computed_again(tmp_path, monkeypatch):
    def run(setting, **more):
        monkeypatch.setenv("SETTING", setting)
        how = {"a": [0, 1, 2], "checkpoint": tmp_path / "state", **more}
        grid = lt.sweep(lambda m: m.params["a"] * float(os.environ["SETTING"]), WELL, **how)
        return grid.value.values.tolist()

    assert run("1") == run("1.0") == [0, 1, 2]
    with pytest.raises(ValueError, match=r"another result at a=1 .*force_resume=True"):
        run("2")
    assert run("2", force_resume=True) == [0, 1, 2]


def test_other_files_are_left_alone(tmp_path):
    path = shutil.copy(ROOT / "tests/stored/checkpoint-1.npz", tmp_path)
    with pytest.raises(ValueError, match="holds a 'checkpoint'"):
        lt.sweep(lambda m: 1, WELL, a=[1], checkpoint=path)


def module_with(source):
    module = types.ModuleType("mine")
    exec(source, vars(module))
    return module


@pytest.mark.parametrize(
    "make",
    [
        lambda n: defined(f"f = lambda m: m.mu + {n}"),
        lambda n: defined(f"f = lambda m: np.{['sin', 'cos'][n]}(m.mu)"),
        lambda n: defined(f"def f(m, x0={n}): return x0"),
        lambda n: defined("f = lambda m: [X[i] for i in (0, 1)]", X=np.arange(9999) == 5000 + n),
        lambda n: defined(f"def g(): return {n}\ndef f(m): return f(g())"),
        lambda n: defined(f"class F:\n def __call__(self, m): return {n}\nf = F()"),
        lambda n: defined("f = lambda m: mine.g()", mine=module_with(f"def g(): return {n}")),
        lambda n: defined("f = lambda m: (lock, n)", lock=threading.Lock(), n={"x0": n}),
        lambda n: defined("g = lambda c: c.L\nf = lambda m: g(c)", c=module_with(f"L = {n}")),
        lambda n: functools.partial(getattr, module_with(f"L = {n}")),
        lambda n: defined(f"def f(m): return f.L\nf.L = {n}"),
        lambda n: functools.cache(lambda m: n),
        lambda n: functools.partial(lt.mean_exit_time, x0=n, interval=(-2, 2)),
        lambda n: lt.Process(lambda x: x**2 + n * x, 1),
        lambda n: lt.Process.from_samples(([0, 1, 2, 3], [1, n, 0, 1]), 1, kind="potential"),
    ],
)
def test_a_digest_tells_only_what_matters(make):
    assert digest(make(0)) == digest(make(0)) != digest(make(1))


def test_a_digest_ignores_comments_and_lines():
    assert digest(defined("def f(m): return m")) == digest(defined("\n\ndef f(m):\n return m # a"))


def test_version_1_sweep_checkpoint(tmp_path):
    """Of five cells, three were finished. The file is never regenerated."""
    path = shutil.copy(ROOT / "tests/stored/sweep-checkpoint-1.npz", tmp_path)
    with np.load(path, allow_pickle=False) as file:
        assert (file["format"], file["format_version"]) == ("levytab-sweep-checkpoint", 1)
        assert dict(file)["done"].tolist() == [True, True, True, False, False]

    def rest(m, seed):
        return {"seed_used": seed, "pair": [0, 0]}

    with pytest.warns(UserWarning, match="1 of 5 cells were refused"):
        grid = lt.sweep(rest, WELL, a=range(5), seed=7, checkpoint=path, force_resume=True)
    np.testing.assert_array_equal(grid.pair[:, 1], [np.nan, 1, 2, 0, 0])
    np.testing.assert_array_equal(grid.seed_used[1:], grid.seed[1:])
    assert (grid.refusal[0], grid.warning[2]) == ("NoAnswer: no well", "rough")


SCRIPT = """
    import os, signal, sys, time
    import scipy.stats
    import levytab as lt

    state, log, output = sys.argv[1:]
    os.environ["PARENT"], law = str(os.getpid()), scipy.stats.norm()

    def read(m, seed):
        with open(log, "a+") as file:
            print(os.getpid(), file=file)
            file.seek(0)
            begun = len(file.readlines())
        if "STOP" in os.environ and begun > 5 and os.environ["PARENT"] == str(os.getpid()):
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(200)
        return {"time": lt.mean_exit_time(m, 0, (-1, 1)), "draw": law.rvs(random_state=seed)}

    model = lt.Process(lambda x, a: a * x**2, 1, params={"a": 1})
    grid = lt.sweep(read, model, a=range(1, 13), checkpoint=state)
    grid.to_netcdf(output, engine="scipy")
"""


@pytest.mark.slow
def test_sigterm_and_a_resume(tmp_path):
    files = [tmp_path / name for name in ("state", "log", "resumed.nc")]
    stopped = python(SCRIPT, *files, env={"STOP": "1"}, wait=False)
    assert (stopped.communicate(timeout=150), stopped.returncode) == (
        ("", ""),
        128 + signal.SIGTERM,
    )
    with np.load(files[0]) as file:
        done = file["done"].sum()
    files[1].unlink()
    python(SCRIPT, *files)
    assert 0 < done == 12 + 1 - len(files[1].read_text().split()) < 12  # one is checked
    python(SCRIPT, tmp_path / "other", files[1], tmp_path / "whole.nc")
    xr.testing.assert_identical(*map(xr.load_dataset, (files[2], tmp_path / "whole.nc")))
