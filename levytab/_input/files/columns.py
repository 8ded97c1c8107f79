"""Which columns of a data set hold the places and the values. A doubt is a question to the user."""

import numbers
import re
from collections.abc import Sequence

import numpy as np

from levytab._checks import Array
from levytab._input.files import grid, header, slopes
from levytab._input.files.sheet import Sheet
from levytab._input.files.surface import MayBeSurface

Columns = Sequence[int | str] | None

_AXES = (re.compile(r"(x|position)(\b|_)", re.I), re.compile(r"y(\b|_)", re.I))
_INDEX = re.compile(r"|index|idx|row|unnamed: 0", re.I)
_COUNTER = re.compile(
    r"(scan|row|data)?[ _]?(#|[ijkn]|id|n[or°]|num(ber)?|step|frame|point|pt|iter(ation)?|image"
    r"|window|sample|structure|snapshot|entry)s?[ _]?(#|no|id|number|index)?\.?",
    re.I,
)
_MOST_SHOWN = 12
_BESIDE_A_VALUE = "error", "force", "gradient"


def chosen(sheet: Sheet, kind: str, columns: Columns, dim: int) -> list[int]:
    """The `dim` columns of the place, and then that of the value."""
    if columns is not None:
        return _given(sheet, columns, dim)
    if sheet.order is not None and len(sheet.order) == dim + 1:
        return list(sheet.order)
    names, roles, values = sheet.believed_names(), sheet.roles(), sheet.values
    # A column without a number still counts if it was meant to hold some.
    left = sorted(
        {*sheet.numeric(), *sheet.damaged(), *(i for i, r in enumerate(roles) if r == kind)}
    )
    if len(left) > dim and _is_index(sheet, left, roles, dim):
        left = left[1:]
    if len(left) <= dim:
        raise ValueError(
            f"{sheet.source} has too few columns of numbers ({_listing(sheet)}), or row numbers "
            f"and none of values; give {_wanted(dim)}, and name the columns if all are there"
        )
    places, sure = _places(sheet, left, roles, dim)
    rest = [i for i in left if i not in places]
    choose = _slope if kind in slopes.SIGNS else _value
    value, plain = choose(sheet, places, rest, kind)
    if dim == 1 and (other := _rival_of_row_numbers(sheet, places[0], rest, value)) is not None:
        raise _doubt(sheet, [other, value], kind, likeliest=True)
    x, sure = values[:, places[0]], sure and plain
    if len(rest) > 1 and not any(names) and not sheet.holds:
        sure &= not _counts(x)
    if dim == 1 and is_even(values[:, value]) and not is_even(x):  # the two may be swapped
        called = header.role(sheet.names[places[0]]) in (kind, "phi")
        sure &= _in_order(x) and not called and places[0] < value
    if dim == 2 and not grid.spanned(values[:, places]):
        sure &= not any(grid.pairs(values, left, 0.5))
    if not sure:
        sheet.check_numbers(sheet.damaged())
        raise _doubt(sheet, [*places, value], kind)
    return [*places, value]


def _value(sheet: Sheet, places: list[int], rest: list[int], kind: str) -> tuple[int, bool]:
    """The column of a potential or a density, and whether there is no doubt of it."""
    roles = sheet.roles()
    fitting = [i for i in rest if roles[i] == kind or (roles[i], kind) == ("phi", "potential")]
    if len(fitting) == 1 and (rival := _rival_of_a_name(sheet, places, rest, fitting[0], kind)):
        return rival
    value, *others = fitting or [i for i in rest if roles[i] not in _BESIDE_A_VALUE] or rest
    sure = all(_adds_nothing(sheet, places, value, i, kind) for i in others)
    if len(rest) > 1 and not fitting:  # then it is the next one, if no name speaks against that
        sure &= value == rest[0] and roles[value] in (None, "place", "logarithm")
    return value, sure


def _rival_of_a_name(
    sheet: Sheet, places: list[int], rest: list[int], named: int, kind: str
) -> tuple[int, bool] | None:
    """A column that may be the value though its name says nothing, and whether it surely is."""
    names, roles = sheet.believed_names(), sheet.roles()
    unknown = [i for i in rest if roles[i] is None and not _is_constant(sheet, i)]
    if not unknown or named in sheet.holds:
        return None
    on_line = len(places) == 1 and kind == "potential"
    if on_line and (found := slopes.energy_behind(sheet, places[0], named)):
        return found[0], found[1] and found[0] in unknown
    rivals = (i for i in unknown if header.yields_to(names[named], names[i]))
    return next(
        ((i, False) for i in rivals if not _adds_nothing(sheet, places, named, i, kind)), None
    )


