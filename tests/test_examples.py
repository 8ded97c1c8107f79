"""The notebooks and the examples in the README and the docs run."""

import re
import runpy

import nbformat
import pytest
from support import ROOT, python


def pictures(notebook):
    return sum(
        "image/png" in out.get("data", {})
        for cell in notebook.cells
        for out in cell.get("outputs", [])
    )


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
@pytest.mark.slow
def test_notebook(path, monkeypatch):
    monkeypatch.setenv("LEVYTAB_SIZE", "0.002")
    monkeypatch.delenv("MPLBACKEND")
    executed = runpy.run_path(ROOT / "notebooks" / "execute.py")["execute"](path)
    assert pictures(executed) == pictures(nbformat.read(path, as_version=4)) > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("README.md", ["0.44", "levytab fit of"]),
        ("docs/plane.md", ["-0.8"]),
        ("docs/langevin.md", ["[0.48]]"]),
        ("docs/fitting.md", ["levytab fit of"]),
    ],
)
def test_the_example(page, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    codes = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    for code, words in zip(codes, expected, strict=True):
        assert words in python(code)
