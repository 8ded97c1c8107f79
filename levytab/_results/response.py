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
_UNSETTLED = 4.5  # standard errors between the first cycle and the last


def of_paths(
    description: Description, times: Array, positions: Array, since: float | None
) -> tuple[Estimate, Estimate]:
    """The amplitude and the phase, each with its error. Each path gives one independent fit."""
    cycle = description.cycle
    if cycle is None:
        raise NoAnswer("this model has no cycle to respond to; give it cycle= or durations=")
    description.check_line()
    since = _first_time(times, cycle) if since is None else _checks.number("since", since)
    used = times >= since - 1e-9 * cycle
    times, positions, drifts = times[used], positions[:, used], description.period is not None
    weights = _weights(times / cycle, drifts)
    if weights is None:
        raise ValueError(
            f"the {times.size} times from t={since:g} on do not cover a cycle of {cycle:g} evenly "
            f"enough; observe at least {2 * _HARMONICS + 2} phases of it, with both its ends"
        )
    _warn_if_unsettled(times / cycle, positions, drifts)
    by_path = positions @ weights
    mean = by_path.mean()
    error = mean_with_error((by_path * np.exp(-1j * np.angle(mean))).view(float).reshape(-1, 2))[1]
    with np.errstate(divide="ignore"):
        turn = np.minimum(error[1] / np.abs(mean), math.pi)
    return (np.abs(mean), error[0]), (np.angle(mean), turn)


def _first_time(times: Array, cycle: float) -> float:
    """As many whole cycles as there are, without the first one after t = 0 if there is another."""
    cycles = math.floor((times[-1] - max(times[0], cycle)) / cycle + 1e-9)
    return float(times[-1] - max(cycles, 1) * cycle)


def _weights(cycles: Array, drifts: bool) -> Array | None:
    """That turn a path into amplitude · exp(i phase), by least squares."""
    angles = 2 * math.pi * np.outer(cycles, np.arange(1, _HARMONICS + 1))
    columns = [np.cos(angles), np.sin(angles), np.ones(cycles.size)]
    if drifts and cycles.size > 1:
        columns.append((cycles - cycles.mean()) / cycles.std())
    design = np.column_stack(columns)
    if cycles.size < design.shape[1] or np.linalg.cond(design) > _WORST_CONDITION:
        return None
    inverse = np.linalg.pinv(design)
    return inverse[0] + 1j * inverse[_HARMONICS]


def _warn_if_unsettled(cycles: Array, positions: Array, drifts: bool) -> None:
    first, last = cycles <= cycles[0] + 1 + 1e-9, cycles >= cycles[-1] - 1 - 1e-9
    early, late = (_weights(cycles[own], drifts) for own in (first, last))
    if early is None or late is None or first.all():
        return
    change = positions[:, last] @ late - positions[:, first] @ early
    mean, error = mean_with_error(change.view(float).reshape(-1, 2))
    if (np.abs(mean) > _UNSETTLED * error).any():
        _checks.warn(
            "the response in the first cycle differs from that in the last, so the walkers have "
            "not yet forgotten their start; give a later since="
        )
