import dataclasses
import warnings

import numpy as np
import pytest
from scipy import stats
from support import SIGMAS, built, stored

import levytab as lt
from levytab._results.half_width import half_width

STATISTICS = {
    "mean": lambda r: r.moment(1),
    "second moment": lambda r: r.moment(2),
    "fractional moment": lambda r: r.moment(0.5, absolute=True),
    "cdf": lambda r: r.cdf([-0.5, 0.9]),
    "density": lambda r: r.density([0.0, 0.8], width=0.2),
    "quantile": lambda r: r.quantile([0.1, 0.5]),
    "half-width": lambda r: r.half_width(),
    "distance": lambda r: r.distance(),
}


@pytest.mark.slow
def test_intervals_cover_the_solver_95_times_in_100():
    process, times, seeds = lt.Process("gaussian", 1, eps1=0.01), [0.4, 1.5], 300
    table, exact = lt.build(process), lt.solve(process, 0.5, times)
    runs = [lt.simulate(table, 0.5, times, 8000, seed) for seed in range(seeds)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "the highest peak")
        for run in runs:
            run.half_width()
    assert len(caught) <= 2  # about one run in a thousand has a chance cluster that looks like one
    warnings.filterwarnings("ignore", "the highest peak")
    for name, read in STATISTICS.items():
        covered = np.mean([abs(read(r) - read(exact)) < 1.96 * read(r.error) for r in runs])
        assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / seeds), name


@pytest.mark.parametrize(
    ("law", "expected"), [(stats.cauchy(3, 2), 2), (stats.norm(-1e6, 1e-3), 1.17741e-3)]
)
def test_half_width_of_known_laws(law, expected):
    value, error = half_width(law.rvs(100_000, random_state=0))
    assert abs(value - expected) < SIGMAS * error
    assert error < 0.02 * expected


def test_half_width_leaves_out_walkers_at_their_start():
    moved = stats.norm.rvs(size=5000, random_state=0)
    assert half_width(np.append(moved, np.zeros(3000))) == half_width(moved)
    assert half_width(np.zeros(100)) == (0, 0)


def test_moments_that_do_not_exist_warn():
    cauchy, quadratic = (
        lt.simulate(stored(name, 1), 0, [0.1], 100) for name in ("cauchy", "quadratic-cauchy")
    )
    with pytest.warns(UserWarning, match="moment 2 does not exist") as caught:
        cauchy.moment(2)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="infinite variance"):
        quadratic.moment(2)
    with pytest.warns(UserWarning, match="moment 2 does not exist"):
        lt.simulate(built("free", 1.5, eps2=np.inf), 0, [0.01], 100).moment(2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        quadratic.moment(1)


def test_path_statistics_of_a_known_chain():
    rng, r = np.random.default_rng(0), 0.8
    x = rng.normal(size=(20_000, 11))
    for k in range(1, 11):
        x[:, k] = r * x[:, k - 1] + np.sqrt(1 - r**2) * x[:, k]
    run = dataclasses.replace(
        lt.simulate(stored("gaussian", 1), 0, np.arange(11) / 10, 1), positions=x
    )
    expected = r ** abs(np.arange(11) - 2.0)
    assert (
        abs(run.autocorrelation(0.2) - expected) <= SIGMAS * run.error.autocorrelation(0.2) + 1e-12
    ).all()
    np.testing.assert_allclose(
        run.error.autocorrelation(0.2), (1 - expected**2) / np.sqrt(20_000), 0.05, 1e-9
    )
    lags = [0.1, 0.5]
    msd, error = run.time_averaged_msd(lags), run.error.time_averaged_msd(lags)
    assert (abs(msd - 2 * (1 - r ** np.array([1, 5]))) < SIGMAS * error).all()
    assert run.time_averaged_msd_by_path(lags).shape == (20_000, 2)


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda r: r.moment(0.5), "absolute=True"),
        (lambda r: r.quantile(1), "0 < p < 1"),
        (lambda r: r.cdf([[0]]), "flat list"),
        (lambda r: r.density(0), "give width"),
        (lambda r: r.autocorrelation(), "at one point"),
        (lambda r: r.autocorrelation(0.7), "not one of the run's times"),
        (lambda r: r.time_averaged_msd(1), "evenly spaced"),
        (lambda r: r.distance(), "no stationary law"),
    ],
)
def test_refusals(read, message):
    with pytest.raises(ValueError, match=message):
        read(lt.simulate(built("free", 1), 0, [0, 1, 3], 100))


def test_results_describe_save_and_label_themselves(tmp_path):
    table = built("gaussian", 1.5, coarsen=0.05)
    run, exits = (
        lt.simulate(table, 0, [1, 2], 60, 2**100),
        lt.first_passage(table, 0, (-1, 1), 1, 60),
    )
    others = lt.sample_paths(table, 0, 1, 2), lt.accumulate(table, 0, [1], 60, bins=[0, 1])
    for result in (table, run, exits, *others):
        result.save(tmp_path / "file.npz")
        again = lt.load(tmp_path / "file.npz")
        assert (again.coarsen, repr(again)) == (0.05, repr(result))
        assert "jumps below 0.05" in again._repr_html_()
        for name, value in vars(result).items():
            if isinstance(value, np.ndarray) and name in vars(again):
                np.testing.assert_array_equal(vars(again)[name], value)
    np.testing.assert_array_equal(run.to_xarray().position.sel(time=2), run.positions[:, 1])
    assert exits.to_xarray().attrs["coarsen"] == 0.05
    solved = lt.solve(lt.Process("gaussian", 1), 0, [1], refine=0.3).to_xarray()
    assert float(solved.density.integrate("x")[0]) == pytest.approx(1, abs=1e-3)


def test_the_error_of_a_half_width_at_a_wall_includes_its_bias():
    value, error = half_width(stats.expon.rvs(size=300_000, random_state=0))
    assert abs(value - np.log(2) / 2) < 2 * error < 0.1


def test_one_path_has_no_error():
    error = lt.simulate(stored("gaussian", 1), 0, [1], 1).error
    assert np.isnan(
        [*error.moment(1), *error.cdf(0)[0], *error.quantile(0.5)[0], *error.half_width()]
    ).all()
