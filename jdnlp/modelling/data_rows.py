"""Gives a row that holds no variable the tolerance of any other. CasADi would compare its numbers exactly."""

from __future__ import annotations

import casadi as ca

from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.modelling.instructions import applied, column, operands_first

_LOGIC, _ROWS = (ca.OP_AND, ca.OP_OR), (ca.OP_LE, ca.OP_EQ)


def _tolerant(row: ca.SX) -> ca.SX:
    sums, sides = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG), [row.dep(0), row.dep(1)]
    summands = column([1.0, *(node for node in operands_first(sides, sums) if node.op() not in sums)])
    miss, size = sides[0] - sides[1], ca.mmax(ca.fabs(summands))
    is_near = ca.logic_and(ca.fabs(miss) <= FEASIBILITY * size, size < ca.inf)
    return ca.logic_or(row, is_near)


def with_tolerance(function: ca.Function) -> ca.Function:
    """A model's function in which such rows, and such alternatives of a row, hold if they nearly do."""
    z, p = function.sx_in()
    if not p.numel():
        return function
    relations, objective = function.call([z, p])
    entries = ca.densify(relations).nonzeros()
    nodes = list(operands_first(entries, _LOGIC))
    rows = [node for node in nodes if node.op() in _ROWS]
    varies = ca.which_depends(column(rows), z, 1, True) if rows else []
    new = {row.element_hash(): _tolerant(row) for row, has in zip(rows, varies, strict=True) if not has}
    if not new:
        return function
    for node in nodes:
        if node.op() in _LOGIC:
            new[node.element_hash()] = applied(
                node.op(), *(new.get(node.dep(k).element_hash(), node.dep(k)) for k in (0, 1))
            )
    return ca.Function("scenario", [z, p], [column([new.get(e.element_hash(), e) for e in entries]), objective])
