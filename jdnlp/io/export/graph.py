"""Nonlinear expressions as a graph of the few operations that every global solver reads.

A term is spelt as the table of operations spells it for SCIP, with a `Node` for each argument and this module's
functions for SCIP's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

SMALL = 12
"""An expression of up to this many nodes is written out wherever it is used."""


@dataclass(eq=False, slots=True, repr=False)
class Node:
    """An operation on nodes and numbers, or else the variable of some number."""

    kind: str
    arguments: tuple[Value, ...] = ()
    variable: int = -1

    def __add__(self, other: Value) -> Node:
        return self if other == 0 else Node("sum", (self, other))

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Node):
            return self**2 if other is self else Node("product", (self, other))
        return self if other == 1 else 0.0 if other == 0 else Node("product", (other, self))

    def __sub__(self, other: Value) -> Node:
        return self + -1.0 * other

    def __rsub__(self, other: float) -> Value:
        return -1.0 * self + other

    def __neg__(self) -> Value:
        return -1.0 * self

    def __truediv__(self, other: Value) -> Node:
        return Node("quotient", (self, other))

    def __rtruediv__(self, other: float) -> Node:
        return Node("quotient", (other, self))

    def __pow__(self, p: float) -> Node:
        return self if p == 1 else Node("sqrt", (self,)) if p == 0.5 else Node("power", (self, p))

    def __abs__(self) -> Node:
        return Node("abs", (self,))

    __radd__, __rmul__ = __add__, __mul__


Value = Node | float


def exp(a: Node) -> Node:
    return Node("exp", (a,))


def log(a: Node) -> Node:
    return Node("log", (a,))


def sin(a: Node) -> Node:
    return Node("sin", (a,))


def cos(a: Node) -> Node:
    return Node("cos", (a,))


def total(summands: list[Value]) -> Value:
    return Node("sum", tuple(summands)) if len(summands) > 1 else summands[0] if summands else 0.0


def ordered(roots: Iterable[Value]) -> list[Node]:
    """The nodes under some roots, each once and after its arguments. Nothing here recurses."""
    found: dict[Node, None] = {}
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, is_ready = stack.pop()
        if isinstance(node, Node) and node not in found:
            if is_ready:
                found[node] = None
            else:
                stack += [(node, True), *((argument, False) for argument in reversed(node.arguments))]
    return list(found)


def common(roots: list[Value]) -> list[Node]:
    """The large expressions that are used more than once, in order. Written out, they could grow exponentially."""
    nodes, found, sizes = ordered(roots), [], dict[Value, int]()
    uses = Counter([*roots, *(argument for node in nodes for argument in node.arguments)])
    for node in nodes:
        sizes[node] = 1 + sum(sizes.get(argument, 1) for argument in node.arguments)
        if uses[node] > 1 and sizes[node] > SMALL:
            found.append(node)
            sizes[node] = 1
    return found
