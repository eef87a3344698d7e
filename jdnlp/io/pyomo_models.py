"""What one Pyomo model states, by name."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.base.text import blaming
from jdnlp.io.nl_file import Instance
from jdnlp.io.pyomo_expressions import Translator

_STATED = pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix


def _ends(item: Any) -> tuple[float, float]:
    try:
        lower, upper = item.lb, item.ub
    except (TypeError, ValueError) as error:
        raise ModelError(f"a bound of {item.name} has no numerical value: {error}") from None
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def _entry_name(component: str, index: Any) -> str:
    return component if index is None else f"{component}[{labels.text(index)}]"


def _check_components(model: Any) -> None:
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise ModelError(f"scenario_creator must return a concrete Pyomo model, not {type(model).__name__}")
    for kind in sorted(model.collect_ctypes(active=True), key=str):
        if kind.__name__ == "DerivativeVar" or (issubclass(kind, ActiveComponent) and kind not in _STATED):
            for item in model.component_data_objects(kind, active=True):
                raise ModelError(
                    f"{item.name} is a {kind.__name__}, which is not supported. Apply Pyomo's transformation for it in "
                    "scenario_creator, such as gdp.bigm, core.logical_to_linear or dae.finite_difference"
                )


class Reading:
    """The active objective, constraints and ordered sets of a model, and the variables in them.

    If one entry of an indexed variable is used, all are declared, and `indexed` has their names and labels.
    """

    def __init__(self, model: Any) -> None:
        _check_components(model)
        self.instance, self._model = Instance({}), model
        self.indexed: dict[str, dict[str, Hashable]] = {}
        self._names: dict[int, str] = {}
        instance, translate = self.instance, Translator(self.name_of)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise ModelError(f"there must be one active objective, but there are {[o.name for o in objectives]}")
        with blaming(objectives[0].name):
            instance.objective, instance.sense = translate(objectives[0].expr), int(objectives[0].sense)
        for name, row in self._active(pyo.Constraint):
            with blaming(name):
                instance.rows[name], instance.sides[name] = translate(row.body), _ends(row)
        for name, ordered in self._active(pyo.SOSConstraint):
            members = tuple((self.name_of(variable), float(pyo.value(at))) for variable, at in ordered.get_items())
            instance.ordered_sets[name] = int(ordered.level), members
        instance.defined = translate.defined()
        # Expressions hold a fixed variable as a number, but results are still to show it.
        self.names_of(
            [v for v in model.component_data_objects(pyo.Var, active=True) if v.fixed and v.value is not None]
        )

    def _active(self, kind: type) -> Iterable[tuple[str, Any]]:
        """Pyomo takes long to name an entry, so each component is asked for its name once."""
        seen = set()
        for component in self._model.component_objects(kind, active=True):
            name = component.name
            for index, item in component.items():
                if item.active and id(item) not in seen:
                    seen.add(id(item))
                    yield _entry_name(name, index), item

    def _declare(self, name: str, variable: Any) -> None:
        if name in self.instance.integer:
            raise ModelError(f"two variables are both called {name}. Is one of them of another model?")
        lower, upper = _ends(variable)
        if variable.fixed:
            if variable.value is None:
                raise ModelError(f"{name} is fixed, but has no value")
            lower = upper = float(variable.value)
        elif not (variable.is_integer() or variable.is_continuous()):
            raise ModelError(f"the domain of {name} must be an interval of reals or of integers, not {variable.domain}")
        self._names[id(variable)] = name
        self.instance.integer[name] = (
            variable.is_integer() and lower % 1 == 0 if variable.fixed else variable.is_integer()
        )
        self.instance.bounds[name] = lower, upper
        if variable.value is not None and math.isfinite(variable.value):
            self.instance.initial[name] = float(variable.value)

    def name_of(self, variable: Any) -> str:
        if id(variable) not in self._names:
            component = variable.parent_component()
            if component is None or component.ctype is not pyo.Var:
                raise ModelError(f"{variable} is no Var of the model")
            name = component.name
            entries = {_entry_name(name, index): (index, entry) for index, entry in component.items()}
            if len(entries) < len(component):
                raise ModelError(f"two indices of {name} are written alike")
            for entry_name, (_, entry) in entries.items():
                if id(entry) not in self._names:
                    self._declare(entry_name, entry)
            if component.is_indexed():
                self.indexed[name] = {entry_name: index for entry_name, (index, _) in entries.items()}
        return self._names[id(variable)]

    def names_of(self, given: Any) -> list[str]:
        """The names of a variable's entries, of a slice's, or of those of a list of them."""
        if isinstance(given, IndexedComponent_slice):
            return [name for part in given for name in self.names_of(part)]
        if getattr(given, "ctype", None) is pyo.Var:
            return list(map(self.name_of, given.values() if given.is_indexed() else [given]))
        if isinstance(given, str) or hasattr(given, "ctype") or not isinstance(given, Iterable):
            raise ModelError(f"the first stage must be given as Pyomo variables, not {given!r}")
        return [name for part in given for name in self.names_of(part)]

    def declare_all(self) -> set[str]:
        """Declare the variables that nothing uses too. Gives their names."""
        used = set(self.instance.integer)
        self.names_of(list(self._model.component_data_objects(pyo.Var, active=True)))
        return self.instance.integer.keys() - used
