"""Which line of a file names its columns, and what a name says that its column holds."""

import functools
import re
from collections.abc import Iterator

import numpy as np

from levytab._checks import Array
from levytab._input.files import fields
from levytab._input.files.fields import Line

Names = list[str | None]

# The first role that has one of a name's words is the name's role.
_ROLES = {
    "error": r"err\w*|std\w*|dev|deviation|sd|se|sem|sigma|σ|uncert\w*|var|variance|\+/?-|±"
    r"|d[fuvpφ]|dphi|dpmf|drho|cumulative",
    "gradient": r"der|deriv\w*|slope|grad|gradient",
    "force": r"forces?|drift",
    "logarithm": r"ln|log|log10",
    "potential": r"free|energy|freeenergy|energies|pmf|fes|potential|[δ∆]?[fg]|[uv]",
    "density": r"density|pro|prob|probability|hist|histogram|counts?|frequency|rho|[pρ]|pdf|rdf",
    "phi": r"phi|φ",  # the potential, or an angle
    "place": r"[xyzrqs]|position|pos|coord?|coordinate|dist|distance|angle|psi|theta|xi|rc|cv"
    r"|cent(er|re)|dihedral|torsion|rmsd|radius|separation",
}
_DERIVATIVE = re.compile(
    r"(?<!\w)[d∂]\w+(?:\(\w\))? ?/ ?[d∂]\w+|\bd[efguv]_?d[qrsxz]\b|\b[ufv]['′](?!\w)"
    r"|(?<!\w)[d∂] ?/ ?[d∂]\w+|∇\w*"
)
# A sign opens the name or a side of an equation, or clings to the derivative. A dash does neither.
_MINUS = re.compile(
    r"(?:^|[=:≡]|force)[\s_]*(?:-|minus(?:\b|_)|neg(?:ative)?(?:\b|_))(?!\s*f(?:orce)?\b)"
    r"|(?:\s-|\bminus |\bnegative )(?:grad|slope|der)"
)
_SIGNED_BRACKETS = re.compile(r"- ?[(\[]gradient[)\]]|[(\[]=? ?- ?gradient[)\]]")
_WHOLE = re.compile(r"free|freeenergy|pmf|fes")  # a free energy is the landscape, whatever its kind
_ASIDE = re.compile(r"bias(ed|ing)?|kin|kinetic|thermal|(re|con)straint?|umbrella|walls?|hills?")
_ENERGY_SYMBOL = re.compile(r"[δ∆]?[aehw]|[euv](pot|tot|eff)|pe|pot")
_UNIT = r"\[[^][]{0,30}\]|\([^()]{0,30}\)"
_PMF = "potential of mean force"
_PHRASE = (
    rf"{_PMF}|(?:free|potential) energy|probability density|mean force|reaction coordinate"
    r"|bin cent(?:er|re)|(?:std\.?|standard) (?:err|dev)\S*"
)
_NAME = re.compile(rf'"[^"]*"|(?:{_PHRASE}|[^\s([]+|\S)(?: *(?:{_UNIT}))?\S*', re.I)
_SYMBOL = re.compile(
    rf"\w?\w|bin|row|index|step|time|[^\W\d]\w*[\d_./][\w./]*|\w+ *({_UNIT})", re.I
)
_PROSE = re.compile(
    r"(?<!\S)(of|vs|at|on|by|to|as|my|is|for|from|along|the|and|with|^in)(?!\S)|^\d|=", re.I
)
_LEGEND = re.compile(r'@\s*s([0-9]{1,3})\s+legend\s+"(.*)"')
_MOST_LINES = 200  # above the rows, that are searched for names


def bare(name: str) -> str:
    """Without its unit."""
    return re.sub(f" +({_UNIT})", "", name[:200])


def _spelled(name: str | None) -> str:
    """In lower case, with a word for each symbol of several."""
    text = re.sub(r"^g\(r\)", "rdf", (name or "")[:200])  # whereas G(r) is a free energy
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower().replace(_PMF, "pmf")
    text = _DERIVATIVE.sub("gradient", re.sub("[−–]", "-", text))
    return _SIGNED_BRACKETS.sub(" -gradient", text)


def _words(name: str | None) -> list[str]:
    """Without those of its unit."""
    return re.findall(r"\+/?-|±|∆?[^\W\d_]+", re.sub(rf"{_UNIT}| in .*", " ", _spelled(name)))


@functools.lru_cache(maxsize=2048)
def role(name: str | None) -> str | None:
    """A key of _ROLES, or None for a name that says nothing."""
    text, words = _spelled(name), _words(name)
    inner = [unit[1:-1] for unit in re.findall(_UNIT, text) if len(unit) > 4]
    if any(re.fullmatch(_ROLES["error"], word) for word in inner):  # as in "F (error)"
        return "error"
    found = [key for key, own in _ROLES.items() if any(re.fullmatch(own, word) for word in words)]
    if found[:1] == ["gradient"] and _MINUS.search(text):
        return "force"
    return next(iter(found), None)


