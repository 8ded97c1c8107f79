"""The kernel's vectors compute what NumPy does, and its cache survives other people's machines."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import built, planar, python, table_path

import levytab as lt
from levytab._input import formula
from levytab._loops.numba_engine import kernel, shape

RUN = """
    import sys, levytab as lt
    run = lt.simulate(lt.load(sys.argv[1]), 0, [1], 5)
    print(run.engine, run.positions.sum(), "jax" in sys.modules)
"""

# The engines draw the same words, but may round a product and a sum once or twice. That last bit
# can tip a choice, and the two paths then part. Where only one engine fuses them, 1 path in 2,000
# parts. Among 500, more than 5 would then do so less than once in a million trials.
MOST_PARTED = 5


def started(env, code=RUN):
    return python(code, table_path("gaussian", 0.5), env=env, wait=False)


@pytest.mark.slow
def test_jobs_that_start_at_once_share_a_cache(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    cold = [job.communicate() for job in [started(env) for _ in range(3)]]
    warm = started(env).communicate()
    assert {printed for printed, _ in cold} == {warm[0]}
    assert warm[0].split()[::2] == ["numba", "False"]
    assert any(said.count("compiling") == 1 for _, said in cold)
    assert warm[1] == ""
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert started(env).communicate()[0] == warm[0]


@pytest.mark.slow
def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    env["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserProvidedCacheLocator"
    printed, said = started(env).communicate()
    assert (printed.split()[0], said.count("compiling")) == ("numba", 1)


@pytest.mark.slow
def test_without_numba_the_jax_engine_runs_and_says_so_once():
    code = "\n    import sys; sys.modules['numba'] = None" + RUN + RUN
    printed, said = started({"PYTHONWARNINGS": "always"}, code).communicate()
    assert printed.split()[::3] == ["jax", "jax"]
    assert said.count("Numba cannot be imported") == 1


@pytest.mark.parametrize("cut", [shape.AVX2, shape.AVX512])
def test_a_walker_does_not_feel_its_lane_or_its_neighbours(cut, monkeypatch):
    """Those near an end change lanes. Both shapes run on any CPU."""
    table = built("x^4 - 2x^2", 1.5, 0, np.inf, coarsen="auto", tol=0.01)
    reference = lt.first_passage(table, -1, (-1.5, 0), 100, 500, engine="jax").times
    own = lt.first_passage(table, -1, (-1.5, 0), 100, 500).times
    monkeypatch.setattr(kernel, "_SHAPE", cut._replace(lanes=48))
    np.testing.assert_array_equal(lt.first_passage(table, -1, (-1.5, 0), 100, 500).times, own)
    assert (~np.isclose(own, reference, 1e-5, 0)).sum() <= MOST_PARTED


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "x0"),
    [
        (lambda: built("x^4 - 2x^2", 1.5, 0, np.inf, coarsen="auto", tol=0.01), 0.3),
        (lambda: planar("x^2 + y^2 + x y", 1, 0.05, 1), (0.3, 0)),
        (lambda: lt.build(lt.Langevin("where(|x| < 2, x^4/4, inf)", 1.2)), 0.3),
    ],
)
def test_the_shape_changes_no_bit(table, x0, monkeypatch):
    table, found = table(), []
    for cut in shape.AVX2, shape.AVX512, shape.Shape(8, 24, 5, True), shape.ONE_LANE:
        monkeypatch.setattr(kernel, "_SHAPE", cut)
        found.append(lt.simulate(table, x0, [0.1, 2], 300).positions)
    assert (found == found[0]).all()


@pytest.mark.parametrize(
    ("name", "features", "expected"),
    [
        ("haswell", None, shape.AVX2),
        ("znver5", "+avx2,+avx512f", shape.AVX512),
        ("znver3", "+avx2,-avx512f", shape.AVX2),
        ("apple-m1", "+neon", shape.AVX2),
    ],
)
def test_the_shape_follows_the_cpu_that_numba_compiles_for(name, features, expected, monkeypatch):
    for setting, value in ("CPU_NAME", name), ("CPU_FEATURES", features), ("ENABLE_AVX", 1):
        monkeypatch.setattr(numba.config, setting, value)
    assert shape.of_this_cpu() == expected


SQUARE = "(abs(x) < 0.25 and abs(y) < 0.25)"  # it holds 4 % of the normal draws


def applied(name, count):
    return st.lists(TERMS, min_size=count, max_size=count).map(lambda a: f"{name}({', '.join(a)})")


TERMS = st.deferred(
    lambda: st.one_of(
        st.sampled_from(["x", "y", "0.7", "(x - y)", "-y", "x^2", "y^3", "2^x"]),
        st.tuples(TERMS, st.sampled_from([*formula._OPERATORS]), TERMS).map(
            lambda parts: "({} {} {})".format(*parts)
        ),
        *(applied(name, count) for name, (_, count) in formula._FUNCTIONS.items()),
    )
)


def leaves_where_numpy_says(condition, paths=100):
    """The region is the condition and a square, so that there are starts whatever it says.

    Returns whether the condition has both held and failed where paths ended outside the square.
    """
    region = f"{condition} or {SQUARE}"
    table, inside = planar("x^2 + y^2 + x y", 1, 0.05, 1), formula.parse(region, ("x", "y"))
    starts = np.random.default_rng(0).normal(size=(2, 4000))
    with np.errstate(all="ignore"):
        starts = starts.T[inside(*starts) > 0][:paths]
        exits = lt.first_passage(table, starts, region, 0.5, paths)
        np.testing.assert_array_equal(exits.exited, ~(inside(*exits.positions.T) > 0))
    decided = exits.exited[formula.parse(SQUARE, ("x", "y"))(*exits.positions.T) == 0]
    assert decided.size > paths / 2
    return 0 < decided.mean() < 1


@pytest.mark.parametrize("name", formula._FUNCTIONS)
def test_each_function_in_a_region(name, monkeypatch):
    leaves_where_numpy_says("x < 1")
    monkeypatch.delattr(kernel, "_compiled")  # a new region compiles nothing
    call = f"{name}({', '.join(['x + 0.1', 'y', '0.4'][: formula._FUNCTIONS[name][1]])})"
    mixed = [leaves_where_numpy_says(f"{call} < {level}") for level in (0.5, 1.2)]
    assert any(mixed)


@pytest.mark.slow
@settings(max_examples=150)
@given(TERMS.filter(lambda text: len(text) < 200))
def test_random_regions(term):
    leaves_where_numpy_says(f"{term} + 0.1234 x < 0.5678")
