"""Formulas in x, such as "x^4 - 2x^2", parsed into NumPy calls and never executed as Python.

Grammar, loosest binding first:

    either     = both {"or" both}
    both       = comparison {("and" | "&") comparison}
    comparison = sum {("<" | "<=" | ">" | ">=") sum}
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/") signed | power}      the bare power is a product like 2x
    signed     = {"+" | "-"} power
    power      = atom [("^" | "**") signed]
    atom       = number | name | function "(" arguments ")" | "(" either ")" | "|" sum "|"
"""

import re
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from levytab._checks import Array

Values = dict[str, Array]
Node = Callable[[Values], Any]

MAX_LENGTH = 2000
_MAX_DEPTH = 40
_CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e, "inf": np.inf}
_UNARY = "abs sqrt exp expm1 log log1p log2 log10 sin cos tan arctan sinh cosh tanh sign floor"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "ln": (np.log, 1),
    "atan": (np.arctan, 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "mod": (np.mod, 2),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "and": np.logical_and,
    "or": np.logical_or,
}
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "·": "*", "×": "*", "≤": "<=", "≥": ">=", "&": " and ", "\ufeff": None}
)
_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|π|[A-Za-z_][A-Za-z_0-9]*|\*\*|<=|>=|\S")


def parse(text: str, variables: tuple[str, ...] = ("x",)) -> Callable[..., Array]:
    """The function of `variables` that `text` describes."""
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"the formula has {len(text)} characters, past the limit of {MAX_LENGTH}; "
            "give Φ as a Python function or as samples"
        )
    parser = _Parser(text, variables)
    node = parser.either()
    if parser.peek():
        parser.fail(f"unexpected {parser.peek()!r}")

    def evaluate(*arrays: Array) -> Array:
        xp = _namespace(*arrays)
        value = xp.asarray(node(dict(zip(variables, arrays, strict=True))), dtype=float)
        return xp.broadcast_to(value, np.broadcast_shapes(*map(np.shape, arrays))).copy()

    return evaluate


def _namespace(*values: Any) -> Any:
    """jax.numpy if any of the values is JAX's, and otherwise NumPy."""
    spaces = (value.__array_namespace__() for value in values if hasattr(value, "at"))
    return next(spaces, np)


def _apply(function: Callable[..., Any], *values: Any) -> Any:
    xp = _namespace(*values)
    return xp.asarray(getattr(xp, function.__name__, function)(*values), dtype=float)


def _call(function: Callable[..., Any], *arguments: Node) -> Node:
    return lambda at: _apply(function, *(argument(at) for argument in arguments))


def _chain(first: Node, rest: list[tuple[str, Node]]) -> Node:
    """Left-to-right operators in a loop, so that a long sum needs no deep recursion."""

    def evaluate(at: Values) -> Any:
        value = first(at)
        for symbol, operand in rest:
            value = _apply(_OPERATORS[symbol], value, operand(at))
        return value

    return evaluate if rest else first


def _power(base: Array, exponent: Array) -> Array:
    # pow() is very slow for a negative base, and a whole exponent is the usual case.
    if np.ndim(exponent) == 0 and float(exponent).is_integer():
        if _namespace(base) is not np and abs(exponent) < 100:
            return base ** int(exponent)
        size = abs(base) ** exponent
        return _namespace(base).copysign(size, base) if exponent % 2 else size
    return base**exponent


class _Parser:
    def __init__(self, text: str, variables: tuple[str, ...]) -> None:
        self.text, self.variables = text, variables
        plain = re.sub(
            f"[{_SUPERSCRIPTS}]+",
            lambda m: f"^({m[0].translate(str.maketrans(_SUPERSCRIPTS, '-0123456789'))})",
            text.translate(_SPELLINGS),
        )
        self.tokens = _TOKEN.findall(re.sub(r"\b(np|numpy|math)\.", "", plain))[::-1]
        self.depth = 0
        self.bars = 0

    def fail(self, cause: str) -> NoReturn:
        raise ValueError(
            f"cannot read the formula {self.text!r:.80}: {cause}. A formula uses "
            f"{', '.join(self.variables)}, numbers, "
            f"+ - * / ^ < >, brackets, pi, e, inf and {', '.join(_FUNCTIONS)}"
        )

    def peek(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def expect(self, symbol: str) -> None:
        if self.peek() != symbol:
            self.fail(f"expected {symbol!r} but found {self.peek() or 'the end'!r}")
        self.tokens.pop()

    def either(self) -> Node:
        return self.joined("or", lambda: self.joined("and", self.comparison))

    def joined(self, word: str, part: Callable[[], Node]) -> Node:
        first, rest = part(), []
        while self.peek() == word:
            rest.append((self.tokens.pop(), part()))
        return _chain(first, rest)

    def comparison(self) -> Node:
        left, tests = self.sum(), []
        while self.peek() in ("<", "<=", ">", ">="):
            compare, right = _OPERATORS[self.tokens.pop()], self.sum()
            tests.append(_call(compare, left, right))
            left = right
        return _chain(tests[0], [("and", test) for test in tests[1:]]) if tests else left

    def sum(self) -> Node:
        first, rest = self.product(), []
        while self.peek() in ("+", "-"):
            rest.append((self.tokens.pop(), self.product()))
        return _chain(first, rest)

    def product(self) -> Node:
        first = self.signed()
        rest: list[tuple[str, Node]] = []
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

    def signed(self) -> Node:
        negative = False
        while self.peek() in ("+", "-"):
            negative ^= self.tokens.pop() == "-"
        return _call(np.negative, self.power()) if negative else self.power()

    def power(self) -> Node:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            self.fail(f"it is nested more than {_MAX_DEPTH} deep")
        node = self.atom()
        if self.peek() in ("^", "**"):
            self.tokens.pop()
            node = _call(_power, node, self.signed())
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if not self.tokens:
            self.fail("it ends too early")
        token = self.tokens.pop()
        if token in self.variables:
            return lambda at: at[token]
        if token in _CONSTANTS or _NUMBER.fullmatch(token):
            value = np.float64(_CONSTANTS.get(token, token))
            return lambda at: value
        if token == "|":
            self.bars += 1
            node = _call(np.abs, self.sum())
            self.bars -= 1
            self.expect("|")
            return node
        if token == "(":
            return self.arguments(1)[0]
        if token not in _FUNCTIONS:
            self.fail(f"unknown name {token!r}" if token[0].isalpha() else f"unexpected {token!r}")
        function, count = _FUNCTIONS[token]
        self.expect("(")
        return _call(function, *self.arguments(count))

    def arguments(self, count: int) -> list[Node]:
        """What stands between an opening bracket, already taken, and its closing one."""
        bars, self.bars = self.bars, 0
        nodes = [self.either()]
        for _ in range(count - 1):
            self.expect(",")
            nodes.append(self.either())
        self.expect(")")
        self.bars = bars
        return nodes
