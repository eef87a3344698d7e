"""Restates a problem's own expressions, as its user wrote them, in another solver's modelling layer."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

import jdnlp
from jdnlp.modelling.statement import flat_data

Functions = Mapping[str, Callable[..., Any]]
"""A solver's own exp, log, sqrt, sin, cos and abs, by those names. It may also give pow, max, min and tanh."""


class Row(NamedTuple):
    """body == 0 if it is an equality, and otherwise body <= 0."""

    body: Any
    equality: bool


def _rules(functions: Functions) -> dict[int, Callable[..., Any]]:
    f = {
        "pow": operator.pow,
        "max": lambda a, b: (a + b + f["abs"](a - b)) / 2,
        "min": lambda a, b: (a + b - f["abs"](a - b)) / 2,
        "tanh": lambda a: 1 - 2 / (f["exp"](2 * a) + 1),
        **functions,
    }

    def power(base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float):
            return f["pow"](base, int(exponent) if exponent.is_integer() else exponent)
        return f["exp"](exponent * (float(np.log(base)) if isinstance(base, float) else f["log"](base)))

    named = {"EXP": "exp", "LOG": "log", "SQRT": "sqrt", "SIN": "sin", "COS": "cos", "TANH": "tanh"}
    named |= {"FABS": "abs", "FMAX": "max", "FMIN": "min"}
    return {
        ca.OP_ASSIGN: lambda a: a,
        ca.OP_ADD: operator.add,
        ca.OP_SUB: operator.sub,
        ca.OP_MUL: operator.mul,
        ca.OP_DIV: operator.truediv,
        ca.OP_NEG: operator.neg,
        ca.OP_TWICE: lambda a: 2 * a,
        ca.OP_INV: lambda a: 1 / a,
        ca.OP_SQ: lambda a: power(a, 2.0),
        ca.OP_POW: power,
        ca.OP_CONSTPOW: power,
        ca.OP_LE: lambda a, b: Row(a - b, False),
        ca.OP_EQ: lambda a, b: Row(a - b, True),
        **{getattr(ca, f"OP_{op}"): f[name] for op, name in named.items() if name in f},
    }


class Stated:
    """A problem as it was written: one scenario's expressions, and every scenario's numbers.

    A scenario's variables have the bounds `lb` and `ub`, and the first `n0` are the first stage. `sense` is -1 if
    the objective is maximised.
    """

    def __init__(self, problem: jdnlp.Problem) -> None:
        program = problem._program
        if program.source is None or program.risk is not None:
            raise ValueError("only the expected value of a problem that was stated as one Model can be restated")
        source, function = program.source, program.source.function
        self.lb, self.ub, self.integer = source.lb, source.ub, source.integer
        self.n0, self.sense = source.n0, source.sense
        self.probabilities = [float(p) for p in program.probabilities]
        self.values = flat_data(source.parameters, program.families[0].parameters, program.count)

        z, p = function.sx_in()
        varying = ca.jacobian_sparsity(function.call([z, p])[0], ca.vertcat(z, p))
        self.in_first_stage = np.ones(function.numel_out(0), bool)
        """Which rows hold neither recourse nor data, so that an extensive form needs them once."""
        rows, columns = (np.array(index, int) for index in varying.get_triplet())
        self.in_first_stage[rows[columns >= self.n0]] = False
        self._instructions = [
            (op, function.instruction_constant(k) if op == ca.OP_CONST else function.instruction_input(k), targets)
            for k in range(function.n_instructions())
            for op, targets in [(function.instruction_id(k), function.instruction_output(k))]
        ]

    def scenario(self, variables: Sequence[Any], data: Sequence[Any], functions: Functions) -> tuple[list[Row], Any]:
        """The rows and the objective of one scenario, whose `data` is a row of `values` or the solver's symbols.

        A row or an objective in which no variable is left is a float.
        """
        rules, work = _rules(functions), {}
        inputs = variables, [float(x) if isinstance(x, float) else x for x in data]
        outputs: tuple[list[Any], list[Any]] = [1.0] * len(self.in_first_stage), [0.0]
        for op, sources, targets in self._instructions:
            if op == ca.OP_CONST:
                work[targets[0]] = float(sources)
            elif op == ca.OP_INPUT:
                work[targets[0]] = inputs[sources[0]][sources[1]]
            elif op == ca.OP_OUTPUT:
                outputs[targets[0]][targets[1]] = work[sources[0]]
            else:
                work[targets[0]] = _step(op, [work[slot] for slot in sources], rules)
        # A relation between numbers is true (1) or false (0).
        return [row if isinstance(row, Row) else Row(1.0 - row, False) for row in outputs[0]], outputs[1][0]


def _step(op: int, arguments: list[Any], rules: dict[int, Callable[..., Any]]) -> Any:
    if all(isinstance(argument, float) for argument in arguments):
        return float((ca.DM.unary if len(arguments) == 1 else ca.DM.binary)(op, *map(ca.DM, arguments)))
    if op not in rules or any(isinstance(argument, Row) for argument in arguments):
        name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == op)
        raise ValueError(f"the operation {name[3:].lower()} cannot be restated for this solver")
    return rules[op](*arguments)
