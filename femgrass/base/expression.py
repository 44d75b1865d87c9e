"""Formulas such as `0.5*(x^2+y^2)`, parsed into NumPy operations and never executed as Python.

From the loosest binding to the tightest: `or` (`|`), `and` (`&`), `not`, comparisons (which chain, as in
`0 < x < 1`), `+ -`, `* /`, a sign, and `^` (`**`, which groups from the right). Truth is 1 and falsehood 0.
"""

import difflib
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from femgrass.base.errors import InputError

MAX_LENGTH = 4000
MAX_NESTING = 50

_CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e}
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")},
    **{name: (1, getattr(np, name)) for name in ("exp", "log", "log10", "sqrt", "abs", "sign", "floor", "ceil")},
    **{name: (2, getattr(np, name)) for name in ("atan2", "hypot", "mod")},
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, lambda condition, yes, no: np.where(np.isnan(condition), np.nan, np.where(condition, yes, no))),
}


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """`test` as 1 or 0; an undefined operand leaves it undefined, so that the fault is not hidden."""
    return lambda a, b=0.0: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: function for name, (_, function) in _FUNCTIONS.items()},
    **{symbol: _truth(test) for symbol, test in _COMPARISONS.items()},
    "or": _truth(np.logical_or),
    "and": _truth(np.logical_and),
    "not": _truth(np.equal),
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
}
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT, _SIGN = 3, 7
_SPELLINGS = {"**": "^", "|": "or", "&": "and", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
_HINTS = {  # For the habits of other languages, by the token at which parsing fails.
    ",": "write decimals with a point, and vectors as [a, b]",
    "=": "write == to compare",
    "%": "write mod(a, b)",
    "|": "write abs(x) for |x|, and a single | for or",
    "&": "write a single & for and",
    "[": "the coordinates are x, y and z, and groups go in round brackets",
    "ln": "log is the natural logarithm",
    **dict.fromkeys(("if", "?"), "write where(condition, yes, no)"),
    **dict.fromkeys(("np", "numpy", "math"), "write functions without a module, as in sin(x)"),
    **dict.fromkeys(("i", "j"), "formulas are real"),
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d²³][^\W²³]*)"
    r"|(?P<symbol>\*\*|[<>=!]=|\S)"
)

Step = float | str | tuple[str, int]  # Push a number, push a variable, or apply (operation, number of operands).


@dataclass(frozen=True)
class Expression:
    """A scalar formula, as steps in postfix order."""

    steps: tuple[Step, ...]

    @property
    def variables(self) -> set[str]:
        return {step for step in self.steps if isinstance(step, str)}

    def __call__(self, values: Mapping[str, Any]) -> NDArray[np.float64]:
        """The formula at `values` of its variables: NaN or infinite where it is undefined."""
        with np.errstate(all="ignore"):
            result = self._fold(
                lambda leaf: np.asarray(values[leaf] if isinstance(leaf, str) else leaf, dtype=float),
                lambda operation, operands: _OPERATIONS[operation](*operands),
            )
        return np.asarray(result)

    def degree(self, degrees: Mapping[str, float]) -> float:
        """A bound on the polynomial degree, given the variables' own; infinite for what is no polynomial."""
        _, degree = self._fold(lambda leaf: (np.nan, degrees[leaf]) if isinstance(leaf, str) else (leaf, 0), _degree)
        return float(degree)

    def _fold(self, leaf: Callable[[Any], Any], apply: Callable[[str, list[Any]], Any]) -> Any:
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, tuple):
                operation, count = step
                stack[-count:] = [apply(operation, stack[-count:])]
            else:
                stack.append(leaf(step))
        return stack[0]


def _degree(operation: str, operands: list[tuple[float, float]]) -> tuple[float, float]:
    """(value, degree) of an operation on such pairs; the value is NaN unless it is known."""
    values, degrees = zip(*operands, strict=True)
    if not any(degrees):
        with np.errstate(all="ignore"):
            return float(_OPERATIONS[operation](*values)), 0
    if operation in ("+", "-", "negate") or (operation == "/" and not degrees[1]):
        return np.nan, max(degrees)
    if operation == "*":
        return np.nan, sum(degrees)
    if operation == "^" and not degrees[1] and values[1] > 0 and values[1].is_integer():
        return np.nan, degrees[0] * values[1]
    return np.nan, np.inf


