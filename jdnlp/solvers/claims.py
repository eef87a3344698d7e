"""Keeps what SCIP and HiGHS assert without a certificate, and the points that could show them wrong.

A point that is feasible in a claim's own program, and costs less than its bound, refutes it wherever the point came
from. So points are paired with claims only to save time: by a key that like programs share.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.tolerances import CROSSING
from jdnlp.base.work import metered, spend
from jdnlp.solvers.answers import Answers
from relaxations.definitions import complete, row_violations
from relaxations.form import Array, Form

STRICT = 1e-9
"""A witness may miss a row or a bound by this share of its size. At SCIP's tolerance it would prove nothing."""
MATERIAL = 0.1
"""The share of the gap that a solver was allowed, by which its bound must be wrong to count as refuted."""
MOST_NUMBERS = 4_000_000
"""How many numbers a ledger keeps in claims, and again in points. The oldest go first."""
MOST_WITNESSES = 8
"""Of the points in a claim's box that cost less than its bound, this many of the latest are checked in its rows."""
CERTIFIED_SAMPLE = 8
"""About so many claims of a certified batch are held against the points."""
PASSED_ON = 3
"""Of so many of an audited block's last batches, a claim is kept to be solved again."""


class Claims(NamedTuple):
    """No instance of `form` has a point that costs less than its `bound`."""

    form: Form
    bound: Array
    margin: Array
    work: float
    """What the solver spent on an instance, on average."""
    keys: Array
    certified: bool = False
    """The bounds were proved here, and rest on no solver's word. They are kept in case our own code errs."""

    @property
    def numbers(self) -> int:
        form = self.form
        return 3 * form.lb.size + (len(form) + 2) * (len(form.rows.col) + 2 * form.rows.count)

    def at(self, instances: Array) -> Claims:
        each: dict[str, Any] = {name: getattr(self, name)[instances] for name in ("form", "bound", "margin", "keys")}
        return self._replace(**each)

    def refuted_by(self, points: Array) -> Array:
        """Mask of the instances whose bound is shown wrong by their point."""
        return undercut(self.form, points, self.bound - self.margin)


def undercut(form: Form, points: Array, bound: Array, tolerance: float = STRICT) -> Array:
    """Mask of the instances whose point, once it is completed, is feasible and clearly cheaper than `bound`."""
    z = np.clip(_as_wide(points, form.size), form.lb, form.ub)
    z = complete(form, np.where(form.integer, np.round(z), z), slack=tolerance)
    with np.errstate(all="ignore"):
        missed, size = row_violations(form, z)
        met = (missed <= tolerance * np.maximum(size, 1.0)).all(axis=1)
        inside = (np.maximum(form.lb - z, z - form.ub) <= tolerance * np.abs(z)).all(axis=1)
        cheaper = form.objective(z) + CROSSING * np.abs(form.cost * z).sum(axis=1) < bound
    return np.asarray(met & inside & cheaper & np.isfinite(z).all(axis=1))


class Points(NamedTuple):
    points: Array
    keys: Array

    @property
    def numbers(self) -> int:
        return int(self.points.size)


def _as_wide(points: Array, width: int) -> Array:
    return points[:, :width] if points.shape[1] >= width else np.pad(points, ((0, 0), (0, width - points.shape[1])))


def keys_of(form: Form, scenarios: Form | None = None) -> Array:
    """A digest of each instance's numbers in the rows that it took from `scenarios`. With none, the form's size."""
    if scenarios is None:
        return np.full(len(form), form.size, np.uint64)
    rows, like = form.rows, scenarios.rows
    numbers = np.hstack([rows.val[:, : len(like.col)], rows.lo[:, : like.count], rows.hi[:, : like.count]])
    bits = np.ascontiguousarray(numbers + 0.0, float).view(np.uint64)
    return np.asarray(((bits ^ bits >> 32) * np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64)).sum(axis=1))


class Refuted:
    """An entry which says that a claim was refuted elsewhere."""


class Uncertified:
    """An entry which says that a claim with no certificate was made elsewhere."""


Entry = Claims | Points | Refuted | Uncertified


@dataclass
class Ledger:
    caution: int = 0
    """How often a solver has been caught out. The solvers take safer settings for it."""
    scenarios: Form | None = None
    """The scenarios from which the programs being solved are made."""
    claims: deque[Claims] = field(default_factory=deque)
    points: deque[Points] = field(default_factory=deque)
    count: int = 0
    """How many claims were ever made."""
    numbers: list[int] = field(default_factory=lambda: [0, 0])
    refuted: bool = False
    certified: bool = True
    """Whether all claims so far are."""

    @property
    def entries(self) -> list[Entry]:
        return [*self.claims, *self.points, *[Refuted()] * self.refuted, *[Uncertified()] * (not self.certified)]

    def add(self, entry: Entry) -> None:
        self.refuted |= isinstance(entry, Refuted)
        self.certified &= entry.certified if isinstance(entry, Claims) else not isinstance(entry, Uncertified)
        if not isinstance(entry, Claims | Points):
            return
        kind = int(isinstance(entry, Points))
        entries: deque[Any] = (self.claims, self.points)[kind]
        entries.append(entry)
        self.numbers[kind] += entry.numbers
        self.count += 0 if kind else len(entry.keys)
        while self.numbers[kind] > MOST_NUMBERS and len(entries) > 1:
            self.numbers[kind] -= entries.popleft().numbers

    def is_refuted(self) -> bool:
        """Whether any point shows a claim wrong: any that has no certificate, or one of a sample of the others."""
        by_key: dict[int, list[Array]] = defaultdict(list)
        batches = [claims.at(_some(len(claims.keys))) if claims.certified else claims for claims in self.claims]
        wanted = np.unique(np.concatenate([np.zeros(0, np.uint64), *(claims.keys for claims in batches)]))
        for points, keys in self.points if len(wanted) else ():
            asked = wanted[np.searchsorted(wanted[:-1], keys)] == keys
            for key, point in zip(keys[asked].tolist(), points[asked], strict=True):
                by_key[key].append(point)
        tables = {key: _table(points) for key, points in by_key.items()}
        return self.refuted or any(_is_refuted(claims, tables) for claims in batches)


