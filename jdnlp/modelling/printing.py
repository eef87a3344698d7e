"""Expressions and models as text that reads like their source."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes
from jdnlp.base.symbols import name_of
from jdnlp.modelling import functions
from relaxations.form import Array

WIDTH = 100
ENTRIES, BLOCKS = 4, 80
"""How many entries of one declaration a model lists, and how many declarations of one kind."""

_INFIX = {
    ca.OP_OR: (" or ", 1), ca.OP_AND: (" and ", 2), ca.OP_LE: (" <= ", 3), ca.OP_LT: (" < ", 3), ca.OP_EQ: (" == ", 3),
    ca.OP_NE: (" != ", 3), ca.OP_ADD: (" + ", 4), ca.OP_SUB: (" - ", 4), ca.OP_MUL: ("*", 5), ca.OP_DIV: ("/", 5),
    ca.OP_POW: ("**", 7), ca.OP_CONSTPOW: ("**", 7),
}  # fmt: skip
_SPELT = {ca.OP_NEG: ("-", "", 6), ca.OP_TWICE: ("2*", "", 5), ca.OP_INV: ("1/", "", 5), ca.OP_SQ: ("", "**2", 7)}
_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}


def _engineering(node: ca.SX) -> tuple[str, ca.SX, ca.SX] | None:
    """The name and the arguments of a call that `lmtd` or `signed_power` has written out."""
    if node.op() == ca.OP_FMAX and node.dep(1).op() == ca.OP_FMIN:
        name, a, b = "lmtd", node.dep(1).dep(0), node.dep(1).dep(1)
    elif node.op() == ca.OP_COPYSIGN and node.dep(0).op() in (ca.OP_POW, ca.OP_CONSTPOW):
        name, a, b = "signed_power", node.dep(1), node.dep(0).dep(1)
    else:
        return None
    with suppress(ModelError):
        if ca.is_equal(node, getattr(functions, name)(a, b), 6):
            return name, a, b
    return None


def _parts(node: ca.SX) -> tuple[int, list[Any]]:
    """How tightly a node binds, and its text: strings, and operands with the least binding that needs no brackets."""
    if node.is_constant():
        return 8 if float(node) >= 0 else 5, [f"{float(node):.6g}"]
    if node.is_symbolic():
        return 8, [name_of(node)]
    if call := _engineering(node):
        return 8, [f"{call[0]}(", (call[1], 0), ", ", (call[2], 0), ")"]
    op, operands = node.op(), [node.dep(k) for k in range(node.n_dep())]
    if op == ca.OP_ADD and all(o.op() == ca.OP_IF_ELSE_ZERO for o in operands):
        (test, then), (other_test, otherwise) = ((o.dep(0), o.dep(1)) for o in operands)
        if other_test.op() == ca.OP_NOT and ca.is_equal(other_test.dep(0), test):
            return 8, ["if_else(", (test, 0), ", ", (then, 0), ", ", (otherwise, 0), ")"]
    if op == ca.OP_IF_ELSE_ZERO:
        return 8, ["if_else(", (operands[0], 0), ", ", (operands[1], 0), ", 0)"]
    if op == ca.OP_OR and operands[0].op() == ca.OP_NOT:
        return 0, [(operands[1], 1), " when ", (operands[0].dep(0), 3)]
    if op in _INFIX:
        sign, binding = _INFIX[op]
        inner = 3 if op == ca.OP_OR and operands[0].op() == ca.OP_AND else binding + (binding == 7)
        after = 3 if op == ca.OP_OR else binding + (op not in (ca.OP_ADD, ca.OP_MUL))
        return binding, [(operands[0], inner), sign, (operands[1], after)]
    if op in _SPELT:
        before, after_it, binding = _SPELT[op]
        return binding, [before, (operands[0], binding + 1), after_it]
    if op not in _NAMES or op == ca.OP_CALL:  # the output of a call
        return 8, [str(node).replace("{0}", "")]
    return 8, [f"{_NAMES[op]}(", *[part for o in operands for part in (", ", (o, 0))][1:], ")"]


def shown(expression: ca.SX, width: int = 60, names: Mapping[int, str] | None = None) -> str:
    """A scalar expression, cut short where it is long. `names` has text for some of its parts, by their hash."""
    text, waiting = "", list[Any]([(expression, 0)])
    while waiting and len(text) <= width:
        item = waiting.pop()
        if isinstance(item, str):
            text += item
        elif names and item[0].element_hash() in names:
            text += names[item[0].element_hash()]
        else:
            binding, parts = _parts(item[0])
            waiting += (parts if binding >= item[1] else ["(", *parts, ")"])[::-1]
    return text if len(text) <= width else text[: width - 1] + "…"


def _first_few(lines: Sequence[str], count: int, most: int) -> list[str]:
    return [*lines[:most], *[f"… and {count - most:,} more"] * (count > most)]


def declared(name: str, axes: Axes) -> str:
    def axis_text(axis: labels.Axis) -> str:
        if isinstance(axis, int):
            return str(axis)
        texts = list(map(labels.text, axis))
        return "{" + ", ".join(texts if len(texts) <= 6 else [*texts[:2], "…", texts[-1]]) + "}"

    return f"{name}[{' × '.join(map(axis_text, axes))}]" if axes else name


def parameter(name: str, axes: Axes, value: Array | None) -> str:
    if value is None:
        return declared(name, axes)
    numbers = ", ".join([*(f"{entry:g}" for entry in value.flat[:ENTRIES]), *["…"] * (value.size > ENTRIES)])
    return f"{declared(name, axes)} = {numbers}"


def variable(name: str, axes: Axes, lb: Array, ub: Array, integer: Array) -> list[str]:
    """One line if all entries have the same bounds, and otherwise one for each of the first few."""
    if len(np.unique(np.c_[lb, ub, integer], axis=0)) <= 1:
        names = [declared(name, axes)]
    else:
        names = labels.entry_names(name, axes)
    lines = []
    for entry, low, high, whole in zip(names[:ENTRIES], lb, ub, integer, strict=False):
        ends = [f"{low:g} <= "] * bool(low > -np.inf) + [entry] + [f" <= {high:g}"] * bool(high < np.inf)
        lines.append(
            f"{entry}, binary" if whole and (low, high) == (0, 1) else "".join(ends) + ", integer" * bool(whole)
        )
    return _first_few(lines, len(names), ENTRIES)


def rows(relation: ca.SX, row_names: Sequence[str], names: Mapping[int, str]) -> list[str]:
    entries = ca.densify(relation).nz[: min(ENTRIES, relation.numel())].nonzeros()
    lines = [f"{name}: {shown(entry, WIDTH, names)}" for name, entry in zip(row_names, entries, strict=False)]
    return _first_few(lines, len(row_names), ENTRIES)


def section(title: str, blocks: Sequence[Sequence[str]], count: int) -> list[str]:
    """A title over the lines of the first few of `count` declarations."""
    lines = [line for block in blocks for line in block] + [f"… and {count - BLOCKS:,} more"] * (count > BLOCKS)
    return [title, *(f"  {line}" for line in lines)] if lines else []
