"""The driver of all solvers: it refines a mesh until the answer settles, or says that it cannot.

A discretisation gives the driver a function that solves its problem on a mesh of any *fineness*,
where 1 is its usual mesh and 2 has twice as many cells along an axis. Each answer is compared with
that on a mesh half as fine, and the change is the error that the results report.

The driver never looks into an answer. So a law, an exit time, a spectrum or any later question of a
generator takes the same path. Every comparison is written so that a NaN fails it.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import NoAnswer, Unresolved

Answer = TypeVar("Answer")

# Changes that need no finer mesh. The solver checks the samplers, so these lie below what a table
# promises at the default `tol`: a bias of 2e-4 in a CDF, and of 1e-3 in a time or a rate.
SETTLED_CDF, SETTLED_TIME, SETTLED_RATE = 2e-4, 3e-4, 1e-4
# Changes that a user is told of: ten times that bias, which a large ensemble could see.
ROUGH_CDF, _ROUGH = 2e-3, 1e-2
HOPELESS = 0.5  # a relative change at which not even the first digit is known
# A velocity within so many errors of 0 may be 0, and is wanted to a share of the speed to and fro.
_ZERO, _NO_CURRENT = 2, 1e-8
_LEAST_SHARE, _ROUNDING = 1e-7, 1e-14  # errors of a velocity: relative, and of that speed
_WORTH_A_MESH = 1.3  # times the fineness before it: a last mesh that is still worth its time
_ABOVE_ROUNDING = 10  # times its rounding error: the least rate that is reported


class TooCostly(Unresolved):
    """A mesh would take too long to solve."""


class Pair(NamedTuple, Generic[Answer]):
    fine: Answer
    coarse: Answer
    change: float
    fineness: float


def ladder(most: float, refine: float) -> Iterator[float]:
    """Finenesses that double from 1 up to `most`, each times `refine`."""
    fineness = 1.0
    while fineness <= max(most, 1):
        yield fineness * refine
        fineness *= 2
    if most > _WORTH_A_MESH * fineness / 2:
        yield most * refine


def refined(
    on_mesh: Callable[[float], Answer],
    change: Callable[[Answer, Answer], float],
    ladder: Iterable[float],
    settled: float,
) -> Pair[Answer]:
    """The first fineness of the `ladder` at which the answer has `settled`, or else the last.

    A mesh that would take too much memory or time ends the ladder, unless it is the first.
    """
    on_mesh, pair = functools.lru_cache(maxsize=2)(on_mesh), None
    try:
        for fineness in map(float, ladder):
            coarse, fine = on_mesh(fineness / 2), on_mesh(fineness)
            pair = Pair(fine, coarse, change(fine, coarse), fineness)
            if pair.change <= settled:
                break
    except (MemoryError, TooCostly):
        if pair is None:
            raise
    assert pair is not None
    return pair


def relative_change(fine: Array, coarse: Array) -> float:
    """The largest, of quantities that must be positive. It is NaN if one is not."""
    with np.errstate(all="ignore"):
        return float(np.where(fine > 0, np.abs(fine - coarse) / fine, np.nan).max(initial=0))


def judge_law(change: float, refine: float) -> None:
    """`change` is the largest in the CDF."""
    if np.isnan(change):
        raise Unresolved("the solver cannot resolve this law; choose other times, or simulate")
    if change > ROUGH_CDF:
        _checks.warn(
            f"the solution is rough: its CDF may be off by {change:.1g}; raise refine above "
            f"{refine:g}"
        )


def judge_survival(change: float, rough: float | None = None) -> None:
    """`change` is the largest in the survival curve, which is a CDF in time."""
    if np.isnan(change):
        raise Unresolved("the solver cannot resolve this survival curve; use first_passage")
    if change > (rough or ROUGH_CDF):
        _checks.warn(f"the survival curve is rough: it may be off by {change:.1g}; raise refine")


def judge_exits(change: float, rough: float = _ROUGH) -> None:
    """`change` is the relative one of the mean exit time."""
    if not change < HOPELESS:
        raise Unresolved(
            "the mean exit time is infinite or too long to be resolved: a wall or a very high "
            "barrier is in the way; move the end inwards, or strengthen the noise"
        )
    if change > rough:
        _checks.warn(f"the mean exit time may be off by {change:.0%}; raise refine")


def judge_decay(change: float, rough: float | None = None) -> None:
    """`change` is the relative one of the survival curve's last rate of decay."""
    if not change < HOPELESS:
        raise Unresolved(
            "the last rate of decay cannot be resolved, as when a drift carries all walkers to the "
            "end at about one time; follow survival(t) instead"
        )
    if change > (rough or _ROUGH):
        _checks.warn(f"the rate of decay may be off by {change:.0%}; raise refine")