def _some(count: int) -> Array:
    return np.arange(0, count, 1 + count // CERTIFIED_SAMPLE)


def _table(points: list[Array]) -> Array:
    table = np.zeros((len(points), max(map(len, points))))
    for row, point in zip(table, points, strict=True):
        row[: len(point)] = point
    return table


def _is_refuted(claims: Claims, tables: dict[int, Array]) -> bool:
    form, instances, witnesses = claims.form, [], []
    stated = ~form.auxiliary
    for i, key in enumerate(claims.keys.tolist()):
        if key in tables:
            z = _as_wide(tables[key], form.size)
            z = z[z @ form.cost[i] + form.offset[i] + claims.margin[i] < claims.bound[i]]
            outside = np.maximum(form.lb[i] - z, z - form.ub[i]) > CROSSING * (1 + np.abs(z))
            witnesses.append(z := z[~(outside & stated).any(axis=1)][-MOST_WITNESSES:])
            instances += [i] * len(z)
    return bool(instances) and bool(claims.at(np.array(instances)).refuted_by(np.vstack(witnesses)).any())


_ledger: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def recording(ledger: Ledger | None) -> Iterator[None]:
    """Within this block the solvers' claims go to a ledger, or with None nowhere."""
    token = _ledger.set(ledger)
    try:
        yield
    finally:
        _ledger.reset(token)


def caution() -> int:
    return 0 if (ledger := _ledger.get()) is None else ledger.caution


@contextmanager
def audited(known: list[Points]) -> Iterator[None]:
    """Hold a block's claims against its points and the `known` ones, here. The verdict and a sample go on."""
    if (outer := _ledger.get()) is None:
        yield
        return
    with recording(ledger := Ledger(outer.caution)):
        yield
    for points in known:
        ledger.add(points)
    if ledger.is_refuted():
        outer.add(Refuted())
    outer.certified &= ledger.certified
    for claims in list(ledger.claims)[-PASSED_ON:]:
        outer.add(claims.at(np.array([len(claims.keys) // 2])))


def record(
    form: Form, answers: Answers, work: float, abs_gap: float | Array, rel_gap: float = 0.0, certified: bool = False
) -> None:
    """Note a solver's bounds as claims, and its points."""
    if (ledger := _ledger.get()) is None:
        return
    keys, bound = keys_of(form, ledger.scenarios), answers.bound.copy()
    gap = np.maximum(abs_gap, rel_gap * np.abs(np.where(np.isfinite(bound), bound, 0.0)))
    claims = Claims(form, bound, MATERIAL * gap, work / max(len(form), 1), keys, certified)
    if (made := (bound > -np.inf) & (form.lb <= form.ub).all(axis=1)).any():
        ledger.add(claims if made.all() else claims.at(made))
    if (found := np.isfinite(answers.value)).any():
        ledger.add(Points(answers.point[found], keys[found]))


class Recorded:
    """A task that brings its claims, its points and its work back with its value, from whichever process runs it."""

    def __init__(self, task: Callable[..., Any]) -> None:
        self.task, self.__name__ = task, getattr(task, "__name__", "task")
        self.caution = None if _ledger.get() is None else caution()

    def __call__(self, *arguments: Any, **shared: Any) -> tuple[Any, float, list[Entry]]:
        form = getattr(arguments[0], "form", None)
        ledger = Ledger(self.caution or 0, form if isinstance(form, Form) else None)
        with recording(None if self.caution is None else ledger), metered(apart=True) as meter:
            value = self.task(*arguments, **shared)
        if self.caution is not None and ledger.scenarios is not None and not ledger.points:
            points, costs = getattr(value, "point", ()), getattr(value, "value", ())
            if np.ndim(points) == 2 and np.shape(costs) == (len(ledger.scenarios),):
                found = np.isfinite(np.asarray(costs))
                ledger.add(Points(np.asarray(points)[found], keys_of(ledger.scenarios, ledger.scenarios)[found]))
        return value, meter.spent, ledger.entries


def unpacked(outcome: tuple[Any, float, list[Entry]]) -> Any:
    """The value of a `Recorded` task. The rest goes to this thread's meters and ledger."""
    value, work, entries = outcome
    spend(work)
    if (ledger := _ledger.get()) is not None:
        for entry in entries:
            ledger.add(entry)
    return value
