"""`fit` and `log_likelihood`."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from levytab import _checks, _progress
from levytab._errors import Unresolved
from levytab._fit import parameters, report, search, smooth
from levytab._fit.data.marks import of_wrapping
from levytab._fit.data.series import read
from levytab._fit.data.table import Request
from levytab._fit.density.dynamics import Model
from levytab._fit.likelihood import Likelihood, check_model
from levytab._fit.result import Fit
from levytab._fit.steps import Steps

_LEAST_STEPS = 30  # and as many again for each six parameters
_STEPS_PER_PARAMETER = 5
_MOST_STILL = 0.5  # the share of steps of 0 beyond which the likelihood has no maximum
_MOST_ERROR = 0.02  # in the logarithm of a step's density, on average, that passes in silence


def fit(
    series: Any,
    model: Model | None = None,
    *,
    dt: float | None = None,
    time: Any = None,
    value: str | int | None = None,
    track: Any = None,
    free: Sequence[str] | None = None,
    ages: bool | None = None,
    repeated: Literal["first", "last", "mean"] | None = None,
    date_format: str | None = None,
    time_unit: str | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to an observed series by maximum likelihood, and warn if it does not hold.

    Args:
        series: one track, an array of (paths, times), a list of tracks, a `Run`, a pandas or xarray
            object, or the path of a file. NaN is a missing value, and makes a longer step.
        model: a `Langevin`, or a `Process` without cut-offs. Its free numbers need not be near the
            truth. Without one, a Langevin equation with a smooth force is fitted.
        dt: the time from one value to the next. A column of times is then ignored.
        time: the times, or the name or number of their column. They may be uneven, or dates.
        value: the name or number of the column of values, or the axis of a planar `Run`.
        track: the column that tells tracks apart, or "rows" or "columns" if each is a track.
            It is "blocks" if they follow each other, and "one" if lines without data part none.
        free: the names to fit, among "mu", "sigma", "beta", "diffusion" and the model's `params`.
            By default they are mu, sigma and all of `params`. A smooth force is always free.
        ages: True if a larger time is earlier. With `dt` alone, the last row is then the earliest.
        repeated: which value to keep where a time is repeated.
        date_format: the form of dates, as for `datetime.strptime`, if it is in doubt.
        time_unit: for dates; "ms", "s", "min", "h", "day" (the default) or "year".
        progress: whether to show a bar. By default a long fit does, in a terminal or a notebook.
    """
    if model is not None:
        check_model(model)
    steps, reading = read(
        series, Request(dt, time, value, track, ages, repeated, date_format, time_unit)
    )
    _refuse_still(steps)
    names = parameters.chosen(model or smooth.first_model(steps), free)
    if steps.size < (least := max(_LEAST_STEPS, _STEPS_PER_PARAMETER * len(names))):
        raise ValueError(
            f"the series has {steps.size} steps, and this fit needs at least {least}; give a "
            "longer one, or check that an array is (paths, times)"
        )
    with _progress.bar("fitting", None, progress, "likelihoods") as bar:

        def tick() -> None:
            bar.update(1)

        if model is None:
            found, account = smooth.best(steps, _noise_for_smooth(names), tick)
        else:
            found, account = search.maximum(steps, model, names, tick), ""
        result = report.fit_of(found, reading, account)
    for message in result.warnings:
        _checks.warn(message)
    return result


def _refuse_still(steps: Steps) -> None:
    still = float(np.mean(steps.x == steps.y))
    if still == 1:
        raise ValueError(
            f"the series is constant at {steps.x[0]:g}, so it has no noise to fit; check the column"
        )
    if still > _MOST_STILL:
        raise ValueError(
            f"{100 * still:.0f} % of the steps are 0, so the values are rounded or held too "
            "coarsely for a fit; keep fewer of the observations, further apart"
        )


def _noise_for_smooth(names: Sequence[str]) -> list[str]:
    if not {"mu", "sigma"} <= set(names):
        raise ValueError(
            "without a model mu and sigma have no values to keep; put both in free=. To hold one, "
            "fit again with a model such as fit.model.replace(mu=2)"
        )
    return [name for name in names if name in parameters.NOISE]


def log_likelihood(
    series: Any,
    model: Model,
    *,
    dt: float | None = None,
    time: Any = None,
    value: str | int | None = None,
    track: Any = None,
    ages: bool | None = None,
    repeated: Literal["first", "last", "mean"] | None = None,
    date_format: str | None = None,
    time_unit: str | None = None,
) -> float:
    """The logarithm of the density of a series under a model, given the first value of each track.

    It takes its data as `fit` does.
    """
    check_model(model)
    steps, _ = read(series, Request(dt, time, value, track, ages, repeated, date_format, time_unit))
    for message in of_wrapping(steps, model.period):
        _checks.warn(message)
    likelihood = Likelihood(steps, model)
    likelihood.refuse_walls(model)
    logs = likelihood.logs(model)
    if not np.isfinite(logs).all():
        at = np.isfinite(logs).argmin()
        raise Unresolved(
            f"the step from x={steps.x[at]:.6g} to {steps.y[at]:.6g} has no density that can be "
            "computed, as the flow runs away or the model all but forbids it; check the sign of "
            "the force and the units"
        )
    if not likelihood.doubts.mean() <= _MOST_ERROR:
        _checks.warn(report.approximate("the logarithm may be far off"))
    return float(logs.sum())
