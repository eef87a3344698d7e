"""The algebraic form, problem (P0): one scenario is written, with parameters for what varies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.errors import ModelError
from jdnlp.base.html import model_html
from jdnlp.base.labels import Axes
from jdnlp.base.symbols import symbol_called
from jdnlp.modelling import constants, logic, printing, tables
from jdnlp.modelling.calls import without_calls
from jdnlp.modelling.contents import Contents, Objective, Variable
from jdnlp.modelling.declarations import Box, row_names, stacked
from jdnlp.modelling.labelled import Labelled, axes_of, entrywise, in_order
from jdnlp.modelling.opti import Link, fill
from jdnlp.modelling.places import Places
from jdnlp.modelling.scenario_data import scenario_data
from jdnlp.modelling.statement import Statement, flat_data
from jdnlp.program.problem import Problem
from jdnlp.program.risk import CVaR
from relaxations.form import Array

_Variable = Variable  # the name that pickles of the first release know it by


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
        self._first: dict[str, Variable] = {}
        self._second: dict[str, Variable] = {}
        self._parameters: dict[str, tuple[ca.SX, tuple[int, ...]]] = {}
        self._values: dict[str, Array] = {}
        self._taken: set[str] = set()
        self._rows: list[tuple[ca.SX, list[str]]] = []
        self._calls = 0
        self._objective: Objective | None = None
        self._link: Link | None = None
        self._axes: dict[str, Axes] = {}
        self._tables: list[tables.Table] = []
        self._index()

    def _index(self) -> None:
        """Look-ups by the symbols' hashes, which are not the same in another process."""
        self._places = Places()
        self._binaries: set[int] = set()
        variables = self._first | self._second
        for variable in variables.values():
            self._note_binaries(variable)
        for name, axes in self._axes.items():
            self._places.note(variables[name].symbol if name in variables else self._parameters[name][0], axes)

    def _note_binaries(self, variable: Variable) -> None:
        binary = np.flatnonzero(variable.integer & (variable.lb > -1) & (variable.ub < 2))
        self._binaries.update(variable.symbol.nz[k].element_hash() for k in binary.tolist())

    def __setstate__(self, state: dict[str, Any]) -> None:
        Model.__init__(self)  # for what an older pickle lacks
        vars(self).update(state)
        self._index()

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

    def _symbol(self, name: str, axes: Axes, bounds: Mapping[str, ca.SX] | None = None) -> ca.SX:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a name must be a nonempty string, not {name!r}")
        entries = labels.entry_names(name, axes)
        if not self._taken.isdisjoint([name, *entries]) or len(set(entries)) < len(entries):
            raise ModelError(f"the name {name!r} is used twice")
        symbol = ca.reshape(ca.vertcat(ca.SX(0, 1), *map(symbol_called, entries)), *(*labels.lengths(axes), 1, 1)[:2])
        if labels.has_labels(axes):
            self._places.note(symbol, axes)
        for end, bound in (bounds or {}).items():
            self._places.refuse_crossed(f"{end} of {name!r}", [symbol - bound])
        if labels.has_labels(axes):
            self._axes[name], symbol = axes, Labelled(symbol, name, axes, self._places)
        self._taken.update([name, *entries])
        return symbol

    def _variable(self, stage: dict[str, Variable], name: str, shape: Any, **given: Any) -> ca.SX:
        axes = labels.axes_of(name, shape)
        box = Box.of(name, axes, given, self._expression)
        symbol = self._symbol(name, axes, box.varying)
        own = ca.SX(symbol)
        stage[name] = Variable(own, labels.lengths(axes), box.lb, box.ub, box.integer, box.initial)
        self._note_binaries(stage[name])
        for end, bound in box.varying.items():
            self._add_rows([bound <= own if end == "lb" else own <= bound], f"{end} of {name}")
        return symbol

    def first_stage(
        self, name: str, shape: Any = (), *, lb: Any = -np.inf, ub: Any = np.inf, integer: Any = False,
        binary: Any = False, initial: Any = None,
    ) -> ca.SX:  # fmt: skip
        """A decision made before the scenario is known.

        Parameters
        ----------
        shape
            (), one axis, or (rows, columns). Each axis is a length, or labels by which the variable is then indexed.
        lb, ub
            Numbers or expressions that broadcast to the shape, or a mapping, Series or DataFrame by label. None is no
            bound.
        integer, binary
            True, or a mask.
        initial
            A hint to local searches, given as a bound is. It proves nothing.

        Examples
        --------
        >>> size = Model().first_stage("size", ["chp", "boiler"], lb=0, ub={"chp": 6, "boiler": 12})
        >>> size["boiler"]
        SX(size[boiler])
        """
        return self._variable(self._first, name, shape, lb=lb, ub=ub, integer=integer, binary=binary, initial=initial)

    def second_stage(
        self, name: str, shape: Any = (), *, lb: Any = -np.inf, ub: Any = np.inf, integer: Any = False,
        binary: Any = False, initial: Any = None,
    ) -> ca.SX:  # fmt: skip
        """A decision made in each scenario. It takes what `first_stage` does."""
        return self._variable(self._second, name, shape, lb=lb, ub=ub, integer=integer, binary=binary, initial=initial)

    def parameter(self, name: str, shape: Any = (), *, value: Any = None) -> ca.SX:
        """A number, or an array of them, that the data of `problem` gives. Its axes may have labels.

        Parameters
        ----------
        value
            What it is in every scenario, unless the data gives it. It broadcasts or goes by label, as a bound does.

        Examples
        --------
        >>> m = Model()
        >>> m.minimize(m.parameter("price", value=3) * m.first_stage("bought", lb=m.parameter("demand")))
        >>> m.problem({"demand": [80, 130]})
        Problem(minimize, 1 first-stage variables, 2 scenarios)
        """
        axes = labels.axes_of(name, shape)
        known = None if value is None else constants.value_of(value, axes, f"value of {name!r}")
        symbol = self._symbol(name, axes)
        if known is not None:
            self._values[name] = known
        self._parameters[name] = ca.SX(symbol), labels.lengths(axes)
        return symbol

    def _called(self, name: Any, method: str) -> str:
        if isinstance(name, ca.SX | ca.MX | ca.DM | np.ndarray | list | bool):
            raise ModelError(f"{method} is a name. Put several relations in one list")
        return f"constraint {self._calls}" if name is None else str(name)

    def _relations(self, given: Any, called: str) -> list[ca.SX]:
        return [self._expression(item, called) for item in checks.relations(given, called)]

    def subject_to(self, relation: Any, name: str | None = None, *, when: Any = None) -> None:
        """Add `<=`, `>=` or `==` of any shape, or a list of them. Messages call the rows by `name`.

        With `when`, a binary variable or 1 - a binary variable, they need hold only where that is 1. A vector or a
        matrix of binaries goes with the relation entry by entry.
        """
        called = self._called(name, "subject_to's second argument")
        given = checks.relations(relation, called)
        relations = self._relations(given, called)
        if when is not None and any(map(axes_of, given)) and not all(item.is_scalar() for item in relations):
            conditions = (self._condition(when, axes_of(item), called) for item in given)
            relations = [logic.implied([r], c, called)[0] for r, c in zip(relations, conditions, strict=True)]
        elif when is not None:
            relations = logic.implied(relations, self._condition(when, (), called), called)
        self._places.refuse_crossed(called, relations)
        self._add_rows(relations, called)
        self._calls += 1

    def _condition(self, when: Any, axes: Axes, called: str) -> ca.SX:
        """The binaries that switch a relation, in the order of its labels."""
        what = f"when of {called}"
        condition = stacked(in_order(when, axes, what), what, self._expression)
        for entry in condition.nonzeros():
            if logic.binary_of(entry).element_hash() not in self._binaries:
                raise ModelError(
                    f"{what} is {printing.shown(entry)}, which is no binary variable of this model, "
                    "nor 1 - one. Declare one with binary=True, or state the rule with either"
                )
        return condition

    def either(self, *alternatives: Any, name: str | None = None) -> None:
        """At least one of some alternatives holds. Each is a relation of any shape, or a list of them.

        Examples
        --------
        >>> m = Model()
        >>> made = m.second_stage("made", lb=0, ub=10)
        >>> m.either(made <= 1, [made >= 5, made <= 8], name="no part load")
        """
        called = self._called(name, "either's name")
        if len(alternatives) < 2:
            raise ModelError(f"{called} needs two or more alternatives, each an argument of its own: either(a, b)")
        options = [self._relations(given, called) for given in alternatives]
        self._places.refuse_crossed(called, (relation for option in options for relation in option))
        self._add_rows([logic.any_of(options)], called)
        self._calls += 1

    def piecewise(self, x: Any, breakpoints: Any, values: Any) -> ca.SX:
        """The piecewise linear function through some points, of each entry of `x`, which it keeps within them.

        Parameters
        ----------
        breakpoints, values
            Numbers, or expressions in parameters. Breakpoints rise, and one that is given twice makes a jump.

        Examples
        --------
        >>> import jdnlp
        >>> m = Model()
        >>> size = m.first_stage("size", lb=3)
        >>> m.minimize(m.piecewise(size, [0, 2, 6], [0, 900, 1900]))
        >>> round(jdnlp.solve(m.problem()).objective)
        1150
        """
        argument, x = x, stacked(x, "x of piecewise", self._expression)
        self._places.refuse_crossed("x of piecewise", [x])
        parameters = [symbol for symbol, _ in self._parameters.values()]
        called, b, v = tables.points(x, breakpoints, values, parameters, self._expression)
        function = logic.through(x, b.nonzeros(), v.nonzeros())
        self._tables += tables.entries(function, x, b)
        for end, relation in ("first", b[0] <= x), ("last", x <= b[-1]):
            self._add_rows([relation], f"{end} breakpoint of {called}")
        return entrywise(lambda _: function, argument)

    def _add_rows(self, relations: list[ca.SX], called: str) -> None:
        for k, item in enumerate(relations):
            self._rows.append((item, row_names(called + f"[{k}]" * (len(relations) > 1), item, self._places)))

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
        self._places.refuse_crossed("the objective", [objective])
        if not isinstance(risk, CVaR | None):
            raise ModelError(f"risk must be a jdnlp.CVaR, not {risk!r}")
        # With no weight, or a tail that holds every outcome, the measure is the mean.
        averse = (float(risk.alpha), float(risk.weight)) if risk and risk.alpha and risk.weight else None
        self._objective = objective, sense, averse

    def _expression(self, given: Any, what: str) -> ca.SX:
        given = checks.native(given)
        if self._link is not None and isinstance(given, ca.MX):
            return self._link.translate(given, what)
        try:
            return ca.SX(given)
        except (NotImplementedError, TypeError):
            hint = ". For MX, see Model.from_opti" * isinstance(given, ca.MX)
            raise ModelError(f"{what} must be made of this model's symbols, not {type(given).__name__}{hint}") from None

    def _contents(self) -> Contents:
        declared = self._first, self._second, self._parameters, self._values, self._axes
        return Contents(*declared, self._rows, self._objective, self._tables)

    def _statement(self) -> Statement:
        return self._contents().statement({} if self._link is None else self._link.aliases)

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
            Maps each parameter's name (or its symbol) to its values, scenario axis first or by the scenario's name,
            or to one value for all scenarios.
            It may also be a mapping for each scenario, in a list or by name, a `ScenarioTable`, or a pandas DataFrame
            with a row for each scenario or for each scenario and hour. Whatever has labels is aligned by them.
        probabilities
            One for each scenario, in their order or by name. They are equal by default.
        """
        statement = self._statement()
        defaults = {**({} if self._link is None else self._link.defaults), **self._values}
        axes = {name: self._axes.get(name, shape) for name, shape in statement.parameters.items()}
        columns, weights, names = scenario_data(axes, data, probabilities, defaults, self._parameter_name)
        columns = {name: np.repeat(value[None], len(names), axis=0) for name, value in defaults.items()} | columns
        values = flat_data(statement.parameters, columns, len(names))
        tables.check_breakpoints(self._tables, statement.function.sx_in(1), values, names)
        function, tabulated = without_calls(statement.function, values, weights, names)
        return Problem._of(replace(statement, function=function, tabulated=tabulated).program(columns, weights, names))

    def _repr_html_(self) -> str:
        return model_html(self)

    def __repr__(self) -> str:
        first, second = (sum(v.lb.size for v in stage.values()) for stage in (self._first, self._second))
        rows = sum(len(names) for _, names in self._rows)
        return f"Model({first:,} first-stage and {second:,} second-stage variables, {rows:,} rows)"

    def __str__(self) -> str:
        return str(self._contents())
