"""The response of paths at a drive's frequency: ⟨x(t)⟩ ≈ mean + amplitude · cos(ωt − phase)."""

import math

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._process.description import Description
from levytab._results.samples import Estimate, mean_with_error

_HARMONICS = 3  # that are fitted too, so that they cannot pass for the first
_WORST_CONDITION = 30.0  # of the fit; evenly spread times have about 1.4
_CYCLES_FOR_A_TREND = 1.99
_PHASES = 2**24  # in a cycle that are told apart
_UNSETTLED = 4.5  # standard errors between the first cycle and the last
_UNSETTLED_SHARE = 3e-3  # the same for a solution, as a share of the amplitude


def of_paths(
    description: Description, times: Array, positions: Array, since: float | None
) -> tuple[Estimate, Estimate]:
    """The amplitude and the phase, each with its error. Each path gives one independent fit."""
    used, weights, change = _fit(description, times, since)
    positions = positions[:, used]
    if change is not None:
        mean, error = mean_with_error((positions @ change).view(float).reshape(-1, 2))
        if (np.abs(mean) > _UNSETTLED * error).any():
            _warn_of_the_start()
    by_path = positions @ weights
    mean = by_path.mean()
    error = mean_with_error((by_path * np.exp(-1j * np.angle(mean))).view(float).reshape(-1, 2))[1]
    with np.errstate(divide="ignore"):
        turn = np.minimum(error[1] / np.abs(mean), math.pi)
    return (np.abs(mean), error[0]), (np.angle(mean), turn)


def of_means(
    description: Description, times: Array, means: Estimate, since: float | None
) -> tuple[Estimate, Estimate]:
    """The same from a solved ⟨x(t)⟩."""
    used, weights, change = _fit(description, times, since)
    values, errors = (own[used] for own in means)
    found, error = values @ weights, errors @ np.abs(weights)
    if change is not None and abs(values @ change) > _UNSETTLED_SHARE * abs(found) + 2 * error:
        _warn_of_the_start()
    return polar(found, error)


def polar(response: Array, error: Array) -> tuple[Estimate, Estimate]:
    """The amplitude and the phase of a complex response that is known to within `error`."""
    size = np.abs(response)
    turn = np.arcsin(error / size) if error < size else np.array(math.pi)
    return (size, error), (np.angle(response), turn)


def _fit(
    description: Description, times: Array, since: float | None
) -> tuple[Array, Array, Array | None]:
    """The times that are used, and their weights in the response and in its change."""
    cycle = description.cycle
    if cycle is None:
        raise NoAnswer("this model has no cycle to respond to; give it cycle= or durations=")
    description.check_line()
    since = _first_time(times, cycle) if since is None else _checks.number("since", since)
    used, drifts = times >= since - 1e-9 * cycle, description.period is not None
    cycles = times[used] / cycle
    # A mean that still relaxes passes for a response, alike in each cycle. Two cycles tell the two
    # apart without much more noise.
    weights = _weights(cycles, drifts or cycles[-1:].sum() - cycles[:1].sum() > _CYCLES_FOR_A_TREND)
    if weights is None:
        raise ValueError(
            f"the {used.sum()} times from t={since:g} on do not cover a cycle of {cycle:g} evenly "
            f"enough; observe at least {2 * _HARMONICS + 2} phases of it, with both its ends"
        )
    return used, weights, _change(cycles, drifts)


def _first_time(times: Array, cycle: float) -> float:
    """As many whole cycles as there are, without the first one after t = 0 if there is another."""
    cycles = math.floor((times[-1] - max(times[0], cycle)) / cycle + 1e-9)
    return float(times[-1] - max(cycles, 1) * cycle)


def _weights(cycles: Array, drifts: bool) -> Array | None:
    """That turn a path into amplitude · exp(i phase), by least squares."""
    angles = 2 * math.pi * np.outer(cycles, np.arange(1, _HARMONICS + 1))
    columns = [np.cos(angles), np.sin(angles), np.ones(cycles.size)]
    if cycles.size <= 2 * _HARMONICS:
        return None
    # Each phase counts once, and a drift is read between times of one phase if there are such.
    # Then no higher harmonic can pass for either.
    phases = np.round(cycles * _PHASES) % _PHASES
    _, phase, counts = np.unique(phases, return_inverse=True, return_counts=True)
    later = cycles - (np.bincount(phase, cycles) / counts)[phase]
    repeated = np.abs(later).max() > 1 / 4
    if drifts and not repeated:
        columns.append((cycles - cycles.mean()) / cycles.std())
    shares = counts[phase] ** -0.5
    design = np.column_stack(columns) * shares[:, None]
    if cycles.size < design.shape[1] or np.linalg.cond(design) > _WORST_CONDITION:
        return None
    inverse = np.linalg.pinv(design) * shares
    found = inverse[0] + 1j * inverse[_HARMONICS]
    return found - (found @ cycles) * later / (later @ later) if drifts and repeated else found


def _change(cycles: Array, drifts: bool) -> Array | None:
    """Weights that give the response in the last cycle less that in the first."""
    first, last = cycles <= cycles[0] + 1 + 1e-9, cycles >= cycles[-1] - 1 - 1e-9
    early, late = (_weights(cycles[own], drifts) for own in (first, last))
    if early is None or late is None:
        return None
    if first.all():  # only a trend can show
        trended = None if drifts else _weights(cycles, True)
        return None if trended is None else trended - early
    found = np.zeros(cycles.size, complex)
    found[last] += late
    found[first] -= early
    return found


def _warn_of_the_start() -> None:
    _checks.warn(
        "the response still changes from the first time to the last, so the walkers have not yet "
        "forgotten their start; give a later since="
    )
