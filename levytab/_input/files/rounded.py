"""A density that was printed with too few decimals, beside the energy that has kept its digits."""

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input.files.sheet import Sheet

_FEWEST = 4  # different densities, for a straight line through their logarithms to mean anything
_AGREE = 0.01  # relative: the fitted kT gives a well printed density better than this
_LOST = 0.1  # in Φ: the rounding of a density that has one digit left
_WALL = 100  # in Φ: a barrier so high is a wall anyway, such as WHAM's 9999999 for an empty cell


def check(sheet: Sheet, taken: list[int]) -> None:
    """Warns if a column that is named as an energy shows what the density has lost."""
    density = sheet.values[:, taken[-1]]
    for i, role in enumerate(sheet.roles()):
        if role == "potential" and i not in taken and (found := _lost(density, sheet.values[:, i])):
            count, temperature = found
            return _checks.warn(
                f"{sheet.source}: in {count} of {density.size} bins the density is rounded to 0, "
                f"which is a wall, or to one digit, though column {sheet.title(i)} has their "
                f"energy; read that with columns={(*taken[:-1], i)} and with kind='potential' and "
                f"with kT={temperature:.4g}"
            )
    return None


def _lost(density: Array, energy: Array) -> tuple[int, float] | None:
    """The number of such bins and kT, if the density is exp(−energy / kT) but for its rounding."""
    both = np.isfinite(density) & np.isfinite(energy)
    density, energy = density[both], energy[both]
    seen = density > 0
    if np.unique(density[seen]).size < _FEWEST:
        return None
    with np.errstate(all="ignore"):
        # Rounding gives a logarithm the error 1 / density, which sets the weights of the fit.
        weights, phi = (density[seen] / density.max()) ** 2, -np.log(density[seen])
        mean_phi, energy = np.average(phi, weights=weights), energy - energy[seen][phi.argmin()]
        energy = energy - np.average(energy[seen], weights=weights)
        temperature = (weights @ energy[seen] ** 2) / (weights @ (energy[seen] * (phi - mean_phi)))
        exact = np.exp(-mean_phi - energy / temperature)
        agree = np.abs(exact - density) <= density[seen].min() + _AGREE * density
        lost = (np.abs(np.log(density / exact)) > _LOST) & (energy / temperature < _WALL)
    fits = 0 < temperature < np.inf and agree.all()
    return (int(lost.sum()), float(temperature)) if fits and lost.any() else None
