"""Samples with a period keep their tilt, or say why they cannot."""

import re

import numpy as np
import pytest

import levytab as lt

TURN = 2 * np.pi
TILT = -0.3 * TURN


def washboard(x):
    return np.sin(x) - 0.3 * x


def ring(x, values, kind="potential", period=TURN):
    return lt.Process.from_samples((x, values), 1.5, kind=kind, period=period)


def tilt(process):
    return process._phi(1 + process.period) - process._phi(1)


@pytest.mark.parametrize("period", [6.283, 6.2832, 6.28319, 6.283185])
def test_a_rounded_period_keeps_the_tilt(period):
    x = np.linspace(0, TURN, 101)
    assert tilt(ring(x.round(6), washboard(x), period=period)) == pytest.approx(TILT)


@pytest.mark.parametrize(
    "x",
    [
        np.linspace(0, 6.28, 101),
        np.arange(0, TURN, 0.01),
        np.arange(100) * TURN / 100,
        (np.arange(24) + 0.5) * TURN / 24,
    ],
)
def test_a_tilt_without_the_end_point_is_a_question(x):
    assert tilt(ring(x, np.sin(x))) == pytest.approx(0, abs=1e-12)
    with pytest.warns(UserWarning, match="has no tilt") as caught:
        ring(x, washboard(x))
    advice = r"at x=(\S+): .* about (\S+), .* first value, (\S+)$"
    end, own, first = map(float, re.search(advice, str(caught[0].message)).groups())
    for value, right in (own, TILT), (first, 0):
        mended = ring(np.append(x, end), np.append(washboard(x), value))
        assert tilt(mended) == pytest.approx(right, rel=1e-3, abs=1e-9)


def test_a_tilted_surface_without_its_end_is_a_question():
    x, y = np.linspace(-1, 1, 5), np.arange(30) * TURN / 30
    how = {"kind": "potential", "dim": 2, "period": (None, TURN)}
    lt.Process.from_samples((x, y, x[:, None] ** 2 + np.sin(y)), 1, **how)
    with pytest.warns(UserWarning, match="add samples at y=6.28318530718"):
        lt.Process.from_samples((x, y, x[:, None] ** 2 + washboard(y)), 1, **how)


def test_noise_corners_and_rounding_are_no_tilt():
    for rng in map(np.random.default_rng, range(60)):
        count = rng.integers(10, 200)
        x = (np.arange(count) + rng.uniform(0, 0.2, count) * rng.integers(2)) * TURN / count
        smooth = np.cos(x + rng.uniform(0, 6)) + np.sin(2 * x)
        for phi in smooth, smooth.round(1), rng.normal(smooth, 0.2), (x - np.pi) ** 2:
            ring(x, phi)


@pytest.mark.parametrize("count", [12, 16, 24])
@pytest.mark.parametrize("push", [0, 0.001, 0.05])
def test_the_mean_of_even_samples_of_a_force_is_the_tilt(count, push):
    x = np.arange(count) * TURN / count
    force = (push - 2 * np.sin(2 * x) + np.cos(3 * x + 1)).round(6)
    process = ring(x.round(6), force, "force")
    assert tilt(process) == pytest.approx(-push * TURN, rel=1e-3, abs=1e-12)
    langevin = lt.Langevin.from_samples((x.round(6), force), 2, kind="force", period=TURN)
    assert langevin._curve(np.arange(960) * TURN / 960).mean() == pytest.approx(push, abs=1e-5)


def test_whole_numbers_are_not_taken_as_rounded():
    assert tilt(ring(np.arange(5), [1, 1, 1, -1, -1], "force", 5)) == pytest.approx(-1)


def test_a_tilt_that_uneven_steps_hide_is_not_removed_in_silence():
    x = np.array([0, 0.3, 1.2, 1.5, 2.5, 2.9, 3.3, 4.4, 4.9, 5.8])
    with pytest.warns(UserWarning, match="is removed; if it is real, give even steps"):
        process = ring(x, np.sin(2 * x), "force")
    assert "is removed" in process.reading


@pytest.mark.parametrize("kind", ["potential", "gradient"])
def test_a_period_against_the_declared_one_is_refused(kind, tmp_path):
    x, path = np.arange(50) * TURN / 50 - np.pi, tmp_path / "fes.dat"
    title = "FIELDS a file.free der_a\nSET min_a -pi\nSET max_a pi\nSET periodic_a true"
    np.savetxt(path, np.c_[x, np.cos(x), -np.sin(x)], "%.9f", header=title, comments="#! ")
    for model in lt.Process, lt.Langevin:
        with pytest.raises(ValueError, match=r"contradicts.*with period=6.28318530718$"):
            model.from_samples(path, 1.5, kind=kind, period=np.ptp(x))
    process = lt.Process.from_samples(path, 1.5, kind=kind, period=6.28318530718)
    assert tilt(process) == pytest.approx(0, abs=1e-12)
    with pytest.raises(ValueError, match="period="):
        process.replace(period=np.ptp(x))
    lt.Process.from_samples(path, 1.5, kind="potential", period=6.28)
    np.savetxt(path, np.c_[np.degrees(x), np.cos(x), 0 * x], header=title, comments="#! ")
    lt.Process.from_samples(path, 1.5, kind="potential", period=360)
