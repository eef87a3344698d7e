"""The algebraic form, problem (P0): one scenario is written, with parameters for what varies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.modelling.opti import Link, fill
from jdnlp.modelling.scenario_data import scenario_data
from jdnlp.modelling.statement import Statement
from jdnlp.program.problem import Problem
from jdnlp.program.program import element_labels
from jdnlp.program.risk import CVaR
from relaxations.form import Array


@dataclass(frozen=True, eq=False)
class _Variable:
    symbol: ca.SX
    shape: tuple[int, ...]
    lb: Array
    ub: Array
    integer: Array


def _shape(name: str, shape: Any) -> tuple[int, ...]:
    axes = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if len(axes) > 2 or not all(isinstance(n, int | np.integer) and n >= 0 for n in axes):
        raise ModelError(f"the shape of {name!r} must be (), a length or (rows, columns), not {shape!r}")
    return tuple(map(int, axes))


def _column(matrices: list[Any]) -> ca.SX:
    return ca.densify(ca.veccat(ca.SX(0, 1), *matrices))


def _is_symbolic(bound: Any) -> bool:
    return any(isinstance(part, ca.SX | ca.MX) for part in (bound if isinstance(bound, list | tuple) else [bound]))


def _same(symbol: ca.SX, other: ca.SX) -> bool:
    return symbol.shape == other.shape and bool(ca.is_equal(symbol, other))


class Model:
    """A two-stage model, written like a `casadi.Opti`.

    Examples
    --------
    >>> m = Model()
    >>> size = m.first_stage("size", lb=0, ub=200)
    >>> sold = m.second_stage("sold", lb=0)
    >>> m.subject_to([sold <= size, sold <= m.parameter("demand")])
    >>> m.maximize(3 * sold - 8 * size**0.6)
    >>> m.problem({"demand": [80, 100, 130]}, probabilities=[0.3, 0.4, 0.3])
    Problem(maximize, 1 first-stage variables, 3 scenarios)
    """

    def __init__(self) -> None:
        self._first: dict[str, _Variable] = {}
        self._second: dict[str, _Variable] = {}
        self._parameters: dict[str, tuple[ca.SX, tuple[int, ...]]] = {}
        self._taken: set[str] = set()
        self._rows: list[tuple[ca.SX, list[str]]] = []
        self._calls = 0
        self._objective: tuple[ca.SX, int, tuple[float, float] | None] | None = None
        self._link: Link | None = None

    @classmethod
    def from_opti(cls, opti: ca.Opti, first_stage: Any, *, second_stage: Any = (), parameters: Any = ()) -> Model:
        """The model of a `casadi.Opti`, which is left as it is. Rows that bound one variable become its bounds.

        The model's methods and `Result.value` take the Opti's MX expressions.

        Parameters
        ----------
        first_stage
            Variables of the Opti, or slices of them: a list, or a mapping that names them. All others are recourse.
        second_stage
            A mapping that names some of the others.
        parameters
            A mapping that names the parameters that scenario data must give. Any other parameter keeps the value that
            the Opti has set, unless the data has its symbol as a key.

        Examples
        --------
        >>> opti = ca.Opti()
        >>> size, sold, demand = opti.variable(), opti.variable(), opti.parameter()
        >>> opti.subject_to([opti.bounded(0, size, 200), sold >= 0, sold <= size, sold <= demand])
        >>> opti.minimize(8 * size**0.6 - 3 * sold)
        >>> Model.from_opti(opti, first_stage=[size]).problem({demand: [80, 100, 130]})
        Problem(minimize, 1 first-stage variables, 3 scenarios)
        """
        model = cls()
        model._link = fill(model, opti, first_stage, second_stage, parameters)
        return model

    def _symbol(self, name: str, shape: tuple[int, ...]) -> ca.SX:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a name must be a nonempty string, not {name!r}")
        labels = element_labels(name, shape)
        if not self._taken.isdisjoint([name, *labels]):
            raise ModelError(f"the name {name!r} is used twice")
        self._taken.update([name, *labels])
        return ca.reshape(ca.vertcat(ca.SX(0, 1), *map(ca.SX.sym, labels)), *(*shape, 1, 1)[:2])

    def _bound(self, given: Any, axes: tuple[int, ...], what: str) -> ca.SX:
        """An expression, or a list of scalar ones, broadcast to a variable's shape as numbers would be."""
        parts = [self._expression(part, what) for part in (given if isinstance(given, list | tuple) else [given])]
        if len(parts) > 1 and not all(part.is_scalar() for part in parts):
            raise ModelError(f"{what} is a list, so each of its entries must be a scalar")
        bound = ca.densify(ca.vertcat(*parts))
        places = checks.fitted(np.arange(bound.numel()).reshape(checks.shape_of(bound), order="F"), axes, what)
        return ca.reshape(bound.nz[places.astype(int).ravel(order="F").tolist()], *(*axes, 1, 1)[:2])

    def _variable(self, stage: dict[str, _Variable], name: str, shape: Any, lb: Any, ub: Any, integer: Any) -> ca.SX:
        axes = _shape(name, shape)
        ends = {"lb": lb, "ub": ub}
        varying = {end: self._bound(b, axes, f"{end} of {name!r}") for end, b in ends.items() if _is_symbolic(b)}
        low, high = (free if end in varying else ends[end] for end, free in (("lb", -np.inf), ("ub", np.inf)))
        box = checks.box(low, high, integer, axes, element_labels(name, axes), repr(name))
        symbol = self._symbol(name, axes)
        stage[name] = _Variable(ca.SX(symbol), axes, *box)
        for end, bound in varying.items():
            self._add_rows([bound <= symbol if end == "lb" else symbol <= bound], f"{end} of {name}")
        return symbol

    def first_stage(
        self, name: str, shape: Any = (), *, lb: Any = -np.inf, ub: Any = np.inf, integer: Any = False
    ) -> ca.SX:
        """A decision made before the scenario is known. It needs finite bounds, given or implied by the rows."""
        return self._variable(self._first, name, shape, lb, ub, integer)

    def second_stage(
        self, name: str, shape: Any = (), *, lb: Any = -np.inf, ub: Any = np.inf, integer: Any = False
    ) -> ca.SX:
        """A decision made in each scenario. A bound may be an expression in parameters."""
        return self._variable(self._second, name, shape, lb, ub, integer)

    def parameter(self, name: str, shape: Any = ()) -> ca.SX:
        """A number, or an array of them, that differs between scenarios."""
        axes = _shape(name, shape)
        symbol = self._symbol(name, axes)
        self._parameters[name] = ca.SX(symbol), axes
        return symbol

    def subject_to(self, relation: Any, name: str | None = None) -> None:
        """Add `<=`, `>=` or `==` of any shape, or a list of them. Messages call the rows by `name`."""
        if isinstance(name, ca.SX | ca.MX | ca.DM | np.ndarray | list | bool):
            raise ModelError("subject_to's second argument is a name. Put several relations in one list")
        called = f"constraint {self._calls}" if name is None else str(name)
        self._add_rows([self._expression(item, called) for item in checks.relations(relation, called)], called)
        self._calls += 1

    def _add_rows(self, relations: list[ca.SX], called: str) -> None:
        for k, item in enumerate(relations):
            shape = () if item.numel() == 1 else (item.numel(),) if min(item.shape) == 1 else item.shape
            self._rows.append((item, element_labels(called + f"[{k}]" * (len(relations) > 1), shape)))

    def minimize(self, cost: Any, risk: CVaR | None = None) -> None:
        """Minimise the expected value of one scenario's whole cost, first-stage cost included, or a `CVaR` of it."""
        self._set_objective(cost, 1, risk)

    def maximize(self, profit: Any, risk: CVaR | None = None) -> None:
        """Maximise the expected value of one scenario's whole profit, or a `CVaR` of it."""
        self._set_objective(profit, -1, risk)

    def _set_objective(self, expression: Any, sense: int, risk: CVaR | None) -> None:
        objective = self._expression(expression, "the objective")
        if objective.numel() != 1:
            raise ModelError(f"the objective must be a scalar, but it has shape {objective.shape}")
        if not isinstance(risk, CVaR | None):
            raise ModelError(f"risk must be a jdnlp.CVaR, not {risk!r}")
        # With no weight, or a tail that holds every outcome, the measure is the mean.
        averse = (float(risk.alpha), float(risk.weight)) if risk and risk.alpha and risk.weight else None
        self._objective = objective, sense, averse

    def _expression(self, given: Any, what: str) -> ca.SX:
        if self._link is not None and isinstance(given, ca.MX):
            return self._link.translate(given, what)
        try:
            return ca.SX(given)
        except (NotImplementedError, TypeError):
            hint = ". For MX, see Model.from_opti" * isinstance(given, ca.MX)
            raise ModelError(f"{what} must be made of this model's symbols, not {type(given).__name__}{hint}") from None

    def _statement(self) -> Statement:
        if self._objective is None:
            raise ModelError("the model has no objective: call minimize or maximize")
        variables = {**self._first, **self._second}
        if not any(v.lb.size for v in variables.values()):
            raise ModelError("the model has no variables")
        inputs = [_column([v.symbol for v in variables.values()]), _column([p for p, _ in self._parameters.values()])]
        outputs = [_column([row for row, _ in self._rows]), ca.densify(self._objective[0])]
        function = ca.Function("scenario", inputs, outputs, {"allow_free": True})
        row_names = tuple(name for _, names in self._rows for name in names)
        if function.has_free():
            stray = function.free_sx()[0]
            rows = ca.jacobian_sparsity(ca.vertcat(*outputs), stray).row()
            where = (*row_names, "the objective")[rows[0]] if rows else "the model"
            raise ModelError(f"{where} holds the stray symbol {stray}, which is no variable or parameter of this model")
        lb, ub, integer = (
            np.concatenate([getattr(v, key) for v in variables.values()]) for key in ("lb", "ub", "integer")
        )
        shapes = {name: v.shape for name, v in variables.items()}, {n: s for n, (_, s) in self._parameters.items()}
        n0 = sum(v.lb.size for v in self._first.values())
        aliases = {} if self._link is None else self._link.aliases
        return Statement(function, *shapes, n0, lb, ub, integer, row_names, *self._objective[1:], aliases)

    def _parameter_name(self, key: Any) -> Any:
        """The name of the parameter that a key of the data stands for."""
        if isinstance(key, ca.SX):
            found = (name for name, (symbol, _) in self._parameters.items() if _same(symbol, key))
            return next(found, str(key))
        name = str(key) if isinstance(key, ca.MX) else key
        return name if self._link is None else self._link.parameters.get(name, name)

    def problem(self, data: Any = None, probabilities: Any = None) -> Problem:
        """The problem for some scenarios.

        Parameters
        ----------
        data
            Maps each parameter's name (or its symbol) to its values, scenario axis first. A `ScenarioTable` or a
            pandas DataFrame also serves.
        probabilities
            One for each scenario. They are equal by default.
        """
        statement = self._statement()
        if isinstance(data, Mapping):
            keys, data = len(data), {self._parameter_name(key): values for key, values in data.items()}
            if len(data) < keys:
                raise ModelError("the data gives a parameter twice, by its name and by its symbol")
        defaults = {} if self._link is None else self._link.defaults
        columns, weights, names = scenario_data(statement.parameters, data, probabilities, optional=defaults)
        columns = {name: np.repeat(value[None], len(names), axis=0) for name, value in defaults.items()} | columns
        return Problem._of(statement.program(columns, weights, names))
