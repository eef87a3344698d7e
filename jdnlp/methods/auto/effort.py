"""The one rule for what to do next: take the means that has lately closed the most gap for its work.

This is policy. No choice that is made here can make a bound wrong.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

TREE, WHOLE, BUNDLES = "tree", "whole", "bundles"
LOCAL, FEW, RECOURSE, NODE = "local search", "few scenarios", "better recourse", "node's design"
POLISH, SPATIAL, AFFINE = "polish", "spatial branching", "affine arithmetic"
BRANCHING, PRICING, TIGHTENING, SHRINKING = "branching", "pricing", "tightening", "design tightening"
HEURISTICS = (
    *(WHOLE, BUNDLES, SPATIAL, AFFINE, LOCAL, FEW, RECOURSE, NODE, POLISH, TIGHTENING, SHRINKING),
    *("products", "strong branching", "solution sharing", "choice of settings", "merging"),
    "sample first",
)
"""What `Settings.without` may name."""


@dataclass(frozen=True)
class Settings:
    hope: Mapping[str, float] = field(
        default_factory=lambda: {
            **{TREE: 1.0, WHOLE: 0.4, BUNDLES: 0.05, SPATIAL: 1.0, AFFINE: 2.0},
            **{LOCAL: 0.1, FEW: 0.06, RECOURSE: 0.1, NODE: 0.1, POLISH: 0.1},
            **{BRANCHING: 0.5, PRICING: 0.5, TIGHTENING: 0.2, SHRINKING: 0.1},
        }
    )
    """The gain that each means is credited with in advance. While none gains, they share the work in this ratio."""
    urgency: float = 4.0
    """The hope of a design search is this many times as large while there is no design."""
    blind: float = 0.2
    """The tree's standing while there is no design, once it has dived for one in vain."""
    novelty: float = 4.0
    """And that of a node's design, if no search has had its setting of the integers."""
    narrow: float = 3.0
    """The `distance` below which design searches lose standing."""
    patience: float = 4.0
    """A means with short turns has lost half its hope after this many."""
    memory: float = 3.0
    """A gain counts by this power of the share of its means's work that had been done by then."""
    inertia: float = 3.0
    """A means that is under way goes on until another promises this many times as much."""
    growth: float = 3.0
    """A solver that starts afresh gets this many times its last work, so that little of its time goes on repeats."""
    least_work: float = 1.5
    """What a solver gets at least for the whole problem. Most small problems need no more."""
    first_boxes: float = 0.2
    """The work that the first step of a search beside the tree is taken to need."""
    small: int = 5_000
    """The hope that SCIP closes the whole of a nonlinear problem falls once it has more coefficients than this."""
    batch: int = 8
    """The most nodes in one step. They run in parallel, and the number does not depend on the workers."""
    trials: int = 3
    """The most variables that strong branching tries at a node."""
    cheap: float = 0.03
    """Strong branching is for relaxations that take less work than this, and for continuous variables."""
    fractional: float = 0.2
    """The standing of other means beside branching, at a node whose integers are fractional."""
    reliable: int = 2
    """A variable's pseudocost is trusted after this many splits."""
    worthwhile: float = 0.08
    """The share of a node's gap that makes another tightening, or a split against the rounds' advice, worth it."""
    joined: int = 130_000
    """The most coefficients of a relaxation that is solved in one piece. Benders decomposition takes larger ones."""
    stored: int = 2**28
    """The bytes of bases, ranges and points that open nodes may hold. The least promising ones do without."""
    without: frozenset[str] = frozenset()
    """Heuristics that are switched off, to measure what they are worth."""


SETTINGS = Settings()


def uses(heuristic: str) -> bool:
    return heuristic not in SETTINGS.without


class Account(NamedTuple):
    work: float = 0.0
    rate: float = 0.0
    """The gain for each unit of work, lately."""
    turns: int = 0
    idle: int = 0
    """Turns in a row that gained nothing."""
    last: float = 0.0
    """The work of the last turn."""


class Offer(NamedTuple):
    price: float
    """The work that the next turn is likely to take."""
    standing: float = 1.0
    """A factor on the means's hope."""
    lead: float = 1.0
    """A factor on all that it promises. It is less than 1 for a search whose own bound lags behind another's."""


Accounts = Mapping[str, Account]


def charged(accounts: Accounts, means: str, work: float, gain: float) -> dict[str, Account]:
    old, work = accounts.get(means, Account()), max(work, 1e-4)
    kept = (old.work / (old.work + work)) ** SETTINGS.memory
    rate, idle = kept * old.rate + (1 - kept) * gain / work, 0 if gain > 0 else old.idle + 1
    return {**accounts, means: Account(old.work + work, rate, old.turns + 1, idle, work)}


def chosen(accounts: Accounts, offers: Mapping[str, Offer], favoured: str = "") -> str:
    """The means with the best rate, if its next turn brought only what is hoped for."""

    def promise(means: str) -> float:
        account, offer = accounts.get(means, Account()), offers[means]
        hoped = account.rate * account.work + SETTINGS.hope[means] * offer.standing
        return (
            offer.lead * hoped / (account.work + offer.price + 1e-4) * (SETTINGS.inertia if means == favoured else 1.0)
        )

    return max(filter(uses, offers), key=promise)


def distance(upper: float, lower: float, tolerance: float) -> float:
    """How far a gap is from closed. Halving a gap takes about as long whatever its size, so this is its logarithm."""
    if not math.isfinite(upper - lower):
        return 0.0 if lower == math.inf else 20.0
    return min(math.log(max((upper - lower) / max(tolerance, 1e-300), 1.0)), 20.0)


def lead(own: float, best: float) -> float:
    """What the gains of a search are worth at its own `distance`, when another has come closer. It must catch up."""
    return min(1.0, (best + 0.5) / (own + 0.5))


def gain(before: float, after: float) -> float:
    """The mean of the covered shares of a distance and of its gap, since some means close a gap at a steady pace."""
    covered = max(before - after, 0.0)
    return (covered / max(before, 1.0) + math.expm1(-covered) / math.expm1(-max(before, 1.0))) / 2
