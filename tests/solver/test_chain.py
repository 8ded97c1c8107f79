"""A walk between neighbours, whose exact answers are sums of positive terms."""

import numpy as np
import pytest
import scipy.sparse

from levytab._solver.backward import Backward
from levytab._solver.chain import Chain, homes_in

X = np.linspace(0, 3, 241)
# Three wells, with barriers of 40 between them, and rates that span 40 e-folds besides.
HEIGHT = 20 * np.cos(2 * np.pi * X) + X
WEIGHT = np.exp(-HEIGHT)
FLOW = np.sqrt(WEIGHT[1:] * WEIGHT[:-1]) * np.exp(40 * X[1:] / 3)  # between neighbours
SINK = WEIGHT[0]  # the flow out of the first state

each_form = pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])


def walk(form, sink=SINK):
    among = (np.diag(FLOW, 1) + np.diag(FLOW, -1)) / WEIGHT[:, None]
    return Chain(form(among), (X == 0) * sink / WEIGHT, homes_in(HEIGHT))


def test_the_homes_are_the_bottoms_of_the_wells():
    np.testing.assert_array_equal(X[homes_in(HEIGHT)], [0.5, 1.5, 2.5])
    np.testing.assert_array_equal(homes_in(np.array([0, 1, np.inf, 3, 2, np.nan])), [0, 4])
    assert homes_in(np.zeros(9)).size == 1


@each_form
def test_mean_exit_times_and_the_time_spent_in_each_state(form):
    resistance, inverse = 1 / np.append(SINK, FLOW), walk(form).resolvent(0)
    mean = np.cumsum(np.cumsum(WEIGHT[::-1])[::-1] * resistance)
    np.testing.assert_allclose(inverse.backward(np.ones(X.size)), mean, rtol=1e-10)
    start = 150
    spent = WEIGHT * np.cumsum(resistance)[np.minimum(np.arange(X.size), start)]
    np.testing.assert_allclose(inverse.forward(np.eye(X.size)[start]), spent, rtol=1e-10)


@each_form
def test_a_closed_chain_reaches_its_stationary_law(form):
    law = walk(form, sink=0).resolvent(1e-40).forward(1e-40 * np.eye(X.size)[200])
    np.testing.assert_allclose(law, WEIGHT / WEIGHT.sum(), rtol=1e-10)


@each_form
def test_forward_is_the_transpose_of_backward(form):
    resolvent, every = walk(form).resolvent(1e-12), np.eye(X.size)
    np.testing.assert_allclose(resolvent.forward(every).T, resolvent.backward(every), rtol=1e-9)


def test_no_way_out_gives_no_number():
    assert np.isnan(walk(np.asarray, sink=0).resolvent(0).backward(np.ones(X.size))).all()


def test_the_survival_over_a_high_barrier_is_exponential():
    equation = Backward(walk(scipy.sparse.csr_array), np.eye(X.size)[[40]], np.zeros(X.size))
    (mean,), t = equation.mean, np.array([0.1, 1, 3])
    np.testing.assert_allclose(equation.survival(mean * t)[0], np.exp(-t), rtol=1e-4)
    assert equation.decay_rate * mean == pytest.approx(1, rel=1e-4)
