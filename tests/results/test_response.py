"""Harmonics that the times do not resolve."""

import numpy as np
import pytest

import levytab as lt
from levytab._process.description import Description
from levytab._results import response

CYCLE = Description.of(lt.Langevin("x^2 - x cos(2pi t)", 2, cycle=1), None, np.inf)
RATE = 40  # at which the mean follows a square wave, in a cycle
EXACT = 4j / np.pi / (1 - 2j * np.pi / RATE)


def fitted(phases, mean):
    t = np.linspace(0, 4, 4 * phases + 1)
    paths = mean(t) + 0.1 * np.random.default_rng(0).standard_normal((1000, t.size))
    return response.of_paths(CYCLE, t, paths, None)


def square(t):
    sign = np.where(t % 1 < 0.5, 1, -1)
    return sign * (1 - 2 * np.exp(-RATE * (t % 0.5)) / (1 + np.exp(-RATE / 2)))


@pytest.mark.parametrize("phases", [8, 9, 32])
def test_the_error_covers_the_harmonics_of_a_square_wave(phases):
    with pytest.warns(UserWarning, match="more phases"):
        size, phase = fitted(phases, square)
    assert abs(size[0] - abs(EXACT)) < size[1] < 6 / phases
    assert abs(phase[0] - np.angle(EXACT)) < phase[1]


def test_more_phases_are_a_remedy():
    _, phase = fitted(512, square)
    assert abs(phase[0] - np.angle(EXACT)) < 3 * phase[1] < 5e-3


def test_a_cosine_keeps_its_error():
    size, _ = fitted(8, lambda t: np.cos(2 * np.pi * t))
    assert size[1] == pytest.approx(0.1 * np.sqrt(2 / 25 / 1000), rel=0.2)
