"""Two-stage problems from Pyomo, by mpi-sppy's convention: a function that makes the model of each scenario."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

from jdnlp.base.errors import ModelError
from jdnlp.base.text import blaming
from jdnlp.io.instances import Indexed, entries, matching, problem_of, weights_of
from jdnlp.io.nl_file import Instance
from jdnlp.io.size import check_size
from jdnlp.program.problem import Problem
from jdnlp.program.program import scenario_called


class _Scenario(NamedTuple):
    """What is kept of a model, which is itself let go."""

    instance: Instance
    indexed: dict[str, dict[str, Hashable]]
    first: list[str]
    unused: set[str]
    probability: Any
    domains: dict[str, Any]
    """Those that are no interval."""
    original: Any
    """For the last check, if the scenario is in its sample."""


def _root_variables(model: Any) -> list[Any]:
    """Those that mpi-sppy's extensive form makes equal in all scenarios."""
    nodes = getattr(model, "_mpisppy_node_list", None)
    if not nodes:
        raise ModelError(
            "the model does not say which variables come first. Pass first_stage=, or call mpi-sppy's attach_root_node"
        )
    if len(nodes) > 1:
        raise ModelError(f"the model has {len(nodes) + 1} stages, and only two are supported")
    surrogates = {id(variable) for variable in getattr(nodes[0], "surrogate_vardatas", ())}
    own = [variable for variable in nodes[0].nonant_vardata_list if id(variable) not in surrogates]
    return own + list(getattr(nodes[0], "nonant_ef_suppl_vardata_list", ()))


def _is_function(first_stage: Any) -> bool:
    return callable(first_stage) and not hasattr(first_stage, "ctype")  # Pyomo's components can be called too


def _by_position(root: list[Any], first: Sequence[str]) -> dict[int, str]:
    """mpi-sppy ties the root's variables by their positions. Gives those that the first scenario calls otherwise."""
    from jdnlp.io.pyomo_models import own_name

    pairs = [(variable, own_name(variable), name) for variable, name in zip(root, first, strict=False)]
    if crossed := [(own, name) for _, own, name in pairs if own != name and own in first]:
        warnings.warn(
            "as in mpi-sppy, the root's variables are tied by position, so {} of one scenario is {} of the first. Pass "
            "first_stage= to tie them by name".format(*crossed[0]),
            stacklevel=4,
        )
    return {id(variable): name for variable, own, name in pairs if own != name}


def _is_sampled(done: int, count: int, nodes: int) -> bool:
    """Whether to record the next of some scenarios: those so far are within their share of what may be kept."""
    from jdnlp.io.pyomo_originals import MOST_NODES

    return nodes * count <= MOST_NODES * done


def _read(model: Any, first_stage: Any, earlier: Sequence[_Scenario], is_sampled: bool) -> _Scenario:
    from jdnlp.io.pyomo_models import Reading, check_components
    from jdnlp.io.pyomo_originals import Original

    check_components(model)
    root = _root_variables(model) if first_stage is None else []
    is_tied = earlier and len(root) == len(earlier[0].first)
    reading, first, unused = Reading(model, _by_position(root, earlier[0].first) if is_tied else {}), [], set()
    if first_stage is None or _is_function(first_stage):
        first = reading.names_of(root if first_stage is None else first_stage(model))
    else:
        unused = reading.declare_all()
    probability = getattr(model, "_mpisppy_probability", "uniform")
    original = Original(model, reading.name_of) if is_sampled else None
    return _Scenario(reading.instance, reading.indexed, first, unused, probability, reading.domains, original)


def _finish(scenario: _Scenario, first: Sequence[str]) -> None:
    """Drop the recourse that nothing uses, and state the domains of what is left."""
    from jdnlp.io.pyomo_domains import state_domain

    for variable in scenario.unused.difference(first):
        del scenario.instance.integer[variable]
    for variable, parts in scenario.domains.items():
        if variable in scenario.instance.integer:
            state_domain(scenario.instance, variable, parts)


def _own_probabilities(scenarios: Sequence[_Scenario]) -> list[Any] | None:
    given = [s.probability for s in scenarios]
    if all(p is None or (isinstance(p, str) and p == "uniform") for p in given):
        return None
    return [1 / len(given) if isinstance(p, str) and p == "uniform" else p for p in given]


