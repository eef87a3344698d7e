"""Puts one scenario's values back into the Pyomo model that it came from."""

from __future__ import annotations

from typing import Any

import numpy as np

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.results.values import Values


def _by_name(found: Values, scenario: Any) -> dict[str, float]:
    """The values of a scenario's variables, those of the first stage included."""
    names = found.program.names
    if str(scenario) not in names:
        raise ModelError(f"there is no scenario {scenario!r}. The scenarios are {labels.listed(names)}")
    member = names.index(str(scenario))
    family, z = next((family, z) for family, z in found.families() if member in family.members)
    point = z[np.flatnonzero(family.members == member)[0]]
    return {label: value for label, value in zip(family.labels, point.tolist(), strict=True) if label}


def _tied(found: Values, model: Any, names: dict[str, Any]) -> dict[str, Any]:
    """mpi-sppy ties the root's variables by position, so the problem may know one by another scenario's name for it."""
    known, first = set(map(id, names.values())), found.program.first.labels[: found.program.n0]
    root = [variable for node in getattr(model, "_mpisppy_node_list", ())[:1] for variable in node.nonant_vardata_list]
    own = [variable for variable in root if id(variable) not in known]
    theirs = [label for label in first if label and label not in names] if own else []
    if theirs and (len(own), len(theirs)) != (1, 1):
        raise ModelError(
            f"the model's first stage has {labels.listed([variable.name for variable in own])} where the problem has "
            f"{labels.listed(theirs)}. Give them the same names in every scenario"
        )
    return dict(zip(theirs, own, strict=False))


def load_into(found: Values, model: Any, scenario: Any) -> None:
    if not hasattr(model, "component_objects"):
        raise ModelError(f"load_into takes a Pyomo model and then a scenario's name, not a {type(model).__name__}")
    from pyomo.core import Var

    values, names = _by_name(found, scenario), {}
    for component in model.component_objects(Var):
        stem = component.name
        for index, variable in component.items():
            # from_pyomo names an entry in the first way, and Pyomo's .col files in the second.
            name = stem if index is None else f"{stem}[{labels.text(index)}]"
            if name in values or (name := variable.name) in values:
                names[name] = variable
    if not names:
        raise ModelError(f"the model has none of the scenario's variables, which are {labels.listed(list(values))}")
    for name, variable in (names | _tied(found, model, names)).items():
        if not variable.fixed:
            value = values[name]
            variable.set_value(int(value) if variable.is_integer() and value % 1 == 0 else value, skip_validation=True)
