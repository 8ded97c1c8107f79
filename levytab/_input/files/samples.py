"""From any source to sorted samples, with an account of what was read."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._archive import PathLike
from levytab._checks import Array
from levytab._input.files import (
    arrays,
    columns,
    datasets,
    empty,
    forces,
    formats,
    grid,
    header,
    rings,
    rounded,
    slopes,
)
from levytab._input.files.arrays import Layout
from levytab._input.files.sheet import Sheet
from levytab._input.files.surface import MayBeSurface


class Samples(NamedTuple):
    places: Array  # by sample and axis, sorted, and each once; in the plane they fill a grid
    values: Array  # a forbidden place has Φ = inf, or a density of 0
    label: str
    reading: str
    periods: list[float | None]  # that the file declares for each axis; 0 if it gives no length


def read(
    source: object,
    kind: str,
    dim: int,
    *,
    chosen: columns.Columns = None,
    dataset: int | None = None,
    missing: str | None = None,
    indexing: str | None = None,
    axes: Sequence[ArrayLike] | None = None,
    period: float | None = None,
) -> Samples:
    """`kind` is "potential", "density", "force" or "gradient". A gradient is turned into the force.

    Only a density's forbidden value is not inf. The `period` is that of a profile.
    """
    if missing not in (None, "forbidden", "skip"):
        raise ValueError(
            f"missing={missing!r} is unknown; give 'forbidden' or 'skip', or leave it out"
        )
    if dim == 2 and missing == "skip":
        raise ValueError(
            "a surface needs every cell, so none can be skipped; give missing='forbidden'"
        )
    if dim == 2 and kind in slopes.SIGNS:
        raise ValueError(f"a {kind} is read on the line only; in the plane give the potential")
    if indexing not in (None, "ij", "xy"):
        raise ValueError(f"indexing={indexing!r} is unknown; choose 'ij' or 'xy'")
    if axes is not None and (dim != 2 or not hasattr(axes, "__len__") or len(axes) != 2):
        raise ValueError(f"axes={axes!r:.60} must be x and y of a matrix, which is read with dim=2")
    layout = Layout(dim, indexing or "ij", axes)
    path = source if isinstance(source, str | os.PathLike) else None
    sheets = formats.read(path, layout) if path is not None else [arrays.sheet(source, layout)]
    dataset = dataset if dataset is None else _checks.count("dataset", dataset, 0)
    if dim == 1:
        first = sheets[min(dataset or 0, len(sheets) - 1)]
        if dataset is None:
            _refuse_a_surface(first, chosen)
        x = columns.chosen(first, kind, chosen, dim)[0]
        sheets = [part for sheet in sheets for part in datasets.passes(sheet, x)]
    sheet = datasets.pick(sheets, dataset)
    if dim == 2:
        sheet = _as_surface(sheet, layout, chosen, indexing is not None)
    taken = columns.chosen(sheet, kind, chosen, dim)
    label = f"sampled {kind}" if path is None else _label(path, kind, sheet, taken, chosen)
    if len(sheets) > 1:
        label += f", data set {dataset}" * (path is not None)
        sheet = sheet.noting(f"data set {dataset} of 0 to {len(sheets) - 1}")
    sheet = _placed_rows(sheet, taken)
    slopes.check(sheet, taken[0], taken[-1], kind)
    if kind == "density":
        rounded.check(sheet, taken)
    blank = 0.0 if kind == "density" else math.inf
    sheet = empty.settled(sheet, taken, kind, blank, missing, period)
    places, values, sheet = _distinct(sheet, taken)
    if dim == 2:
        places, values = _on_a_grid(sheet.source, places, values, blank, missing)
    elif kind in slopes.SIGNS:
        values = np.where(np.isinf(values), blank, -slopes.SIGNS[kind] * values)
        if period:
            rings.check_declared(label, places[:, 0], sheet.periods.get(taken[0]), period)
            values, notes = forces.ends_merged(places[:, 0], values, period, label)
            sheet = sheet.noting(*notes)
    elif kind == "potential" and sheet.program != "xvg":
        empty.warn_of_lone_samples(sheet, places[:, 0], values)
    periods = [sheet.periods.get(i) for i in taken[:-1]]
    return Samples(places, values, label, _account(sheet, taken, places, values, kind), periods)


def integrated(force: Samples, period: float | None) -> Samples:
    """The samples of its potential."""
    x, phi, notes = forces.integrated(force.places[:, 0], force.values, period, force.label)
    reading = "; ".join([force.reading, f"the least Φ is at ({x[np.argmin(phi)]:g})", *notes])
    return force._replace(places=x[:, None], values=phi, reading=reading)


def check_periods(found: Samples, given: Sequence[float | None]) -> None:
    """Where the file has declared a period, it refuses another one and warns of a wall."""
    for axis, declared, period in zip(found.places.T, found.periods, given, strict=False):
        rings.check_declared(found.label, np.unique(axis), declared, period)
    pairs = list(zip("xy", found.periods, given, strict=False))
    if walled := [name for name, declared, period in pairs if declared is not None and not period]:
        lengths = [period or declared for _, declared, period in pairs]
        typed = ", ".join("None" if length is None else f"{length:.12g}" for length in lengths)
        remedy = f" with period={typed if len(pairs) == 1 else f'({typed})'}"
        _checks.warn(
            f"{found.label}: the file calls {' and '.join(walled)} periodic, but walls stand at "
            f"the ends; join them{' by giving the period' if 0 in lengths else remedy}"
        )


def check_ends(found: Samples, given: Sequence[float | None]) -> None:
    """Warns of a potential whose tilt may be lost. One that its file calls periodic has none."""
    axes = [np.unique(axis) for axis in found.places.T]
    phi = found.values.reshape(axes[0].size, -1)
    for name, x, lines, declared, period in zip(
        "xy", axes, (phi, phi.T), found.periods, given, strict=False
    ):
        if period and declared is None:
            rings.warn_of_a_cliff(found.label, name, x, lines, period)


def _label(
    path: PathLike, kind: str, sheet: Sheet, taken: list[int], chosen: columns.Columns
) -> str:
    name = os.fsencode(Path(path).name).decode(errors="replace")  # it may hold any bytes
    if chosen is None and len(sheet.numeric()) <= len(taken):
        return f"{kind} in {name}"
    names = sheet.believed_names() if chosen is None else sheet.names
    titles = (header.bare(names[i] or str(i)) for i in taken)
    return f"{kind} in {name}, columns {', '.join(titles)}"


def _grid_columns(sheet: Sheet, share: float) -> tuple[int, int] | None:
    """Two columns that are x and y of a grid, and fill more than a `share` of it."""
    roles = sheet.roles()
    able = [i for i in sheet.numeric() if roles[i] in (None, "place", "phi")]
    return next(grid.pairs(sheet.values, able, share), None) if len(sheet.numeric()) > 2 else None


def _refuse_a_surface(sheet: Sheet, chosen: columns.Columns) -> None:
    if pair := _grid_columns(sheet, 0.5):
        raise MayBeSurface(
            f"{sheet.source} holds a surface, on the grid of its columns {sheet.title(pair[0])} "
            f"and {sheet.title(pair[1])}"
        )
    # Where gnuplot has the number of columns, a profile may have its first x.
    profile = not any(sheet.believed_names()) and columns.is_even(sheet.values[:, 0])
    if chosen is None and len(sheet.names) > 3 and not profile and arrays.bordered(sheet):
        raise MayBeSurface(f"{sheet.source} holds a matrix with its axes")


def _as_surface(sheet: Sheet, layout: Layout, chosen: columns.Columns, indexed: bool) -> Sheet:
    """Rows of x, y and the value stay as they are. A matrix is turned into such rows."""
    if layout.axes is not None:
        bordered = np.isnan(sheet.values[0, 0]) and arrays.bordered(sheet)
        if bordered or any(map(header.role, sheet.believed_names())):
            raise ValueError(f"{sheet.source} has axes of its own; leave those out")
        return arrays.from_matrix(sheet, layout)
    if chosen is not None or sheet.order:
        return sheet
    numbered = sheet.names[:2] == ["", "0"] and _grid_columns(sheet, 0.5)  # a frame without names
    if not numbered and (matrix := arrays.bordered(sheet)):
        counted = len(matrix.values) < len(sheet.values) and not np.isnan(sheet.values[0, 0])
        if counted and not indexed:
            _checks.warn(
                f"{sheet.source}: the top row is read as y, but the corner counts the columns as "
                "in gnuplot's nonuniform matrix, whose top row is x; read it as gnuplot does with "
                "indexing='xy', or keep this reading with indexing='ij'"
            )
        return arrays.from_matrix(matrix, layout)
    named = sheet.believed and any(name and not name.isdigit() for name in sheet.names)
    rows, width = sheet.values.shape
    if width > 3 and not named and not _grid_columns(sheet, 0.1):
        raise ValueError(
            f"{sheet.source} has no columns x and y that form a grid; if it is a matrix of {rows} "
            f"x by {width} y (the other way round needs indexing='xy'), give the first and last x "
            f"and y, in units of a cell as with axes=((0, {rows - 1}), (0, {width - 1}))"
        )
    return sheet


def _placed_rows(sheet: Sheet, taken: list[int]) -> Sheet:
    """Each has a place. Last rows without one, such as a total, are passed over."""
    placed = np.flatnonzero(~np.isnan(sheet.values[:, taken[:-1]]).all(axis=1))
    end = placed[-1] + 1 if placed.size else len(sheet.values)
    tail = (sheet.word(row, i) for row in range(end, len(sheet.values)) for i in taken[:-1])
    if (
        end < len(sheet.values)
        and sheet.lines is not None
        and not any(c.isdigit() for word in tail for c in word)
    ):
        sheet = sheet.noting(f"rows without x from {sheet.place(end)} on are passed over")
        sheet = sheet.rows(slice(end))
    sheet.check_numbers(taken)
    if (unplaced := np.flatnonzero(~np.isfinite(sheet.values[:, taken[:-1]]).all(axis=1))).size:
        where = f"{sheet.source}, {sheet.place(unplaced[0])}"
        raise ValueError(f"{where}: the place is empty, NaN or infinite; delete the row")
    return sheet


def _distinct(sheet: Sheet, taken: list[int]) -> tuple[Array, Array, Sheet]:
    """The places in order, each once, and their values. The sheet gains notes of that."""
    given, values = sheet.values[:, taken[:-1]], sheet.values[:, taken[-1]]
    places = grid.snapped(given) if len(taken) == 3 else given
    if moved := np.abs(places - given).max():
        sheet = sheet.noting(f"places are moved by up to {moved:.2g}, onto a grid")
    order = np.lexsort(places.T[::-1])
    places, values = places[order], values[order]
    again = np.append(False, (places[1:] == places[:-1]).all(axis=1))
    clash = np.flatnonzero(again & (values != np.roll(values, 1)))
    printed = clash.size and len(taken) == 2 and sheet.lines is not None
    if printed and (even := grid.unrounded(given[:, 0])) is not None:
        note = "x is repeated, as if printed with too few digits, so even steps are restored"
        _checks.warn(f"{sheet.source}: {note}")
        restored = sheet.values.copy()
        restored[:, taken[0]] = even
        return _distinct(sheet._replace(values=restored).noting(note), taken)
    if clash.size:
        i = clash[0]
        raise (MayBeSurface if len(taken) == 2 < len(sheet.numeric()) else ValueError)(
            f"{sheet.source}, {sheet.place(order[i])}: x={', '.join(f'{v:g}' for v in places[i])} "
            f"is repeated from {sheet.place(order[i - 1])} with another value; keep one of the "
            f"two, write x with more digits, or check the columns"
        )
    if (~again).sum() < 2:
        raise ValueError(f"{sheet.source} holds fewer than two places; give more samples")
    if again.any():
        sheet = sheet.noting(f"repeated rows are merged ({again.sum()})")
    return places[~again], values[~again], sheet


def _on_a_grid(
    source: str, places: Array, values: Array, blank: float, missing: str | None
) -> tuple[Array, Array]:
    sizes = [np.unique(axis).size for axis in places.T]
    absent = sizes[0] * sizes[1] - values.size
    gridded = min(sizes) > 1 and (not absent or values.size >= 1.5 * max(sizes))
    if not gridded or (absent and missing is None):
        remedy = "give every pair, or keep walkers out of absent cells with missing='forbidden'"
        raise ValueError(
            f"{source}: the {values.size} samples do not fill a grid of their {sizes[0]} x and "
            f"{sizes[1]} y; "
            + (
                remedy
                if gridded
                else "check the columns, or bin scattered points; a matrix without axes needs axes="
            )
        )
    return grid.filled(places, values, blank)


def _account(sheet: Sheet, taken: list[int], places: Array, values: Array, kind: str) -> str:
    what = [*"xy"[: len(taken) - 1], f"the {kind}"]
    axes = [np.unique(axis) for axis in places.T]
    ranges = (
        f"{name} from {axis[0]:g} to {axis[-1]:g}" for name, axis in zip("xy", axes, strict=False)
    )
    said = [f"{' × '.join(str(axis.size) for axis in axes)} samples, {' and '.join(ranges)}"]
    if sheet.order is None or tuple(taken) != sheet.order:
        said.insert(
            0,
            ", ".join(
                f"{name} is column {sheet.title(i)}" for name, i in zip(what, taken, strict=True)
            ),
        )
    phi = -values if kind == "density" else values
    if kind not in slopes.SIGNS:
        said.append(f"the least Φ is at ({', '.join(f'{v:g}' for v in places[np.argmin(phi)])})")
    if forbidden := np.count_nonzero(values == (0 if kind == "density" else np.inf)):
        said.append(f"{forbidden} forbidden")
    return "; ".join([*said, *sheet.notes])