def parse(text: str, variables: Collection[str] = ()) -> Any:
    """The `Expression` that `text` spells; for `[a, b]` or `[[a, b], [c, d]]`, lists of them."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    parser = _Parser(text, variables)
    result = parser.table(2)
    parser.expect("")
    return result


def number(text: str) -> float:
    """The value of a formula without variables, such as `pi/2`."""
    expression = parse(text)
    if not isinstance(expression, Expression) or not np.isfinite(value := float(expression({}))):
        raise InputError(f"{text[:60]!r} is not a finite number")
    return value


class _Token(NamedTuple):
    kind: str
    text: str
    column: int
    typed: str = ""
    """As the user spelt it."""


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        if match[0] in ("²", "³"):
            yield _Token("symbol", "^", match.start(), match[0])
            yield _Token("number", "2" if match[0] == "²" else "3", match.start())
        else:
            word = _SPELLINGS.get(match[0], match[0])
            kind = "symbol" if word in ("or", "and", "not") else str(match.lastgroup)
            yield _Token(kind, word, match.start(), match[0])
    yield _Token("end", "", len(text))


class _Parser:
    """Precedence climbing: each method consumes tokens and returns their steps."""

    def __init__(self, text: str, variables: Collection[str]) -> None:
        self.text, self.variables = text, variables
        self.tokens = list(_tokens(text))[::-1]

    def table(self, levels: int) -> Any:
        if levels and self.accept("["):
            entries = [self.table(levels - 1)]
            while self.accept(","):
                entries.append(self.table(levels - 1))
            self.expect("]")
            return entries
        return Expression(tuple(self.formula(0, 0)))

    def formula(self, binding: int, depth: int) -> list[Step]:
        """Operands joined by operators that bind tighter than `binding`."""
        if depth > MAX_NESTING:
            raise self.error(f"nesting deeper than {MAX_NESTING} levels", self.tokens[-1])
        steps = self.operand(depth)
        middle: list[Step] = []
        while (strength := _BINDING.get(self.tokens[-1].text, 0)) > binding:
            token = self.tokens.pop()
            right = self.formula(_SIGN if token.text == "^" else strength, depth + 1)
            chained = token.text in _COMPARISONS and middle  # a < b < c means a < b and b < c.
            steps += [*middle, *right, (token.text, 2), ("and", 2)] if chained else [*right, (token.text, 2)]
            middle = right if token.text in _COMPARISONS else []
            if len(steps) > 2 * MAX_LENGTH:  # Chains inside chains double at each level.
                raise self.error("too many nested chains of comparisons", token)
        return steps

    def operand(self, depth: int) -> list[Step]:
        token = self.tokens.pop()
        if token.kind == "number":
            return [float(token.text)]
        if token.kind == "name":
            return self.call(token, depth) if self.accept("(") else [self.name(token)]
        if token.text == "(":
            steps = self.formula(0, depth + 1)
            self.expect(")")
            return steps
        if token.text == "not":
            return [*self.formula(_NOT, depth + 1), ("not", 1)]
        if token.text in ("+", "-"):
            steps = self.formula(_SIGN, depth + 1)
            return [*steps, ("negate", 1)] if token.text == "-" else steps
        raise self.error(f"expected a value, found {token.typed!r}" if token.text else "a value is missing", token)

    def name(self, token: _Token) -> Step:
        if token.text in self.variables:
            return token.text
        if token.text in _CONSTANTS:
            return _CONSTANTS[token.text]
        if token.text in _FUNCTIONS:
            raise self.error(f"the function {token.text} needs arguments in brackets", token)
        known = ", ".join(name for name in (*self.variables, "pi", "e") if name.isidentifier())
        raise self.error(f"unknown name {token.text[:40]!r}", token, f"the names are {known}")

    def call(self, token: _Token, depth: int) -> list[Step]:
        if token.text in self.variables or token.text in _CONSTANTS:
            raise self.error(f"{token.text} is not a function", token, "write * for a product")
        if token.text not in _FUNCTIONS:
            close = difflib.get_close_matches(token.text.lower(), _FUNCTIONS, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the functions are {', '.join(_FUNCTIONS)}"
            raise self.error(f"unknown function {token.text[:40]!r}", token, hint)
        arguments = [self.formula(0, depth + 1)]
        while self.accept(","):
            arguments.append(self.formula(0, depth + 1))
        self.expect(")")
        if len(arguments) != (count := _FUNCTIONS[token.text][0]):
            raise self.error(f"{token.text} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}", token)
        return [*(step for argument in arguments for step in argument), (token.text, count)]

    def accept(self, symbol: str) -> bool:
        return self.tokens[-1].text == symbol and bool(self.tokens.pop())

    def expect(self, symbol: str) -> None:
        token = self.tokens[-1]
        if self.accept(symbol):
            return
        if token.kind == "end":
            raise self.error(f"{symbol!r} is missing", token)
        if token.kind != "symbol" or token.text == "(":
            raise self.error(f"an operator is missing before {token.text[:40]!r}", token, "write * for a product")
        raise self.error(f"unexpected {token.typed!r}", token)

    def error(self, cause: str, token: _Token, hint: str = "") -> InputError:
        hint = _HINTS.get(token.typed, hint)
        start, end = max(token.column - 30, 0), token.column + 30
        excerpt = "..." * (start > 0) + self.text[start:end] + "..." * (end < len(self.text))
        place = "the end" if token.kind == "end" else f"column {token.column + 1}"
        return InputError(f"{cause} at {place} of {excerpt!r}" + f"; {hint}" * bool(hint))
