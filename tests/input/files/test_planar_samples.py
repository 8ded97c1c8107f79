"""Samples on a grid are used as they are; and lattices, with their cells and their tilts."""

import functools
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special, stats
from support import ROOT, SIGMAS, deviation_from_solution, planar

import levytab as lt
from levytab._solver.plane import exits as planar_exits
from levytab._survey.plane import scene

HERE, PI = Path(__file__).parent, math.pi
STORED = ROOT / "tests" / "stored" / "planar-table-2.npz"


@pytest.fixture(autouse=True)
def _quick_marginals(monkeypatch):
    monkeypatch.setattr(scene, "even_points", functools.partial(scene.even_points, 2**16))


def sampled(samples, kind="potential", eps2=math.inf, **options):
    return lt.Process.from_samples(samples, 1, 0.05, eps2, kind=kind, dim=2, **options)


def on_a_torus(angle):
    return sampled((angle, angle, -2 * np.cos(angle - 2.5)[:, None] + np.cos(angle)), period=2 * PI)


@functools.cache
def torus():
    process = on_a_torus(np.linspace(-PI, PI, 25))
    return process, lt.build(process)


def table_error(process, low, high, **options):
    """The spread of the table's height about Φ. Both must forbid the same places."""
    table = lt.build(process, **options)._tabulation
    x, y = np.random.default_rng(0).uniform(low, high, (2, 5000))
    true, found = process._surface(x, y), table.height(x + 1j * y)
    np.testing.assert_array_equal(np.isinf(true), np.isinf(found))
    return np.ptp(found[true < np.inf] - true[true < np.inf])


@pytest.mark.parametrize("name", ["cap_10000.dat", "sentinel.dat"])
def test_capped_cells_are_walls(name):
    process = sampled(HERE / name, columns=(0, 1, 2))
    x, y = np.mgrid[-1:1:81j, -1:2:121j]
    phi = process._surface(x, y)
    assert (phi.min(), x.flat[phi.argmin()], y.flat[phi.argmin()]) == pytest.approx((0, 0, 1))
    assert phi[phi < np.inf].max() == pytest.approx(2)
    assert lt.simulate(lt.build(process), (0, 1), [1], 500).positions[..., 1].min() > -0.5001


def test_a_wall_is_judged_after_the_division_by_kt():
    energy = (range(2), range(2), np.array([[0, 200], [0, 200.0]]))
    assert sampled(energy)._surface(0, 1) == np.inf
    assert sampled(energy, kT=10)._surface(0, 1) == 20


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 2), (20, 61), (100, 100)])
def test_a_noisy_histogram_is_its_own_table(shape):
    counts = np.random.default_rng(1).poisson(2, shape)
    axes = (np.linspace(-1, 2, n) for n in shape)
    assert table_error(sampled((*axes, counts), "density"), -1.2, 2.2) < 2e-4


@pytest.mark.slow
def test_an_uneven_grid_is_fitted():
    x = np.sinh(np.linspace(-1.5, 1.5, 12))
    assert table_error(sampled((x, x, x[:, None] ** 2 + x**2)), -2, 2, tol=0.01) < 0.02


@pytest.mark.slow
def test_a_kernel_density_estimate():
    rng = np.random.default_rng(0)
    points = rng.multivariate_normal([0, 1], [[1, 0.8], [0.8, 1]], 300).T
    estimate = stats.gaussian_kde(points, 0.6, rng.random(300))
    phi = pickle.loads(pickle.dumps(lt.Process(estimate, 1, 0.05, dim=2)._surface))
    at = estimate.resample(2000, 0)
    assert np.ptp(phi(*at) + estimate.logpdf(at)) < 0.01
    # And as a free energy on a grid, up to 100 kJ/mol.
    x = np.linspace(-6, 7, 91)
    energy = -2.5 * estimate.logpdf(np.reshape(np.meshgrid(x, x, indexing="ij"), (2, -1)))
    energy = np.minimum(energy - energy.min(), 100).reshape(91, 91)
    assert table_error(sampled((x, x, energy), kT=2.5), -6, 7) < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "angle",
    [np.linspace(-PI, PI, 37).round(4), (np.arange(25) + 0.5) * 2 * PI / 25 - PI],
    ids=["rounded ends", "centres of bins"],
)
def test_a_torus_keeps_its_own_cell(angle):
    process = on_a_torus(angle)
    assert table_error(process, -20, 20) < 2e-4
    run = lt.simulate(lt.build(process), "stationary", [0, 5], 10_000)
    for start in run.positions[:, 0], run.wrapped().positions:
        assert -PI <= start.min() < -3.1 < 3.1 < start.max() <= PI
    assert lt.plot.density(run, Figure().add_subplot()).get_xlim() == pytest.approx((-PI, PI))
    cosine = np.cos(run.positions[:, 1, 0] - 2.5)
    assert cosine.mean() == pytest.approx(special.i1(2) / special.i0(2), abs=0.02)


