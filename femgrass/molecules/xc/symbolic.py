"""Formulas as graphs, and their derivatives by the chain rule in reverse.

Equal subexpressions are one node, and Python folds the constants. So a functional that is written for two spins
costs no more on a closed shell than one written for that case.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np


class Node:
    """An operation on other nodes and numbers. Make one with `node`."""

    def __init__(self, operation: str, arguments: tuple[Any, ...]) -> None:
        self.operation, self.arguments = operation, arguments

    def __add__(self, other: Any) -> Any:
        return self if other == 0 else node("add", self, other)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if other == 0 else self if other == 1 else node("multiply", self, other)

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        return node("reciprocal", self) * other

    def __pow__(self, power: float) -> Any:
        """Multiples of a sixth. All thirds of a node share its one cube root."""
        if power < 0:
            return 1 / self**-power
        if math.isclose(power, round(power)):
            return math.prod([self] * round(power))
        return sqrt(self) ** (2 * power) if math.isclose(6 * power % 2, 1) else exp(log(self) / 3) ** round(3 * power)

    __radd__, __rmul__ = __add__, __mul__


@cache
def node(operation: str, *arguments: Any) -> Node:
    """The one node for this operation on these arguments."""
    return Node(operation, arguments)


def _function(name: str) -> Any:
    return lambda x: node(name, x) if isinstance(x, Node) else getattr(math, name)(x)


sqrt, exp, log, atan = map(_function, ("sqrt", "exp", "log", "atan"))

_PARTIALS: dict[str, Any] = {  # of the result y, by each argument
    "input": lambda y, index: [0],
    "add": lambda y, a, b: [1, 1],
    "multiply": lambda y, a, b: [b, a],
    "reciprocal": lambda y, x: [-(y * y)],
    "sqrt": lambda y, x: [0.5 / y],
    "exp": lambda y, x: [y],
    "log": lambda y, x: [1 / x],
    "atan": lambda y, x: [1 / (1 + x * x)],
}


def in_order(results: Sequence[Any]) -> list[Node]:
    """The nodes that the results need, each after its arguments."""
    seen: dict[Node, None] = {}

    def visit(y: Any) -> None:
        if isinstance(y, Node) and y not in seen:
            for x in y.arguments:
                visit(x)
            seen[y] = None

    for result in results:
        visit(result)
    return list(seen)


def derivatives(result: Node, variables: Sequence[Node]) -> list[Any]:
    """Those of the result by each variable."""
    slopes: dict[Node, Any] = {result: 1.0}
    for y in reversed(in_order([result])):
        for x, partial in zip(y.arguments, _PARTIALS[y.operation](y, *y.arguments), strict=True):
            if isinstance(x, Node):
                slopes[x] = slopes.get(x, 0.0) + slopes[y] * partial
    return [slopes.get(x, 0.0) for x in variables]


def by_numpy(results: Sequence[Node], inputs: Sequence[Any]) -> list[Any]:
    """The values of the results, given those of the input nodes."""
    values: dict[Node, Any] = {}
    for y in in_order(results):
        operation: Any = inputs.__getitem__ if y.operation == "input" else getattr(np, y.operation)
        values[y] = operation(*(values.get(x, x) for x in y.arguments))
    return [values[result] for result in results]
