"""The cache of kernels repairs itself. Each test has a folder of its own."""

import os
import shutil
from types import FunctionType

import llvmlite
import numba
import numpy as np
import pytest
from support import ROOT, python, table_path

from levytab._loops.numba_engine import cache, kernel, sources

RUN = """
    import sys, levytab as lt
    table = lt.load(sys.argv[1])
    {meanwhile}
    from levytab._loops.numba_engine import kernel
    written, writer = [], kernel.Writer
    kernel.Writer = lambda *given: written.append(1) or writer(*given)
    print(lt.simulate(table, 0, [1], 5).positions.sum(), bool(written))
"""


def run(env, meanwhile=""):
    """The result of a new process, and whether it has compiled."""
    result, compiled = python(
        RUN.format(meanwhile=meanwhile), table_path("gaussian", 0.5), env=env
    ).split()
    return result, compiled == "True"


def edit(change):
    def damage(path, rng):
        data = bytearray(path.read_bytes())
        path.write_bytes(change(data, int(rng.integers(len(data) or 1)), rng))

    return damage


def instead(make):
    return lambda path, _: (path.unlink(), make(path))


ON_A_FILE = {
    "cut": edit(lambda data, at, _: data[:at]),
    "emptied": edit(lambda *_: b""),
    "zeros": edit(lambda data, at, _: data[:at] + bytes(len(data[at:][:4096])) + data[at + 4096 :]),
    "flipped": edit(lambda data, at, _: data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :]),
    "noise": edit(lambda data, _, rng: rng.bytes(len(data))),
    "shifted": edit(lambda data, at, _: data[:at] + b"\r\n" + data[at:]),
    "deleted": instead(lambda _: None),
    "folder": instead(lambda path: (path / "inner").mkdir(parents=True)),
    "link": instead(lambda path: path.symlink_to(path.with_name("nowhere"))),
    "locked": lambda path, _: path.chmod(0),
}
DAMAGE = [(name, suffix) for name in ON_A_FILE for suffix in ("nbc", "nbi")]
DAMAGE += [("deleted", "seal"), ("folder", "seal")]


def damage(folder, name, suffix):
    for path in list(folder.rglob(f"*.{suffix}")):
        ON_A_FILE[name](path, np.random.default_rng(DAMAGE.index((name, suffix))))


def small(variant=0):
    """A stand-in that compiles at once. Numba takes it for a function of the kernel's module."""
    code = (lambda x: 3 * x).__code__.replace(co_filename=kernel.__file__)
    found = cache.compiled(FunctionType(code, vars(kernel)), "int64(int64)", variant)
    assert found(5) == 15
    return "compiled" if found.stats.cache_misses else "loaded"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [small(), small()] == ["compiled", "loaded"]
    yield next(tmp_path.iterdir())
    monkeypatch.undo()
    numba.config.reload_config()


@pytest.mark.parametrize(("name", "suffix"), DAMAGE)
def test_damage_is_repaired_once(folder, name, suffix):
    damage(folder, name, suffix)
    first = small()
    assert first == "compiled" or (name == "locked" and os.geteuid() == 0)  # who reads any file
    assert small() == "loaded"


@pytest.mark.slow
def test_a_real_kernel_is_right_after_any_damage(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    right, _ = run(env)
    for name, suffix in ("zeros", "nbc"), ("cut", "nbc"), ("cut", "nbi"):
        damage(tmp_path, name, suffix)
        assert [run(env), run(env)] == [(right, True), (right, False)]


def test_another_llvmlite_gets_another_kernel(folder, monkeypatch):
    monkeypatch.setattr(llvmlite, "__version__", "99")
    assert small() == "compiled"


def test_only_the_kernels_of_other_versions_are_dropped(folder, monkeypatch):
    assert [small(1), small(0)] == ["compiled", "loaded"]
    (folder / "kernel.drive_0123456789abcdef0123-41.py311.nbi").touch()  # as a release named them
    (folder / "kernel.cpython-311.pyc").touch()
    monkeypatch.setattr(sources, "DIGEST", "upgraded")
    monkeypatch.setattr(sources, "have_changed", lambda: False)
    assert small() == "compiled"
    others = [path.name for path in folder.iterdir() if "upgraded" not in path.name]
    assert others == ["kernel.cpython-311.pyc"]


@pytest.mark.slow
def test_a_program_that_outlives_an_upgrade_keeps_no_kernel(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "levytab", tmp_path / "levytab", ignore=shutil.ignore_patterns("*.nb?"))
    monkeypatch.chdir(tmp_path)
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    upgrade = f"print('#', file=open({str(tmp_path / 'levytab/_loops/steps.py')!r}, 'a'))"
    assert run(env, upgrade)[1]
    assert not list((tmp_path / "cache").rglob("*.nb?"))
