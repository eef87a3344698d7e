"""A model's function as a list of steps, with its data worked out and with the scenarios that each step is in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

from jdnlp.base.errors import ModelError
from jdnlp.modelling.instructions import run
from jdnlp.modelling.switches.draft import Number, as_number
from relaxations.form import Array
from relaxations.lifting import DEEPEST, added, multiplied

_KEEP_ZERO = ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN
_ABSORB = ca.OP_MUL, ca.OP_IF_ELSE_ZERO, ca.OP_AND


@dataclass(eq=False)
class Step:
    """An operation on data and on earlier steps. A variable is one with no arguments."""

    op: Any
    """An instruction's code, or a function that is called and which of its results this is."""
    arguments: Sequence[Any] = ()
    depth: int = 0
    """How many if_else on variables are nested in it."""
    zero: Any = False
    """The scenarios in which the data makes it 0."""
    needs: Any = True
    """Those in which it depends on its arguments."""
    counts: Any = False
    """Those in which a row or the objective depends on it."""


def on_data(op: int, values: Sequence[Any]) -> Number:
    if op in (ca.OP_ADD, ca.OP_SUB):
        return as_number(added(values[0], values[1] if op == ca.OP_ADD else -values[1]))
    if op == ca.OP_MUL:
        return as_number(multiplied(*values))
    return as_number((ca.DM.unary if len(values) == 1 else ca.DM.binary)(op, *map(ca.DM, values)))


class Tape:
    def __init__(self, function: ca.Function, data: Array, row_names: Sequence[str]) -> None:
        self.variables, self.steps = [Step(None) for _ in range(function.nnz_in(0))], list[Step]()
        inputs = self.variables, list(map(as_number, data.T))
        relations, objective = run(function, inputs, self._step, self._call)
        self.outputs = [*relations, *objective]
        for output, name in zip(self.outputs, [*row_names, "the objective"], strict=True):
            if isinstance(output, Step):
                output.counts = True
                if output.depth > DEEPEST:
                    raise ModelError(
                        f"{name}: if_else is nested {output.depth:,} deep, past the limit of {DEEPEST:,}. Write a sum "
                        "of cases, or give a table to Model.piecewise"
                    )
        for step in reversed(self.steps):
            for argument in step.arguments:
                if isinstance(argument, Step):
                    argument.counts = argument.counts | (step.counts & step.needs)

    def _step(self, op: Any, values: list[Any]) -> Any:
        steps = [value for value in values if isinstance(value, Step)]
        if not steps and isinstance(op, int):
            return on_data(op, values)
        is_choice = op == ca.OP_IF_ELSE_ZERO and isinstance(values[0], Step)
        step = Step(op, values, max((step.depth for step in steps), default=0) + is_choice)
        zeros = [value.zero if isinstance(value, Step) else value == 0 for value in values]
        if op in _ABSORB or op == ca.OP_DIV:
            step.zero = zeros[0] if op == ca.OP_DIV else zeros[0] | zeros[1]
            step.needs = step.zero ^ True
        elif op in _KEEP_ZERO:
            step.zero = zeros[0] & zeros[-1]
        elif op == ca.OP_OR and len(steps) == 1:
            step.needs = zeros[values[0] is steps[0]]
        self.steps.append(step)
        return step

    def _call(self, function: ca.Function, values: list[Any]) -> list[Step]:
        return [self._step((function, k), values) for k in range(function.nnz_out())]
