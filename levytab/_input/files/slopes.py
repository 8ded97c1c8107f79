"""A force or a gradient among the columns: what the names and the energy beside it say of it."""

import re

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input.files import header
from levytab._input.files.sheet import Sheet

SIGNS = {"gradient": 1, "force": -1}  # each is dU/dx times this

_FEWEST = 4  # steps between samples, for a comparison to mean anything
_MOST_COLUMNS = 12  # that are searched for an energy, so that a wide file is not slow
_CLOSE = 0.1  # relative: differences of an ordinary profile give its slope better than this
_CORRELATED = 0.8  # noise then changes the fitted size by at most 1 / 0.8, which is no other unit
_OTHER_UNIT = 1.5  # the commonest mix-ups are factors of 2.5 (kT), 4.2 (kcal) and 57 (degrees)
_JUST_F = re.compile(r"f(_?[xyzr])? *([(\[/=].*)?", re.I)  # a force, or a free energy


def _steps(x: Array, column: Array, energy: Array) -> tuple[Array, Array]:
    """The mean of the column and the slope of `energy`, on each step where both are finite."""
    order = np.argsort(x)
    x, column, energy = x[order], column[order], energy[order]
    with np.errstate(all="ignore"):
        means, slopes = (column[1:] + column[:-1]) / 2, np.diff(energy) / np.diff(x)
    both = np.isfinite(means) & np.isfinite(slopes)
    return means[both], slopes[both]


def factor(x: Array, column: Array, energy: Array) -> float | None:
    """The number c, if most of the column is c times the slope of `energy`."""
    with np.errstate(all="ignore"):
        ratios = np.divide(*_steps(x, column, energy))
    ratios = ratios[np.isfinite(ratios) & (ratios != 0)]
    if ratios.size < _FEWEST:
        return None
    found = float(np.median(ratios))
    return found if np.mean(np.abs(ratios - found) < _CLOSE * abs(found)) > 0.5 else None


def _fitted_factor(x: Array, column: Array, energy: Array) -> float | None:
    """As `factor`, for measured values: it is enough that the two rise and fall together."""
    means, slopes = _steps(x, column, energy)
    if means.size < 2 * _FEWEST:
        return None
    with np.errstate(all="ignore"):
        correlation = np.corrcoef(means, slopes)[0, 1]
        found = float(np.sign(correlation) * means.std() / slopes.std())
    return found if abs(correlation) > _CORRELATED else None


def is_slope(x: Array, column: Array, of: Array) -> bool:
    """With either sign, but in the same units."""
    found = factor(x, column, of)
    return found is not None and abs(abs(found) - 1) < _CLOSE


def named(sheet: Sheet, column: int) -> str | None:
    """The role of a column, but None for a name that may as well be a force's."""
    role = sheet.roles()[column]
    unclear = _JUST_F.fullmatch(header.bare(sheet.believed_names()[column] or ""))
    return None if unclear and role == "potential" and column not in sheet.holds else role


def energy_behind(sheet: Sheet, x: int, column: int) -> tuple[int, bool] | None:
    """If a column that only a letter calls a potential is the slope of another one, that other one.

    And whether that is sure. It is not in other units, in noise, or if each is the other's slope.
    Such weaker signs count only for an earlier column, as an energy stands before its force.
    """
    if column in sheet.holds or not header.is_letter(sheet.believed_names()[column]):
        return None
    at, own, roles = sheet.values[:, x], sheet.values[:, column], sheet.roles()
    for i in sheet.numeric()[:_MOST_COLUMNS]:
        other = sheet.values[:, i]
        if i in (x, column) or roles[i] is not None:
            continue
        fitted = _fitted_factor(at, own, other)
        if fitted and is_slope(at, own, other) and not factor(at, other, own):
            return i, True
        # A plateau is like the slope of any even column, so the two must also vary together.
        untestable = own.size <= 2 * _FEWEST or (own == own[0]).all()
        noisy = 1 / _OTHER_UNIT < -(fitted or 0) < _OTHER_UNIT
        if i < column and (noisy or ((fitted or untestable) and factor(at, own, other))):
            return i, False
    return None


def against_energy(sheet: Sheet, x: int, column: int) -> tuple[int, float] | None:
    """The column of an energy of which this one is a slope, and the `factor` between them.

    An energy's name vouches for any factor. A column without one must have the same units, and must
    not be a slope of this one in turn, as the cosine is of the sine.
    """
    at, own, roles = sheet.values[:, x], sheet.values[:, column], sheet.roles()
    for i in sheet.numeric()[:_MOST_COLUMNS]:
        other = sheet.values[:, i]
        if i in (x, column) or roles[i] not in ("potential", "phi", None):
            continue
        vouched = named(sheet, i) or (roles[i] and roles[column] in SIGNS)
        likely = vouched or (is_slope(at, own, other) and not is_slope(at, other, own))
        if likely and (found := factor(at, own, other)):
            return i, found
        if vouched and roles[column] in SIGNS and (found := _fitted_factor(at, own, other)):
            return i, found
    return None


def is_vouched_for(sheet: Sheet, x: int, column: int) -> bool:
    """Whether it is the slope of a column that is named as an energy, in the same units."""
    energy, size = against_energy(sheet, x, column) or (column, 0)
    return named(sheet, energy) == "potential" and abs(abs(size) - 1) < _CLOSE


def kind_of(sheet: Sheet, x: int, column: int) -> str | None:
    """The sign against an energy tells a force from a gradient. Without one, the name does."""
    name = named(sheet, column)
    if name not in ("potential", "density") and (found := against_energy(sheet, x, column)):
        return "gradient" if found[1] > 0 else "force"
    return name if name in SIGNS else None


def objection(sheet: Sheet, x: int, column: int, kind: str) -> str:
    """Why the column is not of this kind, with the remedy. It is empty if nothing says so."""
    name, title = named(sheet, column), f"column {sheet.title(column)}"
    found = kind_of(sheet, x, column) if kind in SIGNS else name if name in SIGNS else None
    if found == kind or not (found or (kind in SIGNS and name == "potential")):
        return ""
    if found is None or found == name:
        return f"{title} holds the {name}, not the {kind}; read it with kind='{name}'"
    return (
        f"{title} is {'minus ' * (found == 'force')}the slope of the energy beside it, and so the "
        f"{found}, not the {kind}; read it with kind='{found}'"
    )


def check(sheet: Sheet, x: int, column: int, kind: str) -> None:
    """Warns if the column that is read seems to be something else, or in other units."""
    if reason := objection(sheet, x, column, kind):
        _checks.warn(f"{sheet.source}: {reason}")
    elif kind in SIGNS and (found := against_energy(sheet, x, column)):
        energy, size = found[0], abs(found[1])
        if not 1 / _OTHER_UNIT < size < _OTHER_UNIT:
            _checks.warn(
                f"{sheet.source}: the {kind} is {size:.3g} times what the energy in column "
                f"{sheet.title(energy)} gives, as if in other units; convert it, or read the "
                f"energy with kind='potential' and with columns=({x}, {energy})"
            )
