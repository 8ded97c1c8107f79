"""A long run says how long, and what would shorten it. The clock is made up."""

import numpy as np
import pytest
from support import stored

import levytab as lt
from levytab import _progress
from levytab._kinds.of import kind_of
from levytab._runs import forecast
from levytab._runs.forecast import Forecast
from levytab._runs.job import Job


def said(caplog, table, whole, times=(400,), show=None, engines="numba", compiling=100):
    """In the first ten seconds of a run that takes `whole`."""
    job = Job(0, 10**5, np.array(times, float))
    own = Forecast(kind_of(table), job, show)
    for t in np.arange(0.25, 10, 0.25):
        own.note(compiling + t, lambda t=t: job.blocks * t / whole, engines)
    return caplog.messages


def test_it_gives_the_time_once_and_the_option(caplog):
    (message,) = said(caplog, stored("gaussian", 1.5), 3 * 3600)
    assert "about 3 hours. To shorten it, build with coarsen='auto'" in message


@pytest.mark.parametrize(("whole", "show"), [(55, None), (1e4, False)])
def test_a_short_or_a_quiet_run_says_nothing(caplog, whole, show):
    assert said(caplog, stored("gaussian", 1.5), whole, show=show) == []


def test_the_remedies_fit_the_table_and_the_question(caplog):
    table = lt.build(lt.Langevin("x^2/2", 1.5))
    (message,) = said(caplog, table, 600, 1e-3 * np.arange(1, 9), engines="jax")
    for remedy in "10 minutes", "observe less often", "tol above 0.001", "engine='numba'":
        assert remedy in message
    assert "coarsen" not in message


def test_a_real_run_is_watched(caplog, monkeypatch):
    monkeypatch.setattr(forecast, "_WATCHED", 0)
    monkeypatch.setattr(_progress, "LONG", 0)
    lt.simulate(stored("gaussian", 1.5), 0.0, [1e-3], 40_000)
    assert sum("this run will take" in message for message in caplog.messages) == 1


@pytest.mark.slow
@pytest.mark.parametrize("show", [None, False])
def test_a_build_of_many_tables_is_announced(show, monkeypatch, caplog):
    monkeypatch.setattr(_progress, "LONG", 0)
    lt.build(lt.Process("x^2 - 0.1 x cos(t)", 1, 0.1, cycle="2pi"), tol=0.05, progress=show)
    assert caplog.text.count("give a tol above 0.05") == (show is None)
