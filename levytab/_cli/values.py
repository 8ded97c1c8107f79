"""From the words of the command line to values, and back. An error quotes the function's name."""

import itertools
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Sequence
from typing import Any

import numpy as np

from levytab._input import formula

_JOINT = "\t"


def number(text: str) -> float:
    """A number, or a formula without a variable."""
    with np.errstate(all="ignore"):
        try:
            return float(text)
        except ValueError:
            return float(formula.parse(text, ())())


def numbers(text: str) -> Any:
    """One number, or a tuple of several."""
    found = tuple(None if part.strip() == "none" else number(part) for part in text.split(_JOINT))
    return found if len(found) > 1 else found[0]


def listed(text: str) -> Any:
    """One number, or several with commas between them."""
    return numbers(text.replace(",", _JOINT))


def assignment(text: str) -> tuple[str, float]:
    """From text such as "a=1" or "k=2pi"."""
    name, _, value = text.partition("=")
    try:
        return name.strip(), number(value)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a name and a number; write it like a=1") from None


def position(text: str) -> Any:
    return text if text == "stationary" else numbers(text.replace(",", _JOINT))


def domain(text: str) -> Any:
    ends = numbers(text)
    if not isinstance(ends, tuple) or len(ends) not in (2, 4):
        raise ValueError(text)
    return ends if len(ends) == 2 else (ends[:2], ends[2:])


def columns(text: str) -> list[int | str]:
    parts = re.split(f"[{_JOINT},]", text.strip(" "))
    return [int(part) if re.fullmatch(r"-?[0-9]+", part) else part for part in parts]


def joined(words: Sequence[str]) -> list[str]:
    """Some options take more values in the plane. Made one word, they cannot take the source."""
    line = " ".join(words)
    axes = 2 if re.search(r"--dim[ =]2\b", line) else 1
    found, words = [], list(words)
    while words:
        found.append(word := words.pop(0))
        most = {"--x0": 2, "--period": axes, "--domain": 2 * axes, "--columns": axes + 1}.get(
            word, 0
        )
        values = list(itertools.takewhile(lambda w: not re.match("--|-o$", w), words[:most]))
        if word in ("--x0", "--period") and not re.fullmatch(
            r"(none|[-+.\de*/ ]|pi)+", "".join(values[1:])
        ):
            values = values[:1]
        if word == "--columns" and values and "," in values[0]:
            values = values[:1]
        found += [_JOINT.join(values)] if values else []
        del words[: len(values)]
    return found


def count(text: str) -> int | float:
    return int(text) if text.strip().lstrip("+-").isdigit() else float(text)


def rounded(value: float, error: float) -> tuple[str, str]:
    """Both to the second digit of the error."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.6g}", f"{error:.2g}"
    last = int(f"{error:.1e}".partition("e")[2]) - 1
    value = round(value, -last) + 0.0  # no minus before a 0
    if -7 <= last <= 0:
        return f"{value:.{-last}f}", f"{error:.{-last}f}"
    digits = int(f"{value:.16e}".partition("e")[2]) - last
    return f"{value:.{min(digits, 16)}e}" if value else "0", f"{error:.1e}"


def length(text: str) -> float | str:
    return text if text == "auto" else float(text)
