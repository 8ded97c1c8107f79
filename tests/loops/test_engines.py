"""Which engine runs. The devices are mocked, and so is the absence of JAX."""

import importlib.util
import tomllib
from types import SimpleNamespace

import jax
import pytest
from packaging.requirements import Requirement
from support import ROOT, python, table_path

from levytab import _machine
from levytab._loops import engines

RUN = """
    import sys, threading, levytab as lt
    table = lt.load(sys.argv[1])
"""


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sets up a plugin, the files of a driver and JAX's device. Gives the times JAX was asked."""
    asked, cpus, find = [], jax.local_devices(backend="cpu"), importlib.util.find_spec

    def set_up(platform, *files, **environment):
        def devices(backend=None):
            asked.append(backend)
            if platform is None:
                raise RuntimeError("Unable to initialize backend 'cuda'")
            return cpus if backend == "cpu" else [SimpleNamespace(platform=platform)]

        for name in files:
            (tmp_path / name).touch()
        for name in "JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES":
            monkeypatch.delenv(name, raising=False)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(_machine, "_DEVICES", tmp_path)
        monkeypatch.setattr(jax, "local_devices", devices)
        monkeypatch.setattr(importlib.util, "find_spec", lambda n: n == "jax_plugins" or find(n))
        engines._jax_may_find_a_gpu.cache_clear()
        return asked

    yield set_up
    engines._jax_may_find_a_gpu.cache_clear()


@pytest.mark.parametrize("file", ["nvidia0", "kfd", "dxg"])
def test_a_gpu_is_the_default(machine, file):
    machine("gpu", file)
    assert engines.choice(None).engine().gpu


@pytest.mark.parametrize(
    ("files", "environment"),
    [
        (["nvidiactl"], {}),
        (["nvidia0"], {"CUDA_VISIBLE_DEVICES": ""}),
        (["nvidia0"], {"JAX_PLATFORMS": "cpu"}),
    ],
)
def test_a_plugin_without_a_gpu_does_not_start_jax(machine, files, environment):
    asked, choice = machine("cpu", *files, **environment), engines.choice(None)
    assert (choice.engine().name, asked) == ("numba", [])
    assert not choice.may_be_jax()  # so a forked worker is not refused


@pytest.mark.parametrize("platform", ["METAL", "tpu", None])
def test_a_device_that_cannot_run_is_not_the_default(machine, platform):
    machine(platform, "nvidia0")
    assert engines.choice(None).engine().name == "numba"
    assert engines.Choice(None, platform).engine().name == "numba"


def test_jax_passes_over_metal(machine):
    machine("METAL")
    assert engines.choice("jax").engine().device.platform == "cpu"


@pytest.mark.slow
def test_numbas_number_of_threads():
    code = """
    from levytab._loops import mover
    names, advance = set(), mover.advance
    mover.advance = lambda *given: names.add(threading.current_thread().name) or advance(*given)
    lt.simulate(table, 0, [0.1], 60_000)
    print(len(names))
    """
    assert python(RUN + code, table_path("gaussian", 1), env={"NUMBA_NUM_THREADS": "1"}) == "1\n"


@pytest.mark.slow
def test_jax_runs_if_numba_is_turned_off():
    code = """
    print(lt.simulate(table, 0, [1], 5).engine)
    lt.simulate(table, 0, [1], 5, engine="numba")
    """
    env = {"NUMBA_DISABLE_JIT": "1"}
    printed, said = python(
        RUN + code, table_path("gaussian", 0.5), env=env, wait=False
    ).communicate()
    assert printed == "jax\n"
    assert "slower on a CPU" in said
    assert said.endswith("NUMBA_DISABLE_JIT turns Numba off; unset it, or give engine='jax'\n")


@pytest.mark.slow
def test_everything_but_its_engine_runs_without_jax():
    code = """
    import sys
    sys.modules["jax"] = None
    import numpy as np, levytab as lt
    model = lt.Process(lambda x: x**2, 1)
    table = lt.build(model, 0.03)
    print(lt.simulate(table, 0, [1], 5, seed=np.uint32([1, 2])).engine)
    lt.solve(model, 0, [0.1], refine=0.3)
    lt.simulate(table, 0, [1], 5, engine="jax")
    """
    printed, said = python(code, wait=False).communicate()
    assert printed == "numba\n"
    assert said.endswith("JAX is not installed; install it, or give engine='numba'\n")


@pytest.mark.parametrize(
    ("system", "cpu", "has_jax"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_only_an_intel_mac_is_installed_without_jax(system, cpu, has_jax):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    machine = {"sys_platform": system, "platform_machine": cpu}
    every = map(Requirement, project["dependencies"])
    needed = {own.name for own in every if not own.marker or own.marker.evaluate(machine)}
    assert ("jax" in needed, "numba" in needed) == (has_jax, True)
