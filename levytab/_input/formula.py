"""Formulas in x, such as "x^4 - 2x^2", parsed into steps on a stack and never executed as Python.

Grammar, loosest binding first:

    either     = both {"or" both}
    both       = comparison {("and" | "&") comparison}
    comparison = sum {("<" | "<=" | ">" | ">=") sum}
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/") signed | power}      the bare power is a product like 2x
    signed     = {"+" | "-"} power
    power      = atom [("^" | "**") signed]
    atom       = number | name | function "(" arguments ")" | "(" either ")" | "|" sum "|"

A name is the longest run of ASCII letters, digits and _, or one letter of another alphabet. It is
never split: with a parameter a, "a x" is a product and "ax" is an unknown name.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import numpy as np

from levytab._checks import Array
from levytab._input.params import Params, refuse_unused

if TYPE_CHECKING:
    import jax

Values = TypeVar("Values", Array, "jax.Array")
# Each step is a name and a number: "constant" and its value, "variable" and its index, or a NumPy
# function and how many arguments it takes off the stack.
Steps = tuple[tuple[str, float], ...]

MAX_LENGTH = 2000
NEEDS_A_SPAN = "give cycle= if the landscape repeats in time, and until= if it does not"
_MAX_DEPTH = 40
MAX_STACK = 8 * (_MAX_DEPTH + 1)  # each level of brackets leaves at most 8 values waiting
_CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e, "inf": np.inf}
_UNARY = "abs sqrt exp expm1 log log1p log2 log10 sin cos tan arctan sinh cosh tanh sign floor"
_FUNCTIONS = {
    **{name: (name, 1) for name in _UNARY.split()},
    "ln": ("log", 1),
    "atan": ("arctan", 1),
    "min": ("minimum", 2),
    "max": ("maximum", 2),
    "mod": ("mod", 2),
    "atan2": ("arctan2", 2),
    "hypot": ("hypot", 2),
    "where": ("where", 3),
}
_OPERATORS = {
    "+": "add",
    "-": "subtract",
    "*": "multiply",
    "/": "divide",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "and": "logical_and",
    "or": "logical_or",
}
# Every function that a step may name, and how many arguments it takes.
ARGUMENTS = dict(_FUNCTIONS.values()) | dict.fromkeys([*_OPERATORS.values(), "power"], 2)
ARGUMENTS["negative"] = 1
# What a formula knows, besides its variables and parameters.
WORDS = (*_CONSTANTS, *_FUNCTIONS, "and", "or")
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "·": "*", "×": "*", "≤": "<=", "≥": ">=", "&": " and ", "\ufeff": None}
)
_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_NAME = re.compile(r"[A-Za-z_][A-Za-z_0-9]*")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|\*\*|<=|>=|\S")


@dataclass(frozen=True)
class Formula:
    """A function of NumPy or JAX arrays."""

    steps: Steps

    def __call__(self, *arrays: Values) -> Values:
        stack = list[Any]()
        for name, number in self.steps:
            if name == "variable":
                stack.append(arrays[int(number)])
            elif name == "constant":
                stack.append(np.array(number))
            else:
                arguments = stack[-int(number) :]
                xp = _namespace(*arguments)
                function = _power if name == "power" else getattr(xp, name)
                stack[-int(number) :] = [xp.asarray(function(*arguments), dtype=float)]
        xp, shape = _namespace(*arrays), np.broadcast_shapes(*map(np.shape, arrays))
        return xp.broadcast_to(xp.asarray(stack[0], dtype=float), shape).copy()


def parse(text: str, variables: tuple[str, ...] = ("x",), params: Params | None = None) -> Formula:
    """The function of `variables` that `text` describes, with the values of `params` put in.

    `params` is None where the user cannot give any, as in a region.
    """
    names, values = (None, ()) if params is None else (tuple(params), tuple(params.values()))
    return Formula(
        tuple(
            ("constant", values[int(number)]) if name == "parameter" else (name, number)
            for name, number in _steps(text, variables, names)
        )
    )


@lru_cache(maxsize=64)  # a sweep or a fit puts new values into the same few formulas
def _steps(text: str, variables: tuple[str, ...], names: tuple[str, ...] | None) -> Steps:
    """Here a step may also be "parameter" and its index in `names`."""
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"the formula has {len(text)} characters, past the limit of {MAX_LENGTH}; "
            "give Φ as a Python function or as samples"
        )
    parser = _Parser(text, variables, names)
    steps = parser.either()
    if parser.peek():
        parser.fail(f"unexpected {parser.peek()!r}")
    unused = (name for index, name in enumerate(parser.names) if ("parameter", index) not in steps)
    refuse_unused(unused, f"the formula {text!r:.80}")
    return steps


def _namespace(*values: Values) -> ModuleType:
    """jax.numpy if any of the values is JAX's, and otherwise NumPy."""
    spaces = (value.__array_namespace__() for value in values if hasattr(value, "at"))
    return next(spaces, np)


def _call(function: str, *arguments: Steps) -> Steps:
    return (*(step for argument in arguments for step in argument), (function, len(arguments)))


def _chain(first: Steps, rest: list[tuple[str, Steps]]) -> Steps:
    """Operators from left to right."""
    for symbol, operand in rest:
        first += (*operand, (_OPERATORS[symbol], 2))
    return first


def _power(base: Array, exponent: Array) -> Array:
    # pow() is very slow for a negative base, and a whole exponent is the usual case.
    if np.ndim(exponent) == 0 and float(exponent).is_integer():
        if _namespace(base) is not np and abs(exponent) < 100:
            return base ** int(exponent)
        size = abs(base) ** exponent
        return _namespace(base).copysign(size, base) if exponent % 2 else size
    return base**exponent


