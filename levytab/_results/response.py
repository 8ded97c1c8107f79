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
_HIGHEST = 32  # harmonic from which those that the times do not resolve are estimated
_NOISE = 3  # errors: so much of a harmonic may be noise
_LEAST_ALIASED = 3e-3  # of the amplitude: less is not worth a warning
_UNSETTLED = 4.5  # standard errors between the first cycle and the last
_UNSETTLED_SHARE = 3e-3  # the same for a solution, as a share of the amplitude


def of_paths(
    description: Description, times: Array, positions: Array, since: float | None
) -> tuple[Estimate, Estimate]:
    """The amplitude and the phase, each with its error. Each path gives one independent fit."""
    used, weights, change = _fit(description, times, since)
    positions = positions[:, used]
    unsettled = False
    if change is not None:
        mean, error = mean_with_error((positions @ change).view(float).reshape(-1, 2))
        unsettled = bool((np.abs(mean) > _UNSETTLED * error).any())
    by_path = positions @ weights
    mean = by_path.mean()
    error = mean_with_error((by_path * np.exp(-1j * np.angle(mean))).view(float).reshape(-1, 2))[1]
    orders, highest = _highest_harmonics(description, times[used])
    parts, noise = mean_with_error((positions @ highest).view(float))
    sizes = np.hypot(parts[::2], parts[1::2]) - _NOISE * np.hypot(noise[::2], noise[1::2])
    size = float(np.abs(mean))
    aliased = _aliased(size, orders, sizes)
    _judge(unsettled, aliased > max(float(error.max()), _LEAST_ALIASED * size), orders[-1] + 1)
    error = np.hypot(error, aliased)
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
    changed = 0 if change is None else abs(values @ change)
    unsettled = changed > _UNSETTLED_SHARE * abs(found) + 2 * error
    orders, highest = _highest_harmonics(description, times[used])
    sizes = np.abs(values @ highest) - errors @ np.abs(highest)
    size = float(np.abs(found))
    aliased = _aliased(size, orders, sizes)
    _judge(bool(unsettled), aliased > max(float(error), _LEAST_ALIASED * size), orders[-1] + 1)
    return polar(found, error + aliased)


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
    weights = _weights(cycles, _has_a_trend(description, cycles))
    if weights is None:
        raise ValueError(
            f"the {used.sum()} times from t={since:g} on do not cover a cycle of {cycle:g} evenly "
            f"enough; observe at least {2 * _HARMONICS + 2} phases of it, with both its ends"
        )
    return used, weights, _change(cycles, drifts)


def _has_a_trend(description: Description, cycles: Array) -> bool:
    """A mean that still relaxes passes for a response, alike in each cycle.

    Two cycles tell the two apart without much more noise.
    """
    span = cycles[-1:].sum() - cycles[:1].sum()
    return description.period is not None or bool(span > _CYCLES_FOR_A_TREND)


def _highest_harmonics(description: Description, times: Array) -> tuple[Array, Array]:
    """The orders of the two highest that are resolved, and of the first alias; and their weights.

    It takes two, since a symmetric response has only odd harmonics.
    """
    cycles = times / (description.cycle or math.nan)
    phases, trend = np.sort(cycles % 1), _has_a_trend(description, cycles)
    count = max(round(1 / np.diff(phases, append=phases[0] + 1).max()), 2 * _HARMONICS + 1)
    top = min((count - 1) // 2, _HIGHEST)
    while (weights := _harmonics(cycles, trend, top)) is None:
        top = max(top // 2, _HARMONICS)  # which has been fitted already
    return np.array([top - 1, top, count - 1]), np.ascontiguousarray(weights[-2:].T)


def _aliased(first: float, orders: Array, sizes: Array) -> float:
    """How much of the `first` harmonic may be higher ones.

    With n phases, the harmonics n − 1 and n + 1 pass for the first. They are taken to fall as a
    power of their order, as those of a step or a kink do.
    """
    shares = np.clip(sizes / max(first, 1e-300), 0, 1)
    further = np.log(orders[-1]) / np.log(orders[:-1]) - 1
    return float(2 * np.max(np.maximum(sizes, 0) * shares**further))


def _first_time(times: Array, cycle: float) -> float:
    """As many whole cycles as there are, without the first one after t = 0 if there is another."""
    cycles = math.floor((times[-1] - max(times[0], cycle)) / cycle + 1e-9)
    return float(times[-1] - max(cycles, 1) * cycle)


def _weights(cycles: Array, drifts: bool) -> Array | None:
    """That turn a path into amplitude · exp(i phase), by least squares."""
    found = _harmonics(cycles, drifts, _HARMONICS)
    return None if found is None else found[0]


def _harmonics(cycles: Array, drifts: bool, count: int) -> Array | None:
    """The same for each of so many harmonics."""
    angles = 2 * math.pi * np.outer(cycles, np.arange(1, count + 1))
    columns = [np.cos(angles), np.sin(angles), np.ones(cycles.size)]
    if cycles.size <= 2 * count:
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
    found = inverse[:count] + 1j * inverse[count : 2 * count]
    if drifts and repeated:
        return found - np.outer(found @ cycles, later / (later @ later))
    return found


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


def _judge(unsettled: bool, aliased: bool, phases: int) -> None:
    """A start that is not forgotten passes for high harmonics too, and is then the cause."""
    if unsettled:
        _checks.warn(
            "the response still changes from the first time to the last, so the walkers have not "
            "yet forgotten their start; give a later since="
        )
    elif aliased:
        _checks.warn(
            f"the response is too far from a cosine for {phases} phases of a cycle: its higher "
            "harmonics pass for the first, and rule the error; observe more phases"
        )
