"""A result's summary as text and as HTML. The user's names stay text in each."""

from __future__ import annotations

from html import escape
from typing import NamedTuple

import numpy as np

from jdnlp.program.program import Program
from relaxations.form import Array

SHOWN = 20
"""How many first-stage variables a summary lists."""


def objective_name(program: Program) -> str:
    return "cost" if program.sense > 0 else "profit"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def shown(design: dict[str, Array]) -> dict[str, str]:
    """The first stage's variables as text, the first few of them."""
    first = list(design.items())[:SHOWN]
    texts = {name: np.array2string(a, threshold=20, formatter={"all": "{:.6g}".format}) for name, a in first}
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
        parts = [f"<p><strong>{self.status}</strong>: {escape(self.advice)}</p>", _table("Result", self.facts)]
        if self.design:
            parts.append(_table("First stage", self.design))
        if self.explanation:
            parts.append(f'<pre style="white-space:pre-wrap">{escape(self.explanation)}</pre>')
        # The classes keep MathJax from reading a name between dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(caption: str, values: dict[str, str]) -> str:
    cell = 'style="text-align:left;vertical-align:top;white-space:pre;padding:2px 16px 2px 0"'
    rows = "".join(f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(v)}</td></tr>" for k, v in values.items())
    box = 'style="display:inline-block;vertical-align:top;margin:0 24px 8px 0"'
    return f"<div {box}><em>{caption}</em><table>{rows}</table></div>"
