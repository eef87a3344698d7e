"""What a model holds so far, as a statement to compile and as text to read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes
from jdnlp.modelling import printing
from jdnlp.modelling.statement import Statement
from jdnlp.modelling.tables import Table
from relaxations.form import Array

Objective = tuple[ca.SX, int, tuple[float, float] | None]
"""The expression, the sense, and the alpha and weight of a CVaR."""


@dataclass(frozen=True, eq=False)
class Variable:
    symbol: ca.SX
    shape: tuple[int, ...]
    lb: Array
    ub: Array
    integer: Array
    initial: Array | None = None


def _column(matrices: list[Any]) -> ca.SX:
    return ca.densify(ca.veccat(ca.SX(0, 1), *matrices))


@dataclass(frozen=True, eq=False)
class Contents:
    first: Mapping[str, Variable]
    second: Mapping[str, Variable]
    parameters: Mapping[str, tuple[ca.SX, tuple[int, ...]]]
    values: Mapping[str, Array]
    """Those that parameters were declared with."""
    axes: Mapping[str, Axes]
    rows: Sequence[tuple[ca.SX, list[str]]]
    objective: Objective | None
    tables: Sequence[Table]

    def statement(self, aliases: Mapping[str, tuple[str, ...]]) -> Statement:
        if self.objective is None:
            raise ModelError("the model has no objective: call minimize or maximize")
        variables = {**self.first, **self.second}
        if not any(v.lb.size for v in variables.values()):
            raise ModelError("the model has no variables")
        inputs = [_column([v.symbol for v in variables.values()]), _column([p for p, _ in self.parameters.values()])]
        outputs = [_column([row for row, _ in self.rows]), ca.densify(self.objective[0])]
        function = ca.Function("scenario", inputs, outputs, {"allow_free": True})
        names = tuple(name for _, names in self.rows for name in names)
        if function.has_free():
            stray = function.free_sx()[0]
            rows = ca.jacobian_sparsity(ca.vertcat(*outputs), stray).row()
            where = (*names, "the objective")[rows[0]] if rows else "the model"
            raise ModelError(f"{where} holds the stray symbol {stray}, which is no variable or parameter of this model")
        lb, ub, integer = (
            np.concatenate([getattr(v, key) for v in variables.values()]) for key in ("lb", "ub", "integer")
        )
        shapes = {name: v.shape for name, v in variables.items()}, {n: s for n, (_, s) in self.parameters.items()}
        n0 = sum(v.lb.size for v in self.first.values())
        hints = np.concatenate(
            [np.full(v.lb.size, np.nan) if v.initial is None else v.initial for v in variables.values()]
        )
        stated = Statement(function, *shapes, n0, lb, ub, integer, names, *self.objective[1:], aliases)
        return replace(stated, axes=dict(self.axes), initial=None if np.isnan(hints).all() else hints)

    def __str__(self) -> str:
        tables, most = {f.element_hash(): called for f, called, _ in self.tables if not f.is_leaf()}, printing.BLOCKS
        lines = ["no objective yet"]
        if self.objective is not None:
            objective, sense, risk = self.objective
            measure = "the mean" if risk is None else f"CVaR(alpha={risk[0]:g}, weight={risk[1]:g})"
            text = printing.shown(ca.densify(objective), 4 * printing.WIDTH, tables)
            lines = [f"{'minimize' if sense > 0 else 'maximize'} {measure} of", f"  {text}"]
        for title, stage in ("first stage", self.first), ("second stage", self.second):
            some = list(stage.items())[:most]
            blocks = [printing.variable(n, self.axes.get(n, v.shape), v.lb, v.ub, v.integer) for n, v in some]
            lines += printing.section(title, blocks, len(stage))
        blocks = [
            [printing.parameter(n, self.axes.get(n, shape), self.values.get(n))]
            for n, (_, shape) in self.parameters.items()
        ]
        lines += printing.section("parameters", blocks[:most], len(blocks))
        blocks = [printing.rows(relation, names, tables) for relation, names in self.rows[:most]]
        return "\n".join(lines + printing.section("subject to", blocks, len(self.rows)))