class _Parser:
    def __init__(
        self, text: str, variables: tuple[str, ...], names: tuple[str, ...] | None
    ) -> None:
        self.text, self.variables = text, variables
        self.names, self.takes_params = names or (), names is not None
        plain = re.sub(
            f"[{_SUPERSCRIPTS}]+",
            lambda m: f"^({m[0].translate(str.maketrans(_SUPERSCRIPTS, '-0123456789'))})",
            text.translate(_SPELLINGS),
        )
        plain = re.sub(r"\b(np|numpy|math)\.", "", plain)
        self.tokens = _TOKEN.findall(plain)[::-1]
        self.depth = 0
        self.bars = 0
        self.check_names(plain)

    def check_names(self, plain: str) -> None:
        """Each parameter must be one token, and none may pass for the exponent of a number."""
        for name in self.names:
            if not _TOKEN.fullmatch(name):
                self.fail(f"{name!r} is no name in a formula; use ASCII, or a single letter")
        for token in _TOKEN.finditer(plain):
            word = _NAME.search(plain, token.start()) if _NUMBER.fullmatch(token[0]) else None
            if word and word.start() < token.end() and word[0] in self.names:
                self.fail(
                    f"{token[0]} could be a number, or hold the parameter {word[0]}; write a "
                    "product with *, and a power of ten as 10^n"
                )

    def unknown(self, name: str) -> NoReturn:
        if name == "t" and self.takes_params and self.variables:
            self.fail(f"it has a t, but no span of time; {NEEDS_A_SPAN}")
        factors = "|".join(sorted([*self.variables, *self.names], key=len, reverse=True))
        if factors and "".join(parts := re.findall(factors, name)) == name:
            self.fail(f"unknown name {name!r}; for a product write {' '.join(parts)!r}")
        advice = "; if it is a parameter, give its value in params" * self.takes_params
        self.fail(f"unknown name {name!r}{advice}")

    def fail(self, cause: str) -> NoReturn:
        raise ValueError(
            f"cannot read the formula {self.text!r:.80}: {cause}. A formula uses "
            f"{', '.join(self.variables + self.names)}, numbers, "
            f"+ - * / ^ < >, brackets, pi, e, inf and {', '.join(_FUNCTIONS)}"
        )

    def peek(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def expect(self, symbol: str) -> None:
        if self.peek() != symbol:
            self.fail(f"expected {symbol!r} but found {self.peek() or 'the end'!r}")
        self.tokens.pop()

    def either(self) -> Steps:
        return self.joined("or", lambda: self.joined("and", self.comparison))

    def joined(self, word: str, part: Callable[[], Steps]) -> Steps:
        first, rest = part(), []
        while self.peek() == word:
            rest.append((self.tokens.pop(), part()))
        return _chain(first, rest)

    def comparison(self) -> Steps:
        left, tests = self.sum(), []
        while self.peek() in ("<", "<=", ">", ">="):
            compare, right = _OPERATORS[self.tokens.pop()], self.sum()
            tests.append(_call(compare, left, right))
            left = right
            if sum(map(len, tests)) > 8 * MAX_LENGTH:  # a < b < c has the steps of b twice
                self.fail("it nests too many chains of comparisons; join them with and")
        return _chain(tests[0], [("and", test) for test in tests[1:]]) if tests else left

    def sum(self) -> Steps:
        first, rest = self.product(), []
        while self.peek() in ("+", "-"):
            rest.append((self.tokens.pop(), self.product()))
        return _chain(first, rest)

    def product(self) -> Steps:
        first = self.signed()
        rest: list[tuple[str, Steps]] = []
        while True:
            token = self.peek()
            if token in ("*", "/"):
                rest.append((self.tokens.pop(), self.signed()))
            elif (
                (token[:1].isalpha() and token not in _OPERATORS)
                or token == "("
                or (token == "|" and not self.bars)
            ):
                if rest and rest[-1][0] == "/":
                    self.fail("a/b c could mean (a/b)*c or a/(b*c); write the * or brackets")
                rest.append(("*", self.power()))
            else:
                return _chain(first, rest)

    def signed(self) -> Steps:
        negative = False
        while self.peek() in ("+", "-"):
            negative ^= self.tokens.pop() == "-"
        return _call("negative", self.power()) if negative else self.power()

    def power(self) -> Steps:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            self.fail(f"it is nested more than {_MAX_DEPTH} deep")
        steps = self.atom()
        if self.peek() in ("^", "**"):
            self.tokens.pop()
            steps = _call("power", steps, self.signed())
        self.depth -= 1
        return steps

    def atom(self) -> Steps:
        if not self.tokens:
            self.fail("it ends too early")
        token = self.tokens.pop()
        if token in self.variables:
            return (("variable", self.variables.index(token)),)
        if token in self.names:
            return (("parameter", self.names.index(token)),)
        if token in _CONSTANTS or _NUMBER.fullmatch(token):
            return (("constant", float(_CONSTANTS.get(token, token))),)
        if token == "|":
            self.bars += 1
            steps = _call("abs", self.sum())
            self.bars -= 1
            self.expect("|")
            return steps
        if token == "(":
            return self.arguments(1)[0]
        if token not in _FUNCTIONS:
            if token[0].isalpha():
                self.unknown(token)
            self.fail(f"unexpected {token!r}")
        function, count = _FUNCTIONS[token]
        self.expect("(")
        return _call(function, *self.arguments(count))

    def arguments(self, count: int) -> list[Steps]:
        """What stands between an opening bracket, already taken, and its closing one."""
        bars, self.bars = self.bars, 0
        parts = [self.either()]
        for _ in range(count - 1):
            self.expect(",")
            parts.append(self.either())
        self.expect(")")
        self.bars = bars
        return parts