def is_letter(name: str | None) -> bool:
    """Whether only a letter calls it a potential. F may be a force too, and G a gradient."""
    own = [word for word in _words(name) if re.fullmatch(_ROLES["potential"], word)]
    return bool(own) and all(len(word) == 1 for word in own)


def yields_to(name: str | None, other: str | None) -> bool:
    """Whether a value's name leaves room for an `other`, which has no role, to be the landscape.

    A bias or a kinetic energy does so for any. An energy with some other word does so for E or W.
    """
    words = _words(name)
    if any(map(_WHOLE.fullmatch, words)):
        return False
    if any(map(_ASIDE.fullmatch, re.findall("[a-z]+", _spelled(name)))):
        return True
    qualified = role(name) == "potential" and not all(map(role, words))
    return qualified and any(map(_ENERGY_SYMBOL.fullmatch, _words(other)[:1]))


def names(above: list[Line], mark: str, values: Array) -> tuple[Names, bool]:
    """Of the columns of `values`, and whether they are to be believed."""
    width, used = values.shape[1], np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()
    first = values[:, 0]
    whole = width > 2 and (0 not in used or bool((first == np.rint(first)).all()))
    # Row numbers count up by 1, or have been shuffled; those in another order may be x.
    steps = np.diff(first) if whole and 0 in used and np.isfinite(first).all() else np.ones(1)
    numbered = whole and (
        (steps == 1).all() or (steps.min() < 0 < steps.max() and _distinct(first))
    )
    comments = [line.text for line in above if line.comment]
    for text in reversed(comments):
        if text.startswith("FIELDS ") and len(declared := text.split()[1:]) == width:
            return [*declared], True
    legends = {int(m[1]) + 1: m[2] for text in comments if (m := _LEGEND.match(text))}
    if width == 3 and any(re.match(r"@\s*type\s+xydy\b", text, re.I) for text in comments):
        legends[2] = "error"
    if legends:
        return [legends.get(i) for i in range(width)], True
    best: tuple[tuple[int, ...], Names] = ((False,), [None] * width)
    for line in above[-_MOST_LINES:]:
        for cells, parted in _splits(line, mark, width):
            # R and pandas leave their row numbers without a name.
            short = len(cells) == width - 1 and not line.comment
            if short and ((numbered and mark != ",") or line.text[0] == '"'):
                cells = ["", *cells]
            elif short and whole and mark == " ":
                continue  # either the first column or another is without its name
            if own := _fitted(cells, line.comment, width, used):
                plain = _unmistakable([cell for cell in cells if cell])
                believed = plain or parted
                telling = believed and any(map(role, own))  # a row of units is not
                rank = believed, telling, not line.comment, line.number, not short, plain
                best = max(best, (rank, own), key=lambda pair: pair[0])
    return best[1], bool(best[0][0])


def _distinct(column: Array) -> bool:
    return np.unique(column).size == column.size


def _splits(line: Line, mark: str, width: int) -> Iterator[tuple[list[str], bool]]:
    """Each way to cut a line into names, and whether prose is never cut like that."""
    text = line.text.strip(" ")
    if text.startswith(("@", "FIELDS ")) or len(text) > 200 * width:
        return
    for own in ";|,":
        if own in text and own == mark[0]:  # the separator of the rows
            yield fields.split(text, own), not line.comment or own == "|" or f"{own} " not in text
            return
    yield from ((fields.split(text, own), False) for own in ";|," if own in text)
    if "\t" in text:
        yield [cell.strip(' "') for cell in text.split("\t")], True
    yield [cell.strip('"') for cell in re.split(r"\s\s+|\t", text)], not re.search(r"[.,:]\s", text)
    yield [cell.strip("\"',;") for cell in _NAME.findall(text)], text.startswith('"')


def _fitted(cells: list[str], comment: bool, width: int, used: list[int]) -> Names | None:
    words = [cell for cell in cells if cell]
    if len(words) < 2:
        return None
    if len(cells) == width and not comment:
        return [*cells]
    if any(fields.number(word) is not None for word in words):
        return None
    if len(words) == width:
        return [*words]
    named = dict(zip(used, words, strict=False))
    return [named.get(i) for i in range(width)] if len(words) == len(used) else None


def _unmistakable(words: list[str]) -> bool:
    """Each but the first is a known name or a symbol, or a coordinate's comes before a value's."""
    if any(_PROSE.search(bare(word).lower().replace(_PMF, "pmf")) for word in words):
        return False
    roles = [role(word) for word in words]
    known = (own or _SYMBOL.fullmatch(word) for own, word in zip(roles[1:], words[1:], strict=True))
    later = roles[roles.index("place") :] if "place" in roles else []
    return all(known) or "potential" in later or "density" in later
