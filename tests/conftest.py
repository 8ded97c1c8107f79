import itertools
import os
import tempfile

from hypothesis import HealthCheck, settings

# Tests run in parallel processes, whose BLAS threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--half", type=int, choices=(0, 1), help="run this half of the tests")


def pytest_configure(config):
    """Notebooks and other subprocesses find the loops that have been compiled already."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"


def pytest_collection_modifyitems(config, items):
    """CI deals the tests out in turn to two Pythons, unless a test names its half."""
    half = config.getoption("--half")
    if half is not None:
        marks = [item.get_closest_marker("half") for item in items]
        ours = [(mark.args[0] if mark else i % 2) == half for i, mark in enumerate(marks)]
        config.hook.pytest_deselected(
            items=[i for i, own in zip(items, ours, strict=True) if not own]
        )
        items[:] = itertools.compress(items, ours)
