"""Chooses the least step of the difference quotient that gives the force from U.

A short step magnifies the rounding of U, and a long one smears the force. Both matter under very
weak noise, or if U holds a large constant.
"""

from dataclasses import replace

import numpy as np

from levytab._errors import BadLandscape
from levytab._survey.langevin.field import Field

NEGLIGIBLE = 2.0**-17  # of the wells' speed: an error of the force that moves no well visibly
# What one rounding of U may add to the force, in that speed. The first is best for a small `tol`.
_ROUNDINGS = NEGLIGIBLE / np.array([64, 16, 4])
_WITHIN_A_WELL = 2.0**-8  # of its width: a step that smears nothing
_SMOOTH = 3e-4  # change of the force when the step is doubled; its error is a fifteenth of that
_PROBES = np.linspace(-16, 16, 33)  # in steps from a well


def with_least_step(field: Field) -> Field:
    own = field.wells
    height = np.abs(np.nan_to_num(field.curve(own.places[own.visited]), posinf=0)).max()
    for step in height * np.finfo(float).eps / (_ROUNDINGS * own.speed):
        trial = replace(field, least_step=float(step))
        if step <= _WITHIN_A_WELL * own.width or _is_smooth(trial):
            return trial
    raise BadLandscape(
        f"within a well's width of {own.width:.1g}, U changes by less than its rounding can show; "
        "subtract its value at the wells, or give the force with Langevin.from_force"
    )


def _is_smooth(field: Field) -> bool:
    own, step = field.wells, field.least_step
    x = own.places[own.visited, None] + step * _PROBES
    with np.errstate(all="ignore"):
        force, rougher = field.raw(x), replace(field, least_step=2 * step).raw(x)
        return bool((np.abs(force - rougher) <= _SMOOTH * (np.abs(force) + own.speed)).all())
