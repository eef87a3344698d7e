"""A problem as a notebook shows it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from jdnlp.base import html
from jdnlp.program import risk
from jdnlp.program.program import Part, Program

NAMED = 8
"""How many variables of a stage are named."""


def _span(counts: Iterable[int]) -> str:
    """One number, or a range where the scenarios differ."""
    found = sorted(counts)
    return f"{found[0]:,}" if found[0] == found[-1] else f"{found[0]:,} to {found[-1]:,}"


def _sizes(part: Part, start: int) -> tuple[int, int, int, int]:
    form = part.form
    counts = ~form.auxiliary[start:], form.integer[start:], form.defines < 0
    variables, integers, rows = (int(np.count_nonzero(mask)) for mask in counts)
    return variables, integers, rows, form.terms.count


def _listed(names: Iterable[str]) -> str:
    own = list(dict.fromkeys(names))
    return ", ".join(own[:NAMED]) + f" and {len(own) - NAMED:,} more" * (len(own) > NAMED)


def problem_html(program: Program) -> str:
    """Its sizes as the solver has them, with what switches have added, and the scenarios' data."""
    measure = "the mean" if program.risk is None else "CVaR(alpha={:g}, weight={:g})".format(*program.risk)
    goal = f"{'minimize' if program.sense > 0 else 'maximize'} {'Σ c·x' if program.probabilities is None else measure}"
    program = risk.neutral(program)
    families, n0 = program.families, program.n0
    later = map(_span, zip(*(_sizes(family, n0) for family in families), strict=True))
    kinds = "variables", "integers among them", "constraints", "nonlinear terms"
    rows = list(zip(kinds, map("{:,}".format, _sizes(program.first, 0)), later, strict=True))
    is_first = {name: bool((at < n0).all()) for family in families for name, at in family.variables.items()}
    if is_first:
        first, second = (_listed(name for name in is_first if is_first[name] == stage) for stage in (True, False))
        rows.append(("names", first, second))
    sizes = html.table("Size", rows, ["", "first stage", "each scenario"])
    data = html.scenario_rows(
        program.names, program.probabilities, families[0].parameters if len(families) == 1 else {}
    )
    return html.page("Problem", f"{goal} over {html.counted(program.count, 'scenario')}", sizes, data)
