"""A result's summary as text and as HTML. The user's names stay text in each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jdnlp.base import html
from jdnlp.program.program import Program
from relaxations.form import Array

SHOWN = 100
"""How many first-stage variables a summary lists, and how many entries an array may have to be shown whole."""


def objective_name(program: Program) -> str:
    return "cost" if program.sense > 0 else "profit"


def shown(design: dict[str, Array]) -> dict[str, str]:
    """The first stage's variables as text, the first few of them."""
    first = list(design.items())[:SHOWN]
    texts = {name: np.array2string(a, threshold=SHOWN, formatter={"all": "{:.6g}".format}) for name, a in first}
    return texts | ({"…": f"and {len(design) - SHOWN:,} more"} if len(design) > SHOWN else {})


class Summary(NamedTuple):
    status: str
    advice: str
    facts: dict[str, str]
    design: dict[str, str]
    explanation: str
    """Why the problem is infeasible or the gap is open, if either is so."""

    def text(self) -> str:
        width = max(10, *map(len, self.design), 0)

        def lines(values: dict[str, str]) -> list[str]:
            return [f"  {key:<{width}} " + text.replace("\n", "\n" + " " * (width + 3)) for key, text in values.items()]

        design = ["first stage", *lines(self.design)] if self.design else []
        return "\n".join(filter(None, [f"{self.status}: {self.advice}", *lines(self.facts), *design, self.explanation]))

    def html(self) -> str:
        tables = [html.pairs(*titled) for titled in (("Result", self.facts), ("First stage", self.design)) if titled[1]]
        return html.page(self.status, self.advice, *tables, html.verbatim(self.explanation))
