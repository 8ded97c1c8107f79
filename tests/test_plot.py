import numpy as np
import pytest
from matplotlib.figure import Figure
from support import stored

import levytab as lt


@pytest.fixture(scope="module")
def results():
    times = [0, 0.5, 2]
    exact = lt.solve(lt.Process("gaussian", 1), 0, times, refine=0.3)
    return lt.simulate(stored("gaussian", 1), 0, times, 2000), exact


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("density", lambda r, x: r.density(x, x[1] - x[0])[1]),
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
    assert [text.get_text() for text in ax.get_legend().texts].count("master equation") == 1


def test_paths_are_steps_up_to_the_end():
    (line,) = lt.plot.paths(
        lt.sample_paths(stored("gaussian", 0.5), 0, 2), Figure().add_subplot()
    ).lines
    assert (line.get_drawstyle(), line.get_xdata()[-1]) == ("steps-post", 2)


def test_a_time_that_was_not_simulated(results):
    with pytest.raises(ValueError, match="t=1 is not one of"):
        lt.plot.density(results[0], Figure().add_subplot(), times=[1])
