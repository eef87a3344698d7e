"""A model as it stood when its problem was made, and how scenario data fills it in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.program.program import Family, Part, Program, element_labels, scenario_called
from jdnlp.program.reformulation import first_stage_part
from jdnlp.program.risk import averse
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

    def program(self, data: Mapping[str, Array], probabilities: Array, names: Sequence[str]) -> Program:
        """Compile once, and fill in every scenario by array arithmetic."""
        count, n0 = len(probabilities), self.n0
        form = self._form(flat_data(self.parameters, data, count), names)
        form = replace(form, cost=form.cost * probabilities[:, None], offset=form.offset * probabilities)
        labels, places = list[str](), {}
        for name, shape in self.variables.items():
            entries = element_labels(name, shape)
            places[name] = (len(labels) + np.arange(len(entries))).reshape(shape, order="F")
            labels += entries
        shared, in_first = first_stage_part(form, n0)
        scenario = _part(form, labels, self.row_names, ~in_first)
        design = form[0].keep_rows(in_first).keep_variables(shared)
        design = replace(design, cost=np.zeros_like(design.cost), offset=np.zeros(1))
        first_names = [self.row_names[r] for r in np.flatnonzero(in_first & (form.defines < 0))]
        first = _part(design, labels[:n0], first_names, design.defines < 0)
        in_y = np.zeros(scenario.form.size, bool)
        family = Family(scenario.form, scenario.labels, scenario.row_names, np.arange(count), in_y, places, dict(data))
        program = Program(first, n0, (family,), tuple(names), self.sense, probabilities, self)
        return program if self.risk is None else averse(program, *self.risk)

    def _form(self, values: Array, names: Sequence[str]) -> Form:
        z, p = self.function.sx_in()
        relations, objective = self.function.call([z, p])
        try:
            return factorize(
                z, [relations], lb=self.lb, ub=self.ub, integer=self.integer, objective=self.sense * objective,
                parameters=p, values=values,
            )  # fmt: skip
        except FormError as error:
            row = "the model" if error.row is None else "the objective" if error.row < 0 else self.row_names[error.row]
            scenario = (
                "" if error.instance is None or len(names) == 1 else f" in {scenario_called(names[error.instance])}"
            )
            raise ModelError(f"{row}{scenario}: {error}") from None
