"""The extensive form as one factorable form, with a name for each of its variables and constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jdnlp.io.export.names import Name, row_names, variable_names
from jdnlp.program import declared, risk
from jdnlp.program.extensive import extensive
from jdnlp.program.program import Program
from relaxations import Form, Rows
from relaxations.form import Array


@dataclass(frozen=True, eq=False)
class Joined:
    """Its cost is minimised. Auxiliary variables and the rows that define them have no name."""

    form: Form
    variables: dict[int, Name]
    rows: dict[int, Name]
    initial: Array
    """The hints for the variables, with NaN where there is none."""


def _neutral(program: Program) -> tuple[Joined, tuple[Array, ...]]:
    """The first stage, and then each family's scenarios. Also gives where their variables went."""
    first = program.first
    whole = extensive(first.form, [family.form for family in program.families], program.n0, share=False)
    variables, rows, start = variable_names(program, first), row_names(first), first.form.rows.count
    initial = np.full(whole.form.size, np.nan)
    for family, places in zip(program.families, whole.places, strict=True):
        own_variables, own_rows = variable_names(program, family), row_names(family)
        initial[places] = declared.initial_point(program, family)
        for member, place in zip(family.members, places.tolist(), strict=True):
            scenario = program.names[member]
            variables |= {place[j]: Name(name.stem, name.labels, scenario) for j, name in own_variables.items()}
            rows |= {start + r: Name(name.stem, name.labels, scenario) for r, name in own_rows.items()}
            start += family.form.rows.count
    return Joined(whole.form, variables, rows, initial), whole.places


def _averse(program: Program, alpha: float, weight: float) -> Joined:
    """Rockafellar and Uryasev's rows, with the threshold in the user's units and sense.

    The solver's own threshold is scaled, and has bounds that hold only at an optimum.
    """
    whole, (places,) = _neutral(program)
    form, own, p, count = whole.form, program.families[0].form, program.probabilities, program.count
    assert p is not None
    per_unit = np.divide(1.0, p, out=np.zeros(count), where=p > 0)[:, None]
    threshold, excess = form.size, form.size + 1 + np.arange(count)
    col = np.c_[places, np.full(count, threshold), excess]
    val = np.c_[own.cost * per_unit, np.full(count, -program.sense), -np.ones(count)]
    sides = np.full((1, count), -np.inf), -own.offset[None] * per_unit.T
    tail = Rows.of(np.nonzero(val)[0], col[val != 0], val[val != 0][None], *sides)
    form = replace(form, cost=(1 - weight) * form.cost, offset=(1 - weight) * form.offset)
    form = form.with_variables(np.r_[-np.inf, 0 * p], np.inf, weight * np.r_[program.sense, p / (1 - alpha)])
    variables = [Name("CVaR_threshold"), *(Name("CVaR_excess", (), scenario) for scenario in program.names)]
    rows = [Name("CVaR_tail", (), scenario) for scenario in program.names]
    return Joined(
        form.with_rows(tail),
        whole.variables | dict(enumerate(variables, threshold)),
        whole.rows | dict(enumerate(rows, form.rows.count)),
        np.r_[whole.initial, np.full(count + 1, np.nan)],
    )


def joined(program: Program) -> Joined:
    return _neutral(program)[0] if program.risk is None else _averse(risk.neutral(program), *program.risk)
