"""Data flows one way through the folders, and no modules import each other in a circle."""

import ast
import graphlib
import itertools

from support import ROOT

import levytab as lt

PACKAGE = ROOT / "levytab"
BASICS = {"_archive", "_checks", "_errors", "_machine", "_progress", "_version"}
DESCRIPTION = {
    "_process.description",
    "_survey.target",
    "_survey.plane.scene",
}  # what a table or a result records
MAY_USE = {
    "_input": set(),
    "_process": {"_input"},
    "_survey": {"_input", "_process"},
    "_table": {*DESCRIPTION, "_process.kernel", "_process.noise"},
    "_builder": {"_input", "_process", "_survey", "_table", "_solver.langevin"},
    "_loops": {"_input.formula", "_input.region", "_table"},
    "_results": {
        *DESCRIPTION,
        "_input.observable",
        "_process.start",
        "_survey.power_law",
        "_table.identity",
    },
    "_kinds": {"_input", "_process", "_survey", "_table", "_loops", "_results"},
    "_runs": {*DESCRIPTION, "_process.start", "_table", "_loops", "_kinds", "_results", "_load"},
    "_sweeps": {"_runs"},
    "_fit": {"_input", "_process", "_results.run"},
    "_plots": {"_input", "_process", "_survey", "_results", "_solver", "_fit.result"},
    "_solver": {"_input", "_process", "_survey", "_results"},
}


def imports():
    """For each module, those that it imports anywhere, also inside functions."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    found = {}
    for module, path in paths.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                full = (f"{node.module}.{alias.name}" for alias in node.names)
                named |= {name if name in paths else node.module for name in full}
        found[module] = named & paths.keys()
    return found


def test_no_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph) > 50


def test_the_order_of_the_folders():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == {*MAY_USE, "_cli"}
    wrong = []
    for module, used in imports().items():
        folder = [*module.split("."), ""][1]
        if folder in MAY_USE or folder in BASICS:
            allowed = {folder, *BASICS, *MAY_USE.get(folder, ())}
            for name in used:
                within = itertools.accumulate(name.split(".")[1:], "{}.{}".format)
                wrong += [] if allowed.intersection(within) else [f"{module} imports {name}"]
    assert wrong == []


def test_the_citation_names_this_version():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {lt.__version__}" in lines