@pytest.mark.slow
def test_a_region_on_a_torus_of_samples_is_read_in_their_cell(monkeypatch):
    monkeypatch.setattr(planar_exits, "_POINTS", 50_000)
    process, table = torus()
    region = "x > 1 or x < -2.5"
    exits = lt.first_passage(table, "stationary", region, 1e3, 20_000)
    x = (exits.positions[:, 0] + PI) % (2 * PI) - PI
    assert -2.5001 < x.min() < x.max() < 1.0001
    drawn = lt.plot.exits(exits, Figure().add_subplot()).lines[0].get_xydata()
    assert abs(drawn).max() <= PI < abs(exits.positions).max()
    exact = lt.solve_exits(process, "stationary", region)
    assert abs(exits.mean() - exact.mean()) < SIGMAS * exits.error.mean()


@pytest.mark.slow
def test_a_stationary_start_in_a_region_of_a_tilted_lattice():
    table = planar("-x / 2 + y^2", 1, 0.05, 1, period=(1, None))._tabulation
    z = table.stationary(lambda z: abs(z.real + 1) < 2.3).draw(np.random.default_rng(0), 5000)
    assert stats.kstest(1.3 - z.real, stats.truncexpon(2.3, scale=2).cdf).pvalue > 1e-5
    assert table.stationary(lambda z: z.real < 0) is None
    assert table.stationary(None) is None


@pytest.mark.slow
def test_a_tilt_drives_the_walkers_as_the_solver_says():
    process = lt.Process("cos(2pi x) / 2 - x + y^2", 1.2, 0.05, period=(1, None), dim=2)
    run = lt.simulate(lt.build(process), (3.5, 0), [1], 40_000)
    exact = lt.solve(process, (3.5, 0), [1], refine=0.5)
    assert exact.mean()[0, 0] > 3.7
    assert deviation_from_solution(run.marginal("x"), exact.marginal("x")) < SIGMAS


def tilted_samples():
    x, y = np.linspace(-PI, PI, 7), np.arange(3.0)
    return sampled((x, y, (np.cos(x) - 0.3 * x)[:, None] + y), eps2=1, period=(2 * PI, None))


def test_the_second_planar_format():
    """Its file is never regenerated."""
    stored, (x, y) = lt.load(STORED), np.random.default_rng(0).uniform(0, 2, (2, 99))
    table = stored._tabulation
    assert table.tilt == pytest.approx([-0.3, 0])
    height = table.height(9 * x + 1j * y)
    assert np.ptp(height - tilted_samples()._surface(9 * x, y)) < 1e-4
    assert "every sample" in repr(stored)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("counts", lambda a: -a),
        ("shift", lambda a: a + 20),
        ("first", lambda a: a + 8),
        ("period", lambda a: a * 3),
        ("scale", lambda a: a * 0),
        ("tilt", lambda a: a[::-1]),
        ("nodes_0", lambda a: a + np.uint32(1 << 10)),
        ("leaves", lambda a: a[:-1]),
        ("leaves", lambda a: -a),
    ],
)
def test_a_damaged_table_is_refused(name, change, tmp_path):
    with np.load(STORED) as stored:
        np.savez(tmp_path / "table.npz", **{**stored, name: change(stored[name])})
    with pytest.raises(ValueError, match="damaged"):
        lt.load(tmp_path / "table.npz")
