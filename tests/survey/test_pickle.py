"""A potential can be sent to another process wherever the user's own function can."""

import pickle

import numpy as np
import pytest
from scipy import stats

from levytab._input import potentials

X = np.linspace(0, 1, 9)


@pytest.mark.parametrize(
    "phi",
    [
        *map(potentials.from_anything, potentials.NAMED),
        potentials.from_anything("cauchy").over(2.5),
        potentials.from_anything(stats.gamma(2)).quick(None),
        potentials.from_samples(X, X**2, "potential", None, "line"),
        potentials.from_samples(X, 2 + np.cos(6 * X), "density", 1, "ring"),
    ],
    ids=lambda phi: phi.label,
)
def test_a_potential_survives_pickling(phi):
    x = np.linspace(-3, 3, 50)
    before = phi(x)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(phi))(x), before)
