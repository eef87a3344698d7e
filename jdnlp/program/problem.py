"""A two-stage problem, ready to solve."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.program import declared
from jdnlp.program.domains import AT_ONCE, Domains, derive
from jdnlp.program.matrices import Scenario, Set, with_matrices
from jdnlp.program.notebook import problem_html
from jdnlp.program.program import Program
from jdnlp.program.ranges import warn_of_extremes
from jdnlp.program.reformulation import Split, join
from relaxations.form import Array

COMPILER = 1
"""Raised whenever a model that was compiled wrongly gets other forms. Files of f1eb8fe and 63f7b1e count as 0."""


def _renewed(value: Any) -> Any:
    """A record from an old pickle, built anew so that it has the defaults of the fields that were added since."""
    if type(value) is tuple:
        return tuple(map(_renewed, value))
    if not is_dataclass(value) or isinstance(value, type):
        return value
    held = vars(value)
    return type(value)(**{f.name: _renewed(held[f.name]) for f in fields(value) if f.init and f.name in held})


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """min Σ c·x over x0 in X0 and the scenarios' x and y: problem (P). It is immutable, and pickles.

    Examples
    --------
    >>> import casadi as ca
    >>> y = ca.SX.sym("y", 2)
    >>> Y = Set(y, [y[1] == -y[0] ** 2], lb=[0, -16], ub=[4, 0])
    >>> X = Set(2, lb=[0, -20], ub=[4, 20])
    >>> A, B = [[-1, 0], [0, -1]], [[1, 0], [0, 1]]
    >>> Problem(Set(1, lb=0, ub=4), [Scenario(c=[1, 1], H=[[1, 0]], A=A, B=B, X=X, Y=Y)])
    Problem(minimize, 1 first-stage variables, 1 scenarios)
    """

    X0: Set
    _program: Program
    _domains: Domains
    _compiler = COMPILER

    def __init__(self, X0: Set, scenarios: Iterable[Scenario]) -> None:
        if not isinstance(X0, Set):
            raise ModelError(f"X0 must be a jdnlp.Set, not {type(X0).__name__}")
        if not isinstance(scenarios, Iterable):
            raise ModelError("scenarios must be a list of jdnlp.Scenario")
        scenarios = tuple(scenarios)
        checks.scenario_count(len(scenarios))
        seen = set()
        for index, scenario in enumerate(scenarios):
            if not isinstance(scenario, Scenario):
                raise ModelError(f"scenario {index} must be a jdnlp.Scenario, not {type(scenario).__name__}")
            if scenario.name is not None and scenario.name in seen:
                raise ModelError(f"the scenario name {scenario.name!r} is used twice")
            seen.add(scenario.name)
        self._fill(with_matrices(join(X0, scenarios), X0, scenarios), callers=1)
        self.__dict__.update(X0=X0, scenarios=scenarios)

    def _fill(self, program: Program, callers: int) -> Problem:
        families = tuple(replace(family, form=family.form.laid_out()) for family in program.families)
        program = replace(program, families=families)
        domains = derive(program, work=AT_ONCE)
        self.__dict__.update(X0=Set._of(program.n0, program.first), _program=program, _domains=domains)
        warn_of_extremes(program, self._domains, stacklevel=callers + 2)
        return self

    @classmethod
    def _of(cls, program: Program) -> Problem:
        return cls.__new__(cls)._fill(program, callers=2)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """For the pickles of the first release. Only what the user stated is kept, and the rest is derived again."""
        self._fill(_renewed(state["_program"]), callers=1)
        self.__dict__["_compiler"] = 0
        if self._program.source is None:
            self.__dict__.update({name: state[name] for name in ("X0", "scenarios") if name in state})

    @property
    def _current(self) -> Problem:
        """The problem to solve. One from an old file keeps its forms only for the results that were stored with it."""
        return self if self._compiler >= COMPILER else self._recompiled or self

    @cached_property
    def _recompiled(self) -> Problem | None:
        program, source = self._program, self._program.source
        is_partial = any(name.startswith("the design's ") for name in program.first.row_names)  # rows of `evaluate`
        if is_partial or not hasattr(source, "program"):
            return None
        return Problem._of(source.program(program.families[0].parameters, program.probabilities, program.names))

    @cached_property
    def _splits(self) -> tuple[Split, ...]:
        pairs = zip(self._program.families, self._domains.families, strict=True)
        return tuple(Split.of(family, form, self._program.n0) for family, form in pairs)

    @cached_property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The scenarios in matrix form. Those of a maximised `Model` have their costs negated."""
        found = {
            int(member): split.scenario(
                instance, self.names[member], split.family.form if self._domains.empty else tight
            )
            for split, tight in zip(self._splits, self._domains.families, strict=True)
            for instance, member in enumerate(split.family.members)
        }
        return tuple(found[index] for index in range(len(found)))

    @property
    def names(self) -> tuple[str, ...]:
        """The scenarios' names. One with no name goes by its position."""
        return self._program.names

    @property
    def probabilities(self) -> Array | None:
        """The scenarios' probabilities. None in matrix form, where c holds them."""
        return None if self._program.probabilities is None else self._program.probabilities.copy()

    def _repr_html_(self) -> str:
        return problem_html(self._program)

    def __repr__(self) -> str:
        sense = "minimize" if self._program.sense > 0 else "maximize"
        added = declared.added(self._program)
        size = self.X0.size - (added.stop - added.start)
        return f"Problem({sense}, {size} first-stage variables, {len(self.names)} scenarios)"
