"""The four panels of a fit: its force, its stationary law, and its residuals' law and memory."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from levytab._checks import Array
from levytab._errors import Refusal
from levytab._results.samples import Z95
from levytab._solver.steady.entry import stationary

if TYPE_CHECKING:
    from levytab._fit.result import Fit

SIZE = 9, 6.5  # inches
_TRIMMED = 2  # of the 201 stored quantiles, on each side; the picture spans the middle 97.5 %
_IN_BAR = 4  # quantiles in a bar of the histogram
_POINTS = 400
_BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}


def four_axes(axes: Any) -> Array:
    if axes is None:
        from matplotlib import pyplot

        return pyplot.subplots(2, 2, figsize=SIZE, layout="constrained")[1]
    axes = np.asarray(axes, object)
    if axes.size != len(PANELS) or not all(isinstance(ax, Axes) for ax in axes.flat):
        raise TypeError("a fit has four panels; give four Axes, as from subplots(2, 2)")
    return axes


def _span(fit: "Fit") -> Array:
    places = fit._arrays["places"]
    return np.linspace(places[_TRIMMED], places[-1 - _TRIMMED], _POINTS)


def force(fit: "Fit", ax: Axes) -> None:
    x = _span(fit)
    value, error = fit.force(x), fit.error.force(x)
    ax.axhline(0, color="0.7", linewidth=0.7)
    ax.plot(x, value, linewidth=2, label="fit")
    ax.fill_between(x, value - Z95 * error, value + Z95 * error, label="95 % band", **_BAND)
    ax.set(
        xlabel="$x$", ylabel=r"$-\Phi'$" if fit._record["fitted"]["model"] == "Process" else "force"
    )


def law(fit: "Fit", ax: Axes) -> None:
    places, x = fit._arrays["places"], _span(fit)
    edges, first = np.unique(places[_TRIMMED:-_TRIMMED:_IN_BAR], return_index=True)
    heights = np.diff(first) * _IN_BAR / places.size / np.diff(edges)
    ax.stairs(heights, edges, fill=True, alpha=0.4, label="data")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern digits that a picture does not show
            density = stationary(fit.model).density(x)
        ax.plot(x, density, color="black", linewidth=1, label="stationary law")
    except Refusal:
        ax.plot([], [], " ", label="no stationary law was found")
    ax.set(xlabel="$x$ mod period" if fit.model.period else "$x$", ylabel="density")


def residuals(fit: "Fit", ax: Axes) -> None:
    """As normal scores, less those of a perfect fit."""
    scores, found = fit._arrays["residuals"]
    share = ndtr(scores)
    error = np.sqrt(share * (1 - share) / fit.steps * 2 * np.pi) * np.exp(scores**2 / 2)
    ax.fill_between(
        scores, -Z95 * error, Z95 * error, color="0.5", label="95 % if the model holds", **_BAND
    )
    ax.plot(scores, ndtri(np.clip(found, 1e-15, 1 - 1e-15)) - scores, linewidth=2)
    ax.set(xlabel="expected normal score of a residual", ylabel="found − expected")


def memory(fit: "Fit", ax: Axes) -> None:
    found, error = fit._arrays["correlations"]
    lags = np.arange(1, found.size + 1)
    ax.fill_between(
        lags, -Z95 * error, Z95 * error, color="0.5", label="95 % if the model holds", **_BAND
    )
    ax.plot(lags, found, "o", clip_on=False)
    ax.set(xlabel="lag in steps", ylabel="correlation of the residuals")


PANELS = force, law, residuals, memory
