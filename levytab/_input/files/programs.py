"""What the header of a known program declares: the columns, the periods, and the program itself."""

import contextlib
import math
import re

import numpy as np

from levytab._checks import Array
from levytab._input import formula
from levytab._input.files import fields
from levytab._input.files.fields import Line
from levytab._input.files.sheet import Sheet

# Colvars has one header for all its grids, and tells them apart by the name of the file.
_COLVARS_SUFFIXES = {"pmf": "potential", "grad": "gradient", "force": "force", "count": "density"}
_LAMMPS_PERIODS = {"DEGREES": 360.0, "RADIANS": 2 * math.pi}  # only a dihedral has these words
_ROUNDING = 0.1  # of a step: a distance in a LAMMPS table that is further off is not the one meant


def declared(sheet: Sheet, above: list[Line]) -> Sheet:
    """The sheet, with what the lines above its rows declare."""
    comments = [_words(line) for line in above if line.comment]
    titles = [_words(line) for line in above if not line.comment]
    return (
        _plumed(sheet, comments)
        or _colvars(sheet, comments)
        or _lammps(sheet, titles)
        or _wham(sheet, comments)
        or _gromacs(sheet, comments)
        or sheet
    )


def _words(line: Line) -> list[str]:
    return re.findall(r"""[^\s,;|"']+""", line.text[:2000])


def _plumed(sheet: Sheet, comments: list[list[str]]) -> Sheet | None:
    if not any(words[:1] == ["FIELDS"] for words in comments):
        return None
    said = {words[1]: words[2] for words in comments if len(words) == 3 and words[0] == "SET"}
    periods = {}
    for column, name in enumerate(sheet.names):
        if said.get(f"periodic_{name}") == "true":
            periods[column] = 0.0  # if the ends are not given
            with contextlib.suppress(KeyError, ValueError):
                span = f"({said[f'max_{name}']}) - ({said[f'min_{name}']})"
                periods[column] = float(formula.parse(span, ())())
    return sheet._replace(program="PLUMED", periods=periods)


def _colvars(sheet: Sheet, comments: list[list[str]]) -> Sheet | None:
    """The number of axes, and for each its start, its step, its bins and whether it is periodic."""
    if ["xi", "A(xi)"] in comments:  # the profile of older versions
        return sheet._replace(program="Colvars", holds={0: "place", 1: "potential"})
    first = next((i for i, words in enumerate(comments) if words in (["1"], ["2"])), None)
    if first is None:
        return None
    dim, width = int(comments[first][0]), len(sheet.names)
    axes = [fields.numbers(words) for words in comments[first + 1 :][:dim]]
    if (
        width <= dim
        or [len(a) for a in axes if None not in a and a[-1:] in ((0,), (1,))] != [4] * dim
    ):
        return None
    periods = {
        i: step * bins for i, (_, step, bins, ring) in enumerate(np.array(axes).tolist()) if ring
    }
    holds = dict.fromkeys(range(dim), "place")
    if value := _COLVARS_SUFFIXES.get(_suffix(sheet)):
        holds |= dict.fromkeys(range(dim, width), value)
    return sheet._replace(program="Colvars", holds=holds, periods=periods)


def _lammps(sheet: Sheet, titles: list[list[str]]) -> Sheet | None:
    """A keyword, a line of parameters with N, and rows of a number, x, the energy and the force."""
    words, count = titles[-1] if titles else [], len(sheet.values)
    columns = ("index", "place", "potential", "force")[: 3 if "NOF" in words else 4]
    if _after(words, "N", 1) != [count] or sheet.numeric() != list(range(len(columns))):
        return None
    if (sheet.values[:, 0] != np.arange(1, count + 1)).any():
        return None
    unit = next((word for word in words if word in _LAMMPS_PERIODS), None)
    periods = {1: _LAMMPS_PERIODS[unit]} if unit else {}
    sheet = sheet._replace(program="LAMMPS", holds=dict(enumerate(columns)), periods=periods)
    for word, power in ("R", 1), ("RSQ", 2):
        if len(ends := _after(words, word, 2)) == 2 and count > 1:
            sheet = _at(
                sheet, np.linspace(ends[0] ** power, ends[1] ** power, count) ** (1 / power)
            )
    return sheet


def _after(words: list[str], keyword: str, count: int) -> list[float]:
    following = words[words.index(keyword) + 1 :][:count] if keyword in words else []
    return [n for n in fields.numbers(following) if n is not None and math.isfinite(n)]


def _at(sheet: Sheet, distances: Array) -> Sheet:
    """LAMMPS takes the distances from R or RSQ, whatever the rows say."""
    if (np.abs(sheet.values[:, 1] - distances) <= _ROUNDING * np.abs(np.gradient(distances))).all():
        return sheet
    values = sheet.values.copy()
    values[:, 1] = distances
    return sheet._replace(values=values).noting("x is taken from the line of N, as LAMMPS does")


def _wham(sheet: Sheet, comments: list[list[str]]) -> Sheet | None:
    openings = ["Coor", "Free"], ["coord1", "Free"]
    return sheet._replace(program="WHAM") if any(w[:2] in openings for w in comments) else None


def _gromacs(sheet: Sheet, comments: list[list[str]]) -> Sheet | None:
    is_xvg = _suffix(sheet) == "xvg" or any(w[0].startswith("@") for w in comments if w)
    return sheet._replace(program="xvg") if is_xvg else None


def _suffix(sheet: Sheet) -> str:
    return sheet.source.lower().removesuffix(".gz").rpartition(".")[2]
