"""What one Pyomo model states, by name."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.base.text import blaming
from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.io.nl_file import Instance, sets_by_suffixes
from jdnlp.io.pyomo_domains import Stretch, stretches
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


def _check_fixed(variable: Any) -> None:
    (lower, upper), value = _ends(variable), float(variable.value)
    if max(lower - value, value - upper) > FEASIBILITY * max(1.0, abs(value)):
        raise ModelError(f"{variable.name} is fixed at {value:.8g}, outside its bounds {lower:.8g} and {upper:.8g}")


def own_name(variable: Any) -> str:
    return _entry_name(variable.parent_component().name, variable.index())


def check_components(model: Any) -> None:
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
    `renamed` gives some variables, by their ids, other names than their own.
    """

    def __init__(self, model: Any, renamed: Mapping[int, str]) -> None:
        self.instance, self._model, self._renamed = Instance({}), model, renamed
        self.domains: dict[str, list[Stretch]] = {}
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
            members = tuple((self._used(variable), float(pyo.value(at))) for variable, at in ordered.get_items())
            instance.ordered_sets[name] = int(ordered.level), members
        if sosno := self._suffix("sosno"):
            instance.ordered_sets |= sets_by_suffixes(sosno, self._suffix("ref"))
        instance.defined = translate.defined()
        for variable in translate.fixed.values():
            _check_fixed(variable)
        # Expressions hold a fixed variable as a number, but results are still to show it.
        self.names_of(
            [v for v in model.component_data_objects(pyo.Var, active=True) if v.fixed and v.value is not None],
            used=False,
        )

    def _active(self, kind: type) -> Iterable[tuple[str, Any]]:
        """Pyomo takes long to name an entry, so each component is asked for its name once."""
        seen, names = set(), set[str]()
        for component in self._model.component_objects(kind, active=True):
            name = component.name
            for index, item in component.items():
                if item.active and id(item) not in seen:
                    seen.add(id(item))
                    entry = _entry_name(name, index)
                    while entry in names:  # as the indices 1 and "1" are written alike
                        entry += "'"
                    names.add(entry)
                    yield entry, item

    def _suffix(self, name: str) -> dict[str, float]:
        """What the suffixes that solvers are given under a name say of variables. An outer block has the last word."""
        found = dict[str, float]()
        for suffix in list(self._model.component_objects(pyo.Suffix, active=True))[::-1]:
            for key, number in suffix.items() if suffix.local_name == name and suffix.export_enabled() else ():
                if getattr(key, "ctype", None) is pyo.Var:
                    found |= dict.fromkeys(self.names_of(key), float(pyo.value(number)))
        return found

    def _used(self, variable: Any) -> str:
        name = self.name_of(variable)
        if variable.fixed:
            _check_fixed(variable)
        return name

    def _declare(self, name: str, variable: Any) -> None:
        if name in self.instance.integer:
            raise ModelError(f"two variables are both called {name}. Is one of them of another model?")
        integer = variable.is_integer()
        if not (variable.fixed or integer or variable.is_continuous()):
            self.domains[name] = stretches(name, variable.domain)
            integer = all(part.is_whole for part in self.domains[name])
        lower, upper = _ends(variable)
        if variable.fixed:
            if variable.value is None:
                raise ModelError(f"{name} is fixed, but has no value")
            lower = upper = float(variable.value)
            integer = integer and lower % 1 == 0
        self._names[id(variable)] = name
        self.instance.integer[name] = integer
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
                    self._declare(self._renamed.get(id(entry), entry_name), entry)
            if component.is_indexed() and not any(id(entry) in self._renamed for _, entry in entries.values()):
                self.indexed[name] = {entry_name: index for entry_name, (index, _) in entries.items()}
        return self._names[id(variable)]

    def names_of(self, given: Any, *, used: bool = True) -> list[str]:
        """The names of a variable's entries, of a slice's, or of those of a list of them."""
        if isinstance(given, IndexedComponent_slice):
            return [name for part in given for name in self.names_of(part, used=used)]
        if getattr(given, "ctype", None) is pyo.Var:
            return list(map(self._used if used else self.name_of, given.values() if given.is_indexed() else [given]))
        if isinstance(given, str) or hasattr(given, "ctype") or not isinstance(given, Iterable):
            raise ModelError(f"the first stage must be given as Pyomo variables, not {given!r}")
        return [name for part in given for name in self.names_of(part, used=used)]

    def declare_all(self) -> set[str]:
        """Declare the variables that nothing uses too. Gives their names."""
        used = set(self.instance.integer)
        self.names_of(list(self._model.component_data_objects(pyo.Var, active=True)), used=False)
        return self.instance.integer.keys() - used
