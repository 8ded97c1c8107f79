import os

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
    parser.addoption("--half", type=int, choices=(0, 1), help="run this half of the slow tests")


def pytest_collection_modifyitems(config, items):
    """CI shares the slow tests out between two Pythons, and runs the rest on both."""
    half = config.getoption("--half")
    if half is not None:
        dropped = [item for item in items if item.get_closest_marker("slow")][1 - half :: 2]
        config.hook.pytest_deselected(items=dropped)
        items[:] = [item for item in items if item not in dropped]