def _rival_of_row_numbers(sheet: Sheet, x: int, rest: list[int], value: int) -> int | None:
    """If x seems only to number the rows, a column without a known name that may be the place.

    That is one in order and before the value. If x is named as a counter, either is enough.
    """
    name, roles, at = sheet.believed_names()[x], sheet.roles(), sheet.values[:, x]
    if name is None or roles[x] is not None:
        return None
    counter = bool(_COUNTER.fullmatch(header.bare(name))) and bool((at == np.rint(at)).all())
    if not (counter or _counts(at)):
        return None
    unknown = (i for i in rest if i != value and roles[i] is None and not _is_constant(sheet, i))
    signs = {i: int(_in_order(sheet.values[:, i])) + (i < value) for i in unknown}
    best = max(signs, key=signs.__getitem__, default=None)
    return best if best is not None and signs[best] >= (1 if counter else 2) else None


def _slope(sheet: Sheet, places: list[int], rest: list[int], kind: str) -> tuple[int, bool]:
    """The column of a force or a gradient, and whether there is no doubt of it.

    Numbers alone leave a doubt: a force and its derivative look like an energy and its gradient.
    """
    if len(rest) == 1:
        return rest[0], True
    roles, x = sheet.roles(), places[0]
    found = {i: slopes.kind_of(sheet, x, i) for i in rest[:_MOST_SHOWN]}
    if called := [i for i in rest if roles[i] == kind]:
        value, *others = called
        alone = all(_is_constant(sheet, i) for i in others)
        return value, alone and found.get(value, kind) == kind
    if likely := [i for i in found if found[i] == kind] or [i for i in found if found[i]]:
        value, alone = likely[0], len(likely) == 1
        return value, alone and found[value] == kind and slopes.is_vouched_for(sheet, x, value)
    value, *others = [i for i in rest if roles[i] != "error"] or rest
    is_next = value == rest[0] and roles[value] in (None, "place")
    return value, is_next and all(_is_constant(sheet, i) for i in others)


def _places(sheet: Sheet, left: list[int], roles: header.Names, dim: int) -> tuple[list[int], bool]:
    """And whether there is no doubt of them."""
    names, values = sheet.believed_names(), sheet.values
    free = [i for i in left if roles[i] in (None, "place", "phi") and not _is_constant(sheet, i)]
    called = [[i for i in free if axis.match(names[i] or "")] for axis in _AXES[:dim]]
    if all(len(found) == 1 for found in called):
        return [found[0] for found in called], True
    # A value's name, such as V, may be a coordinate's too, if the column is laid out as one.
    laid_out = is_even(values[:, left[0]]) if dim == 1 else grid.spanned(values[:, left[:2]], 0.5)
    places = left[:dim] if laid_out or len(free) < dim else free[:dim]
    if all(roles[i] in ("place", "phi") for i in places):
        return places, True
    ordered = [i for i in free if i not in places and _in_order(values[:, i])]
    rival = any(roles[i] == "place" or not _in_order(values[:, places[0]]) for i in ordered)
    return places, (len(left) == dim + 1 or not rival) and (any(names) or places == left[:dim])


def _given(sheet: Sheet, columns: Sequence[int | str], dim: int) -> list[int]:
    if isinstance(columns, str) or not hasattr(columns, "__len__") or len(columns) != dim + 1:
        finding = f"columns={columns!r:.60} does not name {dim + 1} columns"
        if dim == 1 and isinstance(columns, tuple | list) and len(columns) == 3:
            raise MayBeSurface(finding)
        raise ValueError(f"{finding}; give those of {_wanted(dim)}")
    found, width = [], len(sheet.names)
    for column in columns:
        if isinstance(column, numbers.Integral) and -width <= int(column) < width:
            found.append(int(column) % width)
        elif isinstance(column, str):
            names = [
                name if column in sheet.names else name and header.bare(name)
                for name in sheet.names
            ]
            found += [names.index(column)] if names.count(column) == 1 else []
    if len(set(found)) != dim + 1:
        raise ValueError(
            f"columns={tuple(columns)!r:.60} are not {dim + 1} different columns of "
            f"{sheet.source}; choose among {_listing(sheet._replace(believed=True))}, by index "
            "or by name"
        )
    return found


