"""AMPL's .nl format as text, after D. M. Gay, "Writing .nl Files"."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate
from math import inf

from jdnlp.io.export import graph, names
from jdnlp.io.export.graph import Node, Value
from jdnlp.io.export.linear import number
from jdnlp.io.export.stated import Body, Stated, Variable

_CODES = dict(sum=0, product=2, quotient=3, power=5, abs=15, sqrt=39, sin=41, log=43, exp=44, cos=46)
_LONG_SUM = 54
_RELATIONS = {"<=": 1, ">=": 2, "=": 4}
BOTH, CONSTRAINTS, OBJECTIVE, NEITHER = range(4)
"""The nonlinear parts that hold a variable or a common expression. The format lists them in this order."""
CONTINUOUS, BINARY, INTEGER = range(3)


def _bounds(variable: Variable) -> str:
    lb, ub = number(variable.lb), number(variable.ub)
    if variable.lb == -inf:
        return "3" if variable.ub == inf else f"1 {ub}"
    return f"2 {lb}" if variable.ub == inf else f"4 {lb}" if lb == ub else f"0 {lb} {ub}"


class _File:
    """A problem in the order that the format prescribes: nonlinear rows first, and variables by their kinds."""

    def __init__(self, stated: Stated) -> None:
        self.stated, self.rows = stated, sorted(stated.rows, key=lambda row: row.body.nonlinear is None)
        in_rows = set(graph.ordered(row.body.nonlinear or 0.0 for row in self.rows))
        in_objective = set(graph.ordered([stated.objective.nonlinear or 0.0]))

        def group(node: Node) -> int:
            return CONSTRAINTS if node not in in_objective else BOTH if node in in_rows else OBJECTIVE

        groups = {node.variable: group(node) for node in in_rows | in_objective}
        self.kinds = [
            (
                groups.get(j, NEITHER),
                BINARY if v.is_binary and j not in groups else INTEGER if v.integer else CONTINUOUS,
            )
            for j, v in enumerate(stated.variables)
        ]
        self.order = sorted(range(len(self.kinds)), key=self.kinds.__getitem__)
        self.place = {j: k for k, j in enumerate(self.order)}
        common = sorted(graph.common(stated.expressions), key=group)
        self.common = {node: k for k, node in enumerate(common, len(self.order))}
        self.common_counts = Counter(map(group, common))
        self._held: dict[Node, set[int]] = {}
        for node in common:
            self._held[node] = self._variables_in(node)
        self.gradients = [self._gradient(body) for body in (*(row.body for row in self.rows), stated.objective)]

    def _variables_in(self, root: Node | None) -> set[int]:
        found, stack = set[int](), list[Value | None]([root])
        while stack:
            if isinstance(node := stack.pop(), Node):
                found |= self._held.get(node, {node.variable})
                stack += () if node in self._held else node.arguments
        return found - {-1}

    def _gradient(self, body: Body) -> list[tuple[int, float]]:
        """The linear part, which must list the variables of the nonlinear one too."""
        entries = dict.fromkeys(self._variables_in(body.nonlinear), 0.0) | body.linear
        return sorted((self.place[j], coefficient) for j, coefficient in entries.items())

    def _prefix(self, root: Value, defining: bool = False) -> Iterator[str]:
        stack = [root]
        while stack:
            node = stack.pop()
            if not isinstance(node, Node):
                yield f"n{number(node)}"
            elif node.variable >= 0:
                yield f"v{self.place[node.variable]}"
            elif node in self.common and not (defining and node is root):
                yield f"v{self.common[node]}"
            else:
                yield f"o{_LONG_SUM}\n{len(node.arguments)}" if len(node.arguments) > 2 else f"o{_CODES[node.kind]}"
                stack += node.arguments[::-1]

    def _header(self, longest: list[int]) -> Iterator[str]:
        kinds, groups = Counter(self.kinds), Counter(group for group, _ in self.kinds)
        in_rows = groups[BOTH] + groups[CONSTRAINTS]
        # The objective's count reaches to the last of its variables, so it may take in those of the rows alone.
        in_objective = in_rows + groups[OBJECTIVE] if groups[OBJECTIVE] else groups[BOTH]
        nonlinear = BOTH, CONSTRAINTS, OBJECTIVE
        sizes = len(self.order), len(self.rows), 1, 0, sum(row.relation == "=" for row in self.rows)
        curved = sum(row.body.nonlinear is not None for row in self.rows), self.stated.objective.nonlinear is not None
        integers = kinds[NEITHER, BINARY], kinds[NEITHER, INTEGER], *(kinds[group, INTEGER] for group in nonlinear)
        counts = {
            "variables, constraints, objectives, ranges, equalities": sizes,
            "nonlinear constraints, objectives": curved,
            "network constraints": (0, 0),
            "nonlinear variables in constraints, objectives, both": (in_rows, in_objective, groups[BOTH]),
            "network variables, functions, arithmetic, flags": (0, 0, 0, 1),
            "binaries, integers; nonlinear integers in both, constraints, objectives": integers,
            "nonzeros in the Jacobian, the gradient": (sum(map(len, self.gradients[:-1])), len(self.gradients[-1])),
            "longest names of constraints, variables": longest,
            "common expressions": (*(self.common_counts[group] for group in nonlinear), 0, 0),
        }
        yield "g3 1 1 0\t# the extensive form, written by jdnlp"
        yield from (f" {' '.join(f'{n:d}' for n in numbers)}\t# {words}" for words, numbers in counts.items())

    def lines(self, longest: list[int]) -> Iterator[str]:
        stated, variables = self.stated, [self.stated.variables[j] for j in self.order]
        yield from self._header(longest)
        for node, k in self.common.items():
            yield from [f"V{k} 0 0", *self._prefix(node, defining=True)]
        for i, row in enumerate(self.rows):
            yield from [f"C{i}", *self._prefix(row.body.nonlinear or 0.0)]
        yield from [f"O0 {stated.sense < 0:d}", *self._prefix((stated.objective.nonlinear or 0.0) + stated.offset)]
        if hints := [f"{k} {number(v.initial)}" for k, v in enumerate(variables) if v.initial is not None]:
            yield from [f"x{len(hints)}", *hints]
        if self.rows:
            yield from ["r", *(f"{_RELATIONS[row.relation]} {number(row.side)}" for row in self.rows)]
        yield from ["b", *map(_bounds, variables)]
        uses = Counter(k for gradient in self.gradients[:-1] for k, _ in gradient)
        yield from [f"k{len(variables) - 1}", *map(str, accumulate(uses[k] for k in range(len(variables) - 1)))]
        for head, gradient in zip([*(f"J{i}" for i in range(len(self.rows))), "G0"], self.gradients, strict=True):
            if gradient:
                yield from [f"{head} {len(gradient)}", *(f"{k} {number(coefficient)}" for k, coefficient in gradient)]


def files(stated: Stated) -> dict[str, Iterable[str]]:
    file = _File(stated)
    columns = names.spelt([variable.name for variable in stated.variables], names.for_nl)
    rows = names.spelt([*(row.name for row in file.rows), "objective"], names.for_nl)
    longest = [max(len(name.encode()) for name in own) for own in (rows, columns)]
    return {".nl": file.lines(longest), ".col": [columns[j] for j in file.order], ".row": rows}
