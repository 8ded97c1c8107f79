"""Samples in memory, and matrices, each turned into rows and columns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._input.files import fields, limits
from levytab._input.files.sheet import Sheet


class Layout(NamedTuple):
    """What the user has said of the samples' shape."""

    dim: int
    indexing: str  # of a matrix: "ij" if its rows are x, "xy" if they are y
    axes: Sequence[ArrayLike] | None  # x and y of a matrix that has none


def sheet(source: Any, layout: Layout) -> Sheet:
    if hasattr(source, "dims") and hasattr(source, "dtype"):
        return _data_array(source, layout)
    if hasattr(source, "columns"):
        return _frame(source, layout)
    if hasattr(source, "to_frame"):  # a series over its index
        own = _frame(source.rename(None).reset_index(allow_duplicates=True), layout._replace(dim=1))
        return _in_order(own._replace(source="the series"))
    if names := getattr(getattr(source, "dtype", None), "names", None):
        return named("the array", {name: source[name] for name in names}, layout)
    if isinstance(source, Mapping):
        return named("the samples", source, layout)
    if hasattr(source, "__len__") and layout.axes is None and len(source) in (layout.dim + 1, 3):
        meshed = np.ndim(source[-1]) == 2
        if meshed and len(source) == 3:
            return unrolled("the samples", source[0], source[1], {"": source[2]}, layout.indexing)
        if len(source) == layout.dim + 1:
            return _in_order(_of_columns("the samples", [np.ma.atleast_1d(p) for p in source]))
    values = _real("samples", source)
    if values.ndim != 2 or (values.shape[1] <= layout.dim and layout.axes is None):
        raise ValueError(
            f"samples is not a path, a data frame, {layout.dim + 1} arrays or an array with a row "
            f"for each sample; give ({'x, y' if layout.dim > 1 else 'x'}, values)"
        )
    own = _of_columns("the array", list(values.T))
    return _in_order(own) if values.shape[1] == layout.dim + 1 else own


