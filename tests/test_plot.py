import numpy as np
import pytest
from matplotlib.figure import Figure
from support import SIGMAS, stored

import levytab as lt


@pytest.fixture(scope="module")
def results():
    times = [0, 0.5, 2]
    exact = lt.solve(lt.Process("gaussian", 1), 0, times, refine=0.3)
    return lt.simulate(stored("gaussian", 1), 0, times, 2000), exact


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("density", lambda r, x: r.density(x, x[1] - x[0] if isinstance(r, lt.Run) else None)[1]),
        ("cdf", lambda r, x: r.cdf(x)[1]),
        ("moment", lambda r, x: r.moment(2)),
        ("half_width", lambda r, x: r.half_width()),
    ],
)
def test_curves_show_the_statistics(results, name, read):
    run, exact = results
    ax = Figure().add_subplot()
    assert getattr(lt.plot, name)(run, ax=ax, exact=exact) is ax
    black = next(line for line in ax.lines if line.get_color() == "black")
    for line, result in ((ax.lines[0], run), (black, exact)):
        np.testing.assert_allclose(line.get_ydata(), read(result, line.get_xdata()), atol=1e-9)
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert legend(ax).count("master equation") == 1
    assert legend(ax)[0].startswith("simulation")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize("name", ["density", "cdf"])
def test_a_solved_curve_is_smooth_over_coarse_bins(results, name):
    (run, exact), ax = results, Figure().add_subplot()
    getattr(lt.plot, name)(run, ax, times=[2], x=np.linspace(-2, 2, 5), exact=exact)
    (black,) = (line for line in ax.lines if line.get_color() == "black")
    between = np.linspace(-1.9, 1.9, 77)
    drawn = np.interp(between, *black.get_data())
    np.testing.assert_allclose(drawn, getattr(exact, name)(between)[2], atol=1e-4)


def test_only_a_simulation_is_called_one(results):
    run, exact = results
    exits = lt.first_passage(stored("gaussian", 1), 0, (-0.5, 0.5), 5, 200)
    for plot in lt.plot.survival, lt.plot.overshoot:
        assert legend(plot(exits, Figure().add_subplot()))[0].startswith("simulation")
    assert "simulation" not in "".join(legend(lt.plot.cdf(exact, Figure().add_subplot())))
    assert legend(lt.plot.moment(run, 2, Figure().add_subplot(), label="mine")) == ["mine"]


def test_paths_are_steps_up_to_the_end():
    (line,) = lt.plot.paths(
        lt.sample_paths(stored("gaussian", 0.5), 0, 2), Figure().add_subplot()
    ).lines
    assert (line.get_drawstyle(), line.get_xdata()[-1]) == ("steps-post", 2)


def test_a_time_that_was_not_simulated(results):
    with pytest.raises(ValueError, match="t=1 is not one of"):
        lt.plot.density(results[0], Figure().add_subplot(), times=[1])


@pytest.fixture(scope="module")
def on_a_ring():
    """By the last time the walkers have drifted out of their period."""
    model, times = lt.Langevin.from_force("3 - sin(x)", 1.5, 0.3, period=2 * np.pi), [1, 3]
    return lt.simulate(lt.build(model, 0.01), 1, times, 4000), lt.solve(model, 1, times)


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("name", ["density", "cdf", "moment", "half_width"])
def test_a_wrapped_law_is_drawn_over_a_wrapped_run(on_a_ring, name, wrapped):
    (run, exact), ax = on_a_ring, Figure().add_subplot()
    assert np.median(run.positions[:, -1]) > run.period
    getattr(lt.plot, name)(run.wrapped() if wrapped else run, ax=ax, exact=exact)
    black = [line.get_data() for line in ax.lines if line.get_color() == "black"]
    for band, line, curve in zip(ax.collections, ax.lines, black, strict=False):
        x, edges = line.get_xdata(), band.get_paths()[0].vertices[:, 1]
        in_bin = np.linspace(-0.495, 0.495, 100) * (x[1] - x[0]) * (name == "density")
        solved = np.interp(x[:, None] + in_bin, *curve).mean(axis=1)
        low, high = edges[1 : x.size + 1], edges[-2 : -x.size - 2 : -1]
        errors = (solved - (low + high) / 2) / ((high - low) / (2 * 1.96))
        assert np.abs(errors).max() < SIGMAS
    assert len(black) == len(ax.collections) > 0
    assert "period" in ax.get_xlabel() + ax.get_ylabel()
    ax.figure.draw_without_rendering()


def test_a_wrapped_law_alone_is_labelled_and_a_run_alone_is_not_wrapped(on_a_ring):
    run, exact = on_a_ring
    assert "period" in lt.plot.moment(exact, 1, Figure().add_subplot()).get_ylabel()
    ax = lt.plot.cdf(run, Figure().add_subplot())
    assert "period" not in ax.get_xlabel()
    assert ax.lines[0].get_xdata().max() > 1.5 * run.period


def test_what_cannot_be_wrapped_alike_is_refused(on_a_ring):
    summary = lt.accumulate(lt.build(lt.Langevin.from_force("1", 2, period=1), 0.01), 0, [1], 50)
    with pytest.raises(ValueError, match="exact is the law of x mod period"):
        lt.plot.moment(summary, 1, Figure().add_subplot(), exact=on_a_ring[1])


def test_the_law_of_a_process_on_a_lattice_is_not_wrapped():
    process = lt.Process("cos(2pi x)", 1, 0.05, 1, period=1)
    run = lt.simulate(lt.build(process, 0.03), 0.5, [1], 1000)
    exact = lt.solve(process, 0.5, [1], refine=0.5)
    ax = lt.plot.moment(run, 2, Figure().add_subplot(), exact=exact)
    assert (ax.lines[0].get_ydata(), "period" in ax.get_ylabel()) == (run.moment(2), False)
    with pytest.raises(ValueError, match=r"not run\.wrapped"):
        lt.plot.moment(run.wrapped(), 2, Figure().add_subplot(), exact=exact)