def judge_modes(
    rates: Array, errors: Array, floor: float, moved: Array, rough: float = _ROUGH
) -> None:
    """`floor` is the rounding error of the slowest rate.

    `moved` marks the rates that change when the mesh ends sooner, as no discrete one does.
    """
    if not rates[0] > _ABOVE_ROUNDING * floor:
        raise Unresolved(
            "the slowest rate is below the least that can be resolved: a wall or a very high "
            "barrier parts the wells; lower it, or strengthen the noise"
        )
    if moved.any():
        raise not_discrete(
            f"only the slowest {np.argmax(moved)} of these rates are independent of the domain"
        )
    with np.errstate(all="ignore"):
        shares = np.where(rates > 0, errors / rates, np.nan)
    if not (shares < HOPELESS).all():
        raise Unresolved(
            f"only the slowest {np.argmin(shares < HOPELESS)} of these rates can be resolved; ask "
            "for fewer, or raise refine"
        )
    if shares.max() > rough:
        _checks.warn(f"the rates may be off by {shares.max():.0%}; raise refine")


def settled_velocity(
    on_mesh: Callable[[float], tuple[float, float]],
    ladder: Iterable[float],
    refine: float,
    speed: float,
) -> tuple[Array, Array]:
    """With its error. A mesh gives a velocity and a relative doubt that no second mesh shows.

    `speed` is that of the motion to and fro, of which the velocity may be a tiny rest.
    """

    def error(fine: tuple[float, float], coarse: tuple[float, float]) -> float:
        return abs(fine[0] - coarse[0]) + (fine[1] + _LEAST_SHARE) * abs(fine[0])

    def change(fine: tuple[float, float], coarse: tuple[float, float]) -> float:
        miss = error(fine, coarse)
        if abs(fine[0]) <= _ZERO * miss and miss <= _NO_CURRENT * speed:
            return 0.0
        return miss / (abs(fine[0]) + _ZERO * miss)

    pair = refined(on_mesh, change, ladder, SETTLED_TIME / refine**2)
    if np.isnan(pair.change):
        raise Unresolved(
            "the current is too small to be resolved: a very high barrier is in the way; lower it, "
            "or strengthen the noise"
        )
    velocity, miss = pair.fine[0], error(pair.fine, pair.coarse)
    if pair.change > _ROUGH:
        _checks.warn(f"the velocity {velocity:.3g} may be off by {miss:.1g}; raise refine")
    return np.array(velocity), np.array(miss + _ROUNDING * speed * (abs(velocity) < miss))


def judge_share(name: str, change: float) -> None:
    """`change` is the relative one of the quantity with this name."""
    if np.isnan(change):
        raise Unresolved(f"the solver cannot resolve the {name}; simulate")
    if change > _ROUGH:
        _checks.warn(f"the {name} may be off by {change:.0%}; raise refine")


def judge_fluctuations(change: float, rough: float) -> None:
    """`change` is that of a correlation coefficient, or the relative one of a spectrum."""
    if np.isnan(change):
        raise Unresolved("the solver cannot resolve these fluctuations; use simulate")
    if change > rough:
        _checks.warn(
            f"the autocorrelation or spectrum may be off by {change:.0%}; raise refine, or ask for "
            "longer times or lower frequencies"
        )


def not_discrete(cause: str) -> NoAnswer:
    return NoAnswer(f"the spectrum is not discrete: {cause}; follow solve(...) in time instead")