def _real(name: str, values: ArrayLike) -> np.ma.MaskedArray:
    """It may hold NaN, and keeps its mask."""
    try:
        found: np.ma.MaskedArray = np.ma.asarray(values)
        if found.size <= limits.MAX_NUMBERS and not np.iscomplexobj(found):
            return np.ma.asarray(found, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is not an array of numbers; give rows of equal length") from None
    raise ValueError(
        f"{name} is complex, or past the limit of {limits.MAX_NUMBERS:,} numbers; give "
        "fewer, and real ones"
    )


def _of_columns(source: str, columns: Sequence[ArrayLike], names: Sequence[str] = ()) -> Sheet:
    parts = [_real(source, column) for column in columns]
    if len({part.shape for part in parts}) != 1 or parts[0].ndim != 1 or not parts[0].size:
        sizes = [" × ".join(map(str, part.shape)) for part in parts] or ["0"]
        raise ValueError(
            f"{source}: there are {sizes[0]} x and {', '.join(sizes[1:]) or 'no'} samples; give "
            "flat arrays, and as many of each"
        )
    values = np.ma.column_stack(parts)
    return Sheet(
        source, values.data, [*names] or [None] * len(parts), masked=np.ma.getmaskarray(values)
    )


def _in_order(own: Sheet) -> Sheet:
    """The last column is the value. The others are x and then y, unless they say otherwise."""
    order = (1, 0, 2) if _swapped(*own.names[:2]) and len(own.names) == 3 else range(len(own.names))
    return own._replace(order=tuple(order))


def _swapped(first: object, second: object) -> bool:
    return str(first).lower() == "y" or str(second).lower() == "x"


def _frame(frame: Any, layout: Layout) -> Sheet:
    names, labels = [str(name) for name in frame.columns], frame.columns
    parts = [
        frame.iloc[:, i] if hasattr(frame, "iloc") else frame[name] for i, name in enumerate(labels)
    ]
    parts = [_numbers_of(np.asarray(part)) for part in parts]
    across, y = getattr(labels, "name", None), fields.numbers(names)
    plain = list(labels) == list(range(len(names))) and across is None  # pandas's own numbers
    if layout.dim == 2 and None not in y and not plain and hasattr(frame, "index"):  # pivoted
        down = frame.index.name
        return _matrix(
            "the data frame", frame.index, np.array(y), np.array(parts).T, layout, down, across
        )
    return _of_columns("the data frame", parts, () if plain else names)


def _data_array(array: Any, layout: Layout) -> Sheet:
    source, dims = "the DataArray", [str(name) for name in array.dims]
    if array.ndim not in (1, 2) or not set(array.dims) <= set(array.coords):
        raise ValueError(
            f"{source} has the dimensions {tuple(dims)} and the coordinates {tuple(array.coords)}; "
            "give it one or two dimensions, each with its coordinates"
        )
    axes = [array.coords[name].values for name in array.dims]
    if array.ndim == 1:
        return _in_order(_of_columns(source, [*axes, array.values], [*dims, str(array.name or "")]))
    return _matrix(source, axes[0], axes[1], array.values, layout, *dims)


def named(source: str, arrays: Mapping[Any, ArrayLike], layout: Layout) -> Sheet:
    """Columns, or matrices with their two axes, as an .npz holds them."""
    parts = {str(name): part for name, part in arrays.items() if np.ndim(part) in (1, 2)}
    matrices = {name: part for name, part in parts.items() if np.ndim(part) == 2}
    axes = [name for name in parts if name not in matrices]
    if len(parts) == 1 and matrices:
        return sheet(next(iter(matrices.values())), layout)._replace(source=source)
    if len(axes) == 2 and matrices:
        x, y = axes[::-1] if _swapped(*axes) else axes
        own = unrolled(source, parts[x], parts[y], matrices, layout.indexing)
        return own._replace(names=[x, y, *matrices])
    if matrices and len({np.shape(part) for part in parts.values()}) > 1:
        shapes = ", ".join(f"{name} {np.shape(part)}" for name, part in parts.items())
        raise ValueError(f"{source} holds {shapes:.200}; give the two axes and the matrix alone")
    return _of_columns(source, [_numbers_of(np.ma.ravel(p)) for p in parts.values()], [*parts])


def _numbers_of(column: Array) -> Array:
    """A column of anything else may be there, as long as it is not used."""
    return column if column.dtype.kind in "iuf" else np.full(column.size, np.nan)


def unrolled(
    source: str, x: ArrayLike, y: ArrayLike, matrices: Mapping[str, ArrayLike], indexing: str
) -> Sheet:
    """x and y are axes, the edges of bins, or meshes."""
    shape = np.shape(next(iter(matrices.values())))
    limits.check_grid(shape[0] * shape[1])
    at = [_real(source, axis).data for axis in (x, y)]
    sizes, notes = shape if indexing == "ij" else shape[::-1], []
    if at[0].shape + at[1].shape == (sizes[0] + 1, sizes[1] + 1):
        at, notes = [(edges[1:] + edges[:-1]) / 2 for edges in at], ["x and y are edges of bins"]
    if at[0].shape + at[1].shape == sizes:
        at = list(np.meshgrid(*at, indexing="ij" if indexing == "ij" else "xy"))
        notes.append(f"the rows of the matrix are {'x' if indexing == 'ij' else 'y'}")
    if {np.shape(part) for part in (*at, *matrices.values())} != {shape}:
        raise ValueError(
            f"{source}: x, y and the values have the shapes {np.shape(x)}, {np.shape(y)} and "
            f"{shape}; give values[i, j] at x[i] and y[j], or values[j, i] with indexing='xy'"
        )
    columns = [np.ma.ravel(part) for part in (*at, *matrices.values())]
    own = _of_columns(source, columns, ["x", "y", *matrices])
    return own._replace(order=(0, 1, 2) if len(matrices) == 1 else None, notes=tuple(notes))


def _matrix(
    source: str,
    down: ArrayLike,
    across: ArrayLike,
    values: ArrayLike,
    layout: Layout,
    *names: object,
) -> Sheet:
    """With the coordinates of its rows and of its columns, which may be called x and y."""
    called = {str(name).lower() for name in names} & {"x", "y"}
    indexing = ("xy" if _swapped(*names) else "ij") if called else layout.indexing
    x, y = (down, across) if indexing == "ij" else (across, down)
    return unrolled(source, x, y, {"": values}, indexing)


def bordered(own: Sheet) -> Sheet | None:
    """If the sheet is a matrix with its axes, the same with the upper one as its names."""
    values, width = own.values, len(own.names)
    if width < 3 or len(values) < 2 or own.order:
        return None
    named = own.believed and any(own.names)
    if not named and (np.isnan(values[0, 0]) or values[0, 0] in (width - 1, width)):
        corner = own.word(0, 0)  # gnuplot has the number of columns there
        own = own.rows(slice(1, None))._replace(names=[corner, *map(str, values[0, 1:])])
    with np.errstate(invalid="ignore"):
        steps = np.diff(_across(own)), np.diff(own.values[:, 0])
    ordered = all((step > 0).all() or (step < 0).all() for step in steps)
    return own if ordered and len(own.values) > 1 else None


def _across(own: Sheet) -> Array:
    return np.array(fields.numbers([name or "" for name in own.names[1:]]), float)


def from_matrix(own: Sheet, layout: Layout) -> Sheet:
    """From one that is `bordered`, or whose axes the user gives. Those replace a frame's index."""
    first = int(layout.axes is None or own.names[0] == "")
    own.check_numbers(range(first, len(own.names)))
    cells = np.ma.array(own.values, mask=False if own.masked is None else own.masked)[:, first:]
    if layout.axes is None:
        found = _matrix(
            own.source, own.values[:, 0], _across(own), cells, layout, own.names[0], None
        )
    else:
        sizes = cells.shape if layout.indexing == "ij" else cells.shape[::-1]
        x, y = (_axis(given, size) for given, size in zip(layout.axes, sizes, strict=True))
        found = unrolled(own.source, x, y, {"": cells}, layout.indexing)
    return found._replace(notes=own.notes + found.notes)


def _axis(given: ArrayLike, size: int) -> Array:
    """From all its coordinates, or from the first and the last."""
    found = _checks.vector("axes", given)
    return np.linspace(found[0], found[1], size) if found.size == 2 else found
