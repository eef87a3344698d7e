"""How SCIP goes about a solve. When it may stop is a matter of `Limits`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

FINEST = 1e-9
"""The finest feasibility tolerance that SCIP works at."""

_SAFER = {
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "conflict/enable": False,
    "lp/scaling": 2,
    "propagating/obbt/freq": -1,
}


@dataclass(frozen=True)
class Settings:
    light: bool = True
    """Start with the settings for small programs, and go on to the defaults only if those do not close it."""
    nested: bool = False
    """Write the auxiliary variables out as nested expressions, like the user's own, where that loses nothing."""
    seed: int = 0
    """Shifts all of SCIP's random choices."""
    params: Mapping[str, Any] = field(default_factory=dict)
    """SCIP's parameters by name: the user's, and those that the methods below add."""

    def full(self) -> Settings:
        """SCIP's defaults from the start, with its presolve, cuts and heuristics."""
        return replace(self, light=False)

    def safer(self) -> Settings:
        """Without the parts in which SCIP errs most, whatever the user has asked for."""
        return self.overridden(_SAFER)

    def sharp(self, insist: bool = False) -> Settings:
        """At the finest feasibility tolerance. One that the user has set stays, unless we `insist`."""
        return (self.overridden if insist else self.with_defaults)({"numerics/feastol": FINEST})

    def without_ipopt(self) -> Settings:
        """With no local solves, unless the user has asked for them."""
        return self.with_defaults({"nlp/disable": True})

    def overridden(self, params: Mapping[str, Any]) -> Settings:
        return replace(self, params={**self.params, **params})

    def with_defaults(self, params: Mapping[str, Any]) -> Settings:
        return replace(self, params={**params, **self.params})

    def after_a_crash(self) -> tuple[Settings, Settings]:
        """What to try in turn. Most crashes are in Ipopt, and the rest depend on the path that the search takes."""
        first = {"nlp/disable": True, "presolving/maxrounds": -1, "randomization/randomseedshift": 1}
        second = {"nlp/disable": True, "randomization/randomseedshift": 2}
        return self.full().overridden(first), self.full().safer().overridden(second)


PLAIN = Settings()
