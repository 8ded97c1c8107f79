"""A planar table goes through the same runs, results, files, plots and commands."""

import math
import multiprocessing
import re
import shlex
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, SIGMAS, planar

import levytab as lt
from levytab._cli.main import main
from levytab._runs import schedule, workers

STORED = ROOT / "tests" / "stored"


def well():
    return planar("x^2 + y^2 + x y", 1, 0.05, 1)


def ensemble(**options):
    return lt.simulate(well(), (1, -0.5), [0.5, 8], 12_000, 3, **options)


def test_threads_checkpoints_and_extending_change_no_bit(tmp_path, monkeypatch):
    expected = ensemble().positions
    assert expected.shape == (12_000, 2, 2)
    monkeypatch.setattr(workers, "_LOCAL_SECONDS", 0.0)
    collect, calls = schedule._Schedule.collect, iter(range(10**6))

    def interrupted(self, *arguments):
        collect(self, *arguments)
        if next(calls) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(schedule._Schedule, "collect", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ensemble(checkpoint=tmp_path / "state.npz")
    with ThreadPoolExecutor(1) as one:
        resumed = ensemble(checkpoint=tmp_path / "state.npz", executor=one)
    np.testing.assert_array_equal(resumed.positions, expected)
    first = lt.simulate(well(), (1, -0.5), [0.5], 12_000, 3)
    np.testing.assert_array_equal(lt.extend(well(), first, [8]).positions, expected)


@pytest.mark.slow
def test_other_processes_give_the_same_bits():
    request = well(), "stationary", "x < 1 and |y| < 1", 3, 600, 0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        np.testing.assert_array_equal(
            lt.first_passage(*request, pool).times, lt.first_passage(*request).times
        )


def test_a_summary_has_the_statistics_of_the_run():
    run, edges = ensemble(), np.linspace(-2, 2, 9)
    summary = lt.accumulate(
        well(),
        (1, -0.5),
        run.times,
        run.paths,
        3,
        bins=(edges, edges[2:]),
        functions={"r": np.hypot},
    )
    centres = (edges[1:] + edges[:-1]) / 2
    for kept, whole in (summary, run), (summary.error, run.error):
        np.testing.assert_allclose(kept.mean(), whole.mean())
        np.testing.assert_allclose(kept.covariance(), whole.covariance())
        np.testing.assert_allclose(kept.density(), whole.density((centres, centres[2:])))
        np.testing.assert_allclose(kept.cdf()[:, 4, 3], whole.cdf([(0, 0.5)])[:, 0])
    np.testing.assert_allclose(summary.mean("r"), run.marginal("r").moment(1))
    np.testing.assert_allclose(summary.marginal("y").cdf(), run.marginal("y").cdf(edges[2:]))
    stationary = np.linalg.inv([[2, 1], [1, 2]])
    late = lt.simulate(well(), "stationary", [0, 1, 2], 12_000)
    assert (abs(late.covariance() - stationary) < SIGMAS * late.error.covariance()).all()
    both = sum(late.marginal(axis).time_averaged_msd(1) for axis in "xy")
    assert late.time_averaged_msd(1) == pytest.approx(both)


@pytest.mark.slow
def test_whole_paths_and_advance_have_the_law_of_the_ensemble():
    run = ensemble()
    ends = np.array([x[-1] for _, x in lt.sample_paths(well(), (1, -0.5), 0.5, 2000)])
    step = jax.jit(jax.vmap(lambda key, x: lt.advance(well(), key, x, 0.5)))
    starts = jnp.tile(jnp.array([1, -0.5]), (2, 1000, 1)).at[0, 0].set(99)
    moved = np.array(step(jax.random.split(jax.random.key(0)), starts)).reshape(-1, 2)
    assert np.isnan(moved[0]).all()
    for x in ends, moved[1:]:
        error = np.hypot(x.std(axis=0) / math.sqrt(len(x)), run.error.mean()[0])
        assert (abs(x.mean(axis=0) - run.mean()[0]) < SIGMAS * error).all()


@pytest.mark.slow
def test_a_walker_that_leaves_the_table_is_noticed():
    table = planar("-x + y^2", 1, 0.05, 1, domain=((-3, 3), (-6, 6)))
    with pytest.raises(ValueError, match="outside the table's domain"):
        lt.simulate(table, (0, 0), [50], 300)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.simulate(well(), 0, [1], 5), r"point \(x, y\)"),
        (lambda: lt.simulate(well(), (0, 50), [1], 5), "outside the table's domain"),
        (lambda: lt.first_passage(well(), (0, 0), (-1, 1), 1, 5), "not a condition"),
        (lambda: lt.first_passage(well(), (2, 0), "x < 1", 1, 5), "not inside the region"),
        (lambda: well().rates(0), "only on the line"),
        (lambda: lt.simulate(well(), (0, 0), [0], 5).quantile(0.5), "marginal"),
        (lambda: lt.simulate(well(), (0, 0), [0], 5).half_width(), "marginal"),
        (lambda: lt.simulate(well(), (0, 0), [0], 5).marginal("z"), "choose 'x'"),
        (lambda: lt.load(STORED / "run-2.npz").covariance(), "only in the plane"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_first_planar_files(tmp_path):
    """They are never regenerated."""
    table, run, exits, paths, summary = (
        lt.load(STORED / f"planar-{name}.npz")
        for name in ("table-1", "run-2", "exits-2", "paths-2", "summary-2")
    )
    assert (table.dim, table.period, table.coarsen) == (2, (1, None), 0.1)
    np.testing.assert_allclose(summary.covariance(), run.covariance())
    assert run.to_xarray().position.sel(axis="y").shape == (300, 2)
    assert exits.to_xarray().attrs["interval"] == "|x| < 1"
    np.testing.assert_array_equal(exits.exited, abs(exits.positions[:, 0]) >= 1)
    assert [x[0].tolist() for _, x in paths] == [[0.5, 0]] * 2
    state = shutil.copy(STORED / "planar-checkpoint-2.npz", tmp_path)
    rebuilt = lt.build(lt.Process(table.label, 1, 0, 1, period=(1, None), dim=2), 0.01, coarsen=0.1)
    for own in table, rebuilt:
        resumed = lt.simulate(own, (0.5, 0), [0.5, 1], 300, 7, checkpoint=state)
        np.testing.assert_array_equal(resumed.positions[:150], run.positions[:150])
        assert lt.extend(own, run, [9]).marginal("y").distance()[-1] < 0.12


@pytest.mark.slow
def test_pictures():
    run, ax = ensemble(), Figure().add_subplot()
    image = lt.plot.density(run, ax).collections[0]
    corners = image.get_coordinates()
    assert image.get_array().sum() * np.prod(corners[1, 1] - corners[0, 0]) == pytest.approx(
        1, abs=0.01
    )
    assert ax.get_legend().texts[0].get_text() == r"contours of $\rho_*$"
    exits = lt.first_passage(well(), (0, 0), "x^2 + y^2 < 1", 99, 200)
    drawn = lt.plot.exits(exits, Figure().add_subplot()).lines[0].get_xydata()
    np.testing.assert_array_equal(drawn, exits.positions)
    paths = lt.sample_paths(well(), (0, 0), 1, 13)
    np.testing.assert_array_equal(
        lt.plot.paths(paths, Figure().add_subplot()).lines[0].get_xydata(), paths[0][1]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("simulate --x0 -1 0.5 'x^2+y^2' --eps1 0.05 --plot p.png", r"x:\n.*mean(.|\n)*y:\n"),
        (
            "simulate 'cos(x)+(y-30)^2' --period 2pi none --eps1 0.05 --accumulate",
            "period in x=6.28",
        ),
        ("escape free --no-cut-offs --x0 0,0 --region 'x^2+y^2<1' --t-max 9", r"time: 0\.6[2-5]"),
        ("solve gaussian --x0 1 0 --plot p.png", "points"),
        ("show '-x+y^2' --domain -1 1 -2 2 --plot p.png", r"deepest at \(1, "),
    ],
)
def test_commands(line, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*shlex.split(line), "--dim", "2", "--mu", "1"]) == 0
    assert re.search(expected, capsys.readouterr().out)