def _check_agreement(scenarios: Sequence[_Scenario], names: Sequence[str], first: Sequence[str]) -> None:
    one, reference = scenarios[0], scenario_called(names[0])
    for scenario, name in zip(scenarios, map(scenario_called, names), strict=True):
        if scenario.instance.sense != one.instance.sense:
            raise ModelError(f"one of {reference} and {name} minimises and the other maximises")
        if scenario.first != one.first:
            own, theirs = next(
                p for p in zip([*scenario.first, None], [*one.first, None], strict=False) if p[0] != p[1]
            )
            raise ModelError(
                f"the first stage of {name} has {own or 'no more'} where {reference} has {theirs or 'no more'}"
            )
        for variable in first:
            if variable not in scenario.instance.integer:
                raise ModelError(f"{name} lacks the first-stage variable {variable}")


def _whole_arrays(scenarios: Sequence[_Scenario], first: set[str]) -> Indexed:
    """The indexed variables that lie in one stage, and have the same indices wherever they occur."""
    found: dict[str, dict[str, Hashable]] = {}
    ragged = set()
    for scenario in scenarios:
        ragged |= {name for name, own in scenario.indexed.items() if found.setdefault(name, own).keys() != own.keys()}
    return {name: own for name, own in found.items() if name not in ragged and len({e in first for e in own}) == 1}


def from_pyomo(
    scenario_creator: Callable[..., Any], names: Iterable[Any], *, first_stage: Any = None, probabilities: Any = None,
    **kwargs: Any,
) -> Problem:  # fmt: skip
    """The two-stage problem of the Pyomo models `scenario_creator(name, **kwargs)`, one for each of `names`.

    Each model holds a whole scenario: both stages, and its whole cost, not weighted by its probability.

    Parameters
    ----------
    first_stage
        Names of variables: "size" also stands for every "size[...]", and "*" for any text. Or a function that gives
        a model's variables. By default they are those of mpi-sppy's root node, which are tied by position.
    probabilities
        One for each name, in order or as a mapping. By default they are each model's `_mpisppy_probability`, or equal.

    Returns
    -------
    Problem
        Its variables have Pyomo's names, and their indices as labels, as in `result.to_series("size")`.
    """
    if find_spec("pyomo") is None:
        raise ImportError("from_pyomo needs Pyomo: pip install 'jdnlp[pyomo]'")
    if not callable(scenario_creator) or hasattr(scenario_creator, "ctype"):
        raise ModelError("scenario_creator must be a function that takes a scenario's name and returns its model")
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise ModelError(f"names must list the scenarios, such as ['scen0', 'scen1'], not {names!r}")
    keys = list(names)
    called = tuple(map(str, keys))
    weights, scenarios = weights_of(probabilities, called, "models"), list[_Scenario]()
    nodes = 0
    for key, name in zip(keys, called, strict=True):
        model = scenario_creator(key, **kwargs)
        with blaming(scenario_called(name)):
            scenarios.append(_read(model, first_stage, scenarios, _is_sampled(len(scenarios), len(keys), nodes)))
        nodes += len(scenarios[-1].original or ())
        if len(scenarios) == 1:
            check_size(len(keys), entries(scenarios[0].instance))
    if probabilities is None:
        with blaming("_mpisppy_probability"):
            weights = weights_of(_own_probabilities(scenarios), called, "models")
    instances, first = [scenario.instance for scenario in scenarios], list(dict.fromkeys(scenarios[0].first))
    if first_stage is not None and not _is_function(first_stage):
        first = matching(first_stage, instances, "models")
    _check_agreement(scenarios, called, first)
    arrays = _whole_arrays(scenarios, set(first))
    for scenario in scenarios:
        _finish(scenario, first)

    def group_called(group: list[int]) -> str:
        return scenario_called(called[group[0]]) + " and those like it" * (len(group) > 1)

    originals = {i: scenario.original for i, scenario in enumerate(scenarios) if scenario.original}
    return problem_of(instances, first, weights, called, group_called, arrays, originals)