def _is_index(sheet: Sheet, left: list[int], roles: header.Names, dim: int) -> bool:
    """Whether the first column only numbers the rows."""
    names, first = sheet.believed_names(), left[0]
    name = names[first]
    if roles[first] == "index":
        return True
    if len(left) == dim + 1:  # then only a name in its place tells that x is another column
        return name == "" and bool(_AXES[0].match(names[left[1]] or ""))
    placed = roles[first] is None and sum(roles[i] == "place" for i in left) >= dim
    unnamed = name is not None and bool(_INDEX.fullmatch(name))
    return unnamed or ((sheet.counted or placed) and _counts(sheet.values[:, first]))


def _is_constant(sheet: Sheet, column: int) -> bool:
    own = sheet.values[:, column]
    return bool(np.fmin.reduce(own) == np.fmax.reduce(own))


def _counts(column: Array) -> bool:
    return column[0] in (0, 1) and bool((column == column[0] + np.arange(column.size)).all())


def _in_order(x: Array) -> bool:
    x = x[np.isfinite(x)]
    return bool((x[1:] >= x[:-1]).all() or (x[1:] <= x[:-1]).all())


def is_even(x: Array) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(x)
        return x.size > 2 and bool(np.ptp(steps) < 0.02 * np.abs(steps).min())


def _adds_nothing(sheet: Sheet, places: list[int], value: int, other: int, kind: str) -> bool:
    """Whether a column is constant, the same density at another norm, or the value's slope."""
    x, y, column = (sheet.values[:, i] for i in (places[0], value, other))
    if _is_constant(sheet, other):
        return True
    with np.errstate(all="ignore"):
        if kind == "density" and np.allclose(y / y.max(), column / column.max(), 1e-3, 0):
            return True
    return len(places) == 1 and slopes.is_slope(x, column, y) and not slopes.is_slope(x, y, column)


def _wanted(dim: int) -> str:
    return f"{'x, y' if dim > 1 else 'x'} and the value"


def _listing(sheet: Sheet) -> str:
    return "; ".join(
        f"{sheet.title(i)} = {', '.join(f'{value:g}' for value in sheet.values[:3, i])}, ..."
        for i in sheet.numeric()[:_MOST_SHOWN]
    )


def _doubt(sheet: Sheet, first: list[int], kind: str, likeliest: bool = False) -> ValueError:
    """Shows each reading whose places are in order, or on a grid, after the `likeliest` one."""
    dim, left = len(first) - 1, sheet.numeric()[:_MOST_SHOWN]
    left = [i for i in left if i == first[-1] or not _is_constant(sheet, i)]
    ordered = [(i,) for i in left if _in_order(sheet.values[:, i])]
    able = list(grid.pairs(sheet.values, left) if dim == 2 else ordered)
    readings = [(*own, i) for own in able or [tuple(first[:-1])] for i in left if i not in own]
    readings.sort(key=lambda own: (not is_even(sheet.values[:, own[0]]), list(own) != first))
    if likeliest:
        readings = [tuple(first), *(own for own in readings if list(own) != first)]
    shown = [_reading(sheet, own, kind) for own in readings[:_MOST_SHOWN] or [tuple(first)]]
    hint, refusal = "", ValueError
    if not any(sheet.names) and sheet.notes:
        hint = "; no title has a name for each, as if thousands separators had split the numbers"
    elif not any(sheet.names) and dim == 1 and len(left) > 3:
        refusal = MayBeSurface
    if kind in slopes.SIGNS and (reason := slopes.objection(sheet, first[0], first[-1], kind)):
        hint += f". It seems that {reason.partition('; ')[0]}"
    return refusal(
        f"{sheet.source}, from {sheet.place(0)}, leaves doubt which columns hold {_wanted(dim)} "
        f"({_listing(sheet)}){hint}. It can be read {', or '.join(shown)}; choose, as {shown[0]}"
    )


def _reading(sheet: Sheet, columns: tuple[int, ...], kind: str) -> str:
    """The options for these columns. They correct a slope's kind."""
    found = kind in slopes.SIGNS and slopes.kind_of(sheet, columns[0], columns[-1])
    return f"with columns={columns}" + f" and with kind='{found}'" * (
        found not in (kind, None, False)
    )
