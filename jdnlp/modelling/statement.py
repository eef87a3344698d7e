"""A model as it stood when its problem was made, and how scenario data fills it in."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from jdnlp.base.labels import Axes, entry_names
from jdnlp.modelling.calls import Tabulated
from jdnlp.modelling.data_rows import with_tolerance
from jdnlp.modelling.switches.draft import Draft, Variable, explained
from jdnlp.modelling.switches.rows import restated
from jdnlp.program.declared import Added, completed_design
from jdnlp.program.lattices import parted
from jdnlp.program.program import Family, Part, Program
from jdnlp.program.reformulation import first_stage_part
from jdnlp.program.risk import averse
from jdnlp.program.sides import agreed
from relaxations import Form, FormError, factorize
from relaxations.definitions import pruned
from relaxations.form import Array

Shapes = Mapping[str, tuple[int, ...]]


def flat_data(shapes: Shapes, data: Mapping[str, Array], count: int) -> Array:
    """Values by name, scenario axis first, as one row for each scenario in CasADi's order."""
    return np.hstack([np.zeros((count, 0)), *(data[name].reshape(count, -1, order="F") for name in shapes)])


def _part(form: Form, labels: Sequence[str], row_names: Sequence[str], rows: Array) -> Part:
    """A mask of constraints with the definitions that they and the cost need."""
    chosen = form.keep_rows(rows | (form.defines >= 0))
    kept = pruned(chosen)[0]
    names = [row_names[r] for r in np.flatnonzero(rows & (form.defines < 0)).tolist()]
    padding = [""] * (kept.size - len(labels)), [""] * (kept.rows.count - len(names))
    return Part(kept, (*labels, *padding[0]), (*names, *padding[1]))


@dataclass(frozen=True, eq=False)
class Statement:
    """Problem (P0) for one scenario. It pickles, which CasADi's symbols do not."""

    function: ca.Function
    """(variables, parameters) -> (relations, objective), each a column. First-stage variables come first."""
    variables: Shapes
    parameters: Shapes
    n0: int
    lb: Array
    ub: Array
    integer: Array
    row_names: tuple[str, ...]
    sense: int
    risk: tuple[float, float] | None = None
    """The alpha and weight of a CVaR."""
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each symbol of a `casadi.Opti`, by its name, the labels that its entries have here."""
    axes: Mapping[str, Axes] = field(default_factory=dict)
    """Those of the variables and parameters that have labels."""
    initial: Array | None = None
    """Hints for the variables, with NaN where there is none."""
    tabulated: Tabulated | None = None
    """The values of opaque functions of the data, which the function takes after the parameters."""
    added: Added | None = None
    """What switches added to the program whose source this is."""

    def entries(self, shapes: Shapes) -> list[str]:
        """The names of the entries of the variables or of the parameters."""
        return [entry for name, shape in shapes.items() for entry in entry_names(name, self.axes.get(name, shape))]

    def program(
        self, data: Mapping[str, Array], probabilities: Array, names: Sequence[str], *, loose: bool = False,
        in_x0: bool = True,
    ) -> Program:  # fmt: skip
        """Compile once, and fill in every scenario by array arithmetic.

        For `loose`, see `as_stated`. Without `in_x0`, every variable that switches add is of the second stage, and
        `sides.agreed` is left for when the program has been merged with the others.
        """
        count = len(probabilities)
        values = flat_data(self.parameters, data, count)
        values = values if self.tabulated is None else np.hstack([values, self.tabulated.at(values)])
        stated = self._variables()
        form, variables, row_names, added = self._compiled(Draft(stated, names, in_x0), values, loose)
        form = replace(form, cost=form.cost * probabilities[:, None], offset=form.offset * probabilities)
        labels, n0 = [variable.label for variable in variables], sum(variable.first for variable in variables)
        own, places = np.arange(len(stated)), {}
        own[self.n0 :] += n0 - self.n0
        for name, shape in self.variables.items():
            places[name], own = own[: math.prod(shape)].reshape(shape, order="F"), own[math.prod(shape) :]
        shared, in_first = first_stage_part(form, n0)
        scenario = _part(form, labels, row_names, ~in_first)
        design = form[0].keep_rows(in_first).keep_variables(shared)
        design = replace(design, cost=np.zeros_like(design.cost), offset=np.zeros(1))
        first_names = [row_names[r] for r in np.flatnonzero(in_first & (form.defines < 0)).tolist()]
        first = _part(design, labels[:n0], first_names, design.defines < 0)
        in_y = np.zeros(scenario.form.size, bool)
        family = Family(scenario.form, scenario.labels, scenario.row_names, np.arange(count), in_y, places, dict(data))
        source = replace(self, added=added, risk=None)
        program = Program(first, n0, (family,), tuple(names), self.sense, probabilities, source)
        program = program if loose else parted(program)
        program = agreed(program) if in_x0 else program
        return program if self.risk is None else averse(program, *self.risk)

    def _variables(self) -> list[Variable]:
        given = self.function.sx_in(0).nonzeros(), self.entries(self.variables), self.lb, self.ub, self.integer
        return [
            Variable(symbol, label, j < self.n0, lb, ub, bool(integer), is_stated=True)
            for j, (symbol, label, lb, ub, integer) in enumerate(zip(*given, strict=True))
        ]

    def _compiled(
        self, draft: Draft, values: Array, loose: bool
    ) -> tuple[Form, list[Variable], Sequence[str], Added | None]:
        """The form, its variables, the names of its rows, and what switches added if there are any."""
        function = with_tolerance(self.function)
        z, p = function.sx_in()
        relations, objective = function.call([z, p])
        try:
            form = factorize(
                z, [relations], lb=self.lb, ub=self.ub, integer=self.integer, objective=self.sense * objective,
                parameters=p, values=values,
            )  # fmt: skip
        except FormError as error:
            if error.row is None or error.instance is not None:
                raise explained(error, self.row_names, draft.scenarios) from None
        else:
            return form, draft.stated, self.row_names, None
        return restated(function, draft, self.row_names, self.sense, values, loose)


def as_stated(program: Program, design: Array | None) -> tuple[Program, Array | None]:
    """A risk-neutral program and a design, with switches that rest on as few of the user's rows as they can.

    A derived bound within a switch's rows would stand in a conflict for the rows that it came from.
    """
    source = program.source
    if not isinstance(source, Statement) or source.added is None or program.probabilities is None:
        return program, design
    loose = source.program(program.families[0].parameters, program.probabilities, program.names, loose=True)
    first, own = program.first, set(loose.first.row_names)
    if later := [r for r, name in enumerate(first.row_names) if name and name not in own]:  # a partial design's rows
        rows = first.form.keep_rows(np.isin(np.arange(first.form.rows.count), later)).rows
        names = loose.first.row_names + tuple(first.row_names[r] for r in later)
        if (rows.col >= source.n0).any():
            return program, design
        loose = replace(loose, first=Part(loose.first.form.with_rows(rows), loose.first.labels, names))
    return loose, None if design is None else completed_design(loose, design[: source.n0])
