"""Derives the bounds that a problem implies, and refuses one with a pole inside them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.errors import ModelError
from jdnlp.base.work import Meter, metered
from jdnlp.program.far_out import Relaxation
from jdnlp.program.program import Part, Program
from jdnlp.solvers.highs import Simplex
from jdnlp.solvers.workarounds import with_reach
from relaxations import Form, classify, propagate
from relaxations.convexity import in_nonconvex_terms
from relaxations.definitions import above, below, by_operation, describe
from relaxations.form import Array, max_by, overlay
from relaxations.operations import CODE
from relaxations.propagation import HUGE, TOLERANCE

ROUNDS = 4
PROBED = 8
MARGIN = 1e-9
"""A bound found by linear programming is moved out by this, so that rounding cannot step over a pole."""
INFINITE = 1e20
"""Solvers take a bound of this size for none."""
UNSCALABLE = 1e100
AT_ONCE = 0.5
"""The work of the linear programs that are solved when a problem is stated. The others wait for its solve."""
BATCH = 256
"""How many instances get their linear programs between two looks at the work."""


@dataclass(frozen=True, eq=False)
class Domains:
    """The forms of a program with tightened bounds and classified terms."""

    first: Form
    families: tuple[Form, ...]
    empty: bool
    """The bounds alone prove the problem infeasible."""
    unfinished: bool = False
    """The work ran out. The bounds are valid, but more may follow, and a pole may still lie inside them."""


def _propagated(form: Form, n0: int) -> tuple[Form, Array]:
    """At a given design no relaxation has to hold over a box of x0, so any finite bounds will do."""
    if not n0 or (form.lb[:, :n0] < form.ub[:, :n0]).any():
        return propagate(form)
    tight, empty = propagate(form, 2)
    return (tight, empty) if empty.any() or np.isfinite(tight.ub - tight.lb).all() else propagate(tight)


def shared_box(first: Form, forms: list[Form], n0: int) -> tuple[Form, list[Form], bool]:
    """Propagate bounds in each form, and pass what each says of x0 on to the others. Also says if any is empty."""
    for _ in range(ROUNDS):
        results = [_propagated(form, n0) for form in (first, *forms)]
        if any(empty.any() for _, empty in results):
            return first, forms, True
        lows, highs = (np.vstack([getattr(form, end)[:, :n0] for form, _ in results]) for end in ("lb", "ub"))
        lb, ub = lows.max(axis=0), highs.min(axis=0)
        if (lb - ub > TOLERANCE * np.maximum(1.0, np.minimum(np.abs(lb), np.abs(ub)))).any():
            return first, forms, True
        lb, ub = np.minimum(lb, ub), np.maximum(lb, ub)
        first, *forms = (
            replace(form, lb=_leading(form.lb, lb), ub=_leading(form.ub, ub)) for form, _ in results
        )  # fmt: skip
        if np.allclose(lows, lb) and np.allclose(highs, ub):
            break
    return first, forms, False


def _leading(bounds: Array, values: Array) -> Array:
    bounds = bounds.copy()
    bounds[:, : len(values)] = values
    return bounds


def _classified(stated: Form, tightened: Form) -> Form:
    """Terms are judged on the tightened box of the user's variables, and by the constraints as stated."""
    auxiliary = stated.auxiliary
    lb, ub = np.where(auxiliary, stated.lb, tightened.lb), np.where(auxiliary, stated.ub, tightened.ub)
    return replace(tightened, terms=classify(replace(stated, lb=lb, ub=ub)).terms)


def needs_box(form: Form, n0: int) -> Array:
    """Mask of the variables that the methods need finite bounds on: x0, and those of nonconvex terms."""
    return np.asarray((in_nonconvex_terms(form) & ~form.auxiliary) | (np.arange(form.size) < n0))


def open_ends(form: Form, n0: int) -> Array:
    """The bounds that are needed and missing: a mask by end (lower, upper), instance and variable."""
    return np.asarray(needs_box(form, n0) & np.isinf([form.lb, form.ub]))


def is_open(domains: Domains, n0: int) -> bool:
    """Whether a bound is missing that the methods need. With n0 = 0, whether a nonconvex term misses one."""
    return any(open_ends(form, n0).any() for form in (domains.first, *domains.families))


def _singular(form: Form) -> Array:
    """By instance, the results of terms whose box holds a pole that they may be drawn to.

    A convex term is wanted away from its pole, as log(y) is when maximised, and keeps its argument off it by itself.
    """
    mask = np.zeros(form.lb.shape, bool)
    for operation, t in by_operation(form.terms.keep(form.terms.side == 0)):
        a, b = ((form.lb[:, j], form.ub[:, j]) for j in (t.a, t.b))
        mask[:, t.out] = operation.singular(a, b, t.p)
    return mask


def _wanted(form: Form, n0: int) -> Array:
    """The bounds that are worth a linear program, as a mask like `open_ends`."""
    at_pole = max_by(form.terms.b, _singular(form)[:, form.terms.out], np.zeros(form.lb.shape)) > 0
    return np.asarray(open_ends(form, n0) | at_pole)


def _without_idle_terms(form: Form, wanted: Array) -> Form:
    """A term that only the cost uses, and that has no edge, says nothing of any other variable."""
    needed = np.isin(np.arange(form.size), np.nonzero(wanted)[-1])
    needed[form.rows.keep(form.defines < 0).col] = True
    for operation, t in by_operation(form.terms):
        edged = np.isfinite(operation.edge(t.p)).any(axis=0)
        needed[t.a[edged]] = needed[t.b[edged]] = True
    return replace(form, terms=form.terms.keep(below(form, needed)[form.terms.out]))


def by_linear_programs(
    form: Form, first: Form, n0: int, wanted: Array, budget: Budget, thorough: bool = True, work: float = np.inf
) -> tuple[Form, bool]:
    """The wanted bounds that only several rows together imply, and whether those rows prove an instance infeasible.

    Any one scenario can bound x0 for all. Unless the search is `thorough`, it ends with the first that does. No
    more programs are begun once the work is spent.
    """
    if not wanted.any() or work <= 0:
        return form, False
    with metered() as meter:
        return _probed(form, first, n0, wanted, budget, thorough, meter, work)


def _probed(
    form: Form, first: Form, n0: int, wanted: Array, budget: Budget, thorough: bool, meter: Meter, work: float
) -> tuple[Form, bool]:
    joined, simplex, nonconvex = with_first_stage(form, first, n0), Simplex(budget), in_nonconvex_terms(form)
    relaxed, lb, ub = Relaxation(_without_idle_terms(joined, wanted)), form.lb.copy(), form.ub.copy()
    for sign, bounds, mask in (1.0, lb, wanted[0]), (-1.0, ub, wanted[1]):
        for j in np.flatnonzero(mask.any(axis=0)).tolist():
            instances, cost = np.flatnonzero(mask[:, j]), sign * (np.arange(joined.size) == j)
            # One that stays open in the first scenarios is likely to do so in all, which is not worth the wait.
            for batch in np.split(instances, range(PROBED, len(instances), BATCH)):
                if meter.spent >= work:
                    return replace(form, lb=lb, ub=ub), False
                least = relaxed.least(cost, batch, simplex)
                if (least == np.inf).any():
                    return form, True
                bounds[batch, j] = sign * np.maximum(sign * bounds[batch, j], least - MARGIN * (1 + np.abs(least)))
                if (least == -np.inf).all():
                    if batch[0] == instances[0] and (j >= n0 or not nonconvex[j]):
                        break
                elif j < n0 and not thorough:
                    break
    return replace(form, lb=lb, ub=ub), False


def with_first_stage(form: Form, first: Form, n0: int) -> Form:
    """A form whose leading variables are x0, with the rows and terms of X0 added after its own."""
    size = form.size + first.size - n0
    return overlay([form, first], [np.arange(form.size), np.r_[np.arange(n0), np.arange(form.size, size)]], size)


def _where(program: Program, part: Part, mask: Array) -> tuple[int, int, str]:
    instance, variable = (int(index[0]) for index in np.nonzero(mask))
    family = next((family for family in program.families if family is part), None)
    named = family is not None and not mask[:, variable].all()
    return instance, variable, f" in {program.scenario(family, instance)}" if family and named else ""


def missing_bound(program: Program, domains: Domains, reason: str) -> ModelError:
    """The refusal of a program in which a variable of a nonconvex term lacks a bound."""
    pairs = zip((program.first, *program.families), (domains.first, *domains.families), strict=True)
    part, form = next((part, form) for part, form in pairs if open_ends(form, 0).any())
    i, j, scenario = _where(program, part, open_ends(form, 0).max(axis=0))
    missing = " and ".join(end for end, b in (("lower", form.lb), ("upper", form.ub)) if np.isinf(b[i, j]))
    outs = form.terms.out[form.terms.side == 0]
    term = describe(form, outs[above(form, np.arange(form.size) == j)[outs]][-1], part.labels, i)
    return ModelError(
        f"{part.labels[j]} needs a finite {missing} bound{scenario}, because it is in the nonconvex term {term}. None "
        f"follows from the constraints, {reason}. Give it lb= and ub="
    )


def _too_large(form: Form) -> Array:
    """By instance, the terms that are always past what solvers hold. Scaling shrinks a power, but no exponential."""
    capped = form.auxiliary & ((form.lb >= HUGE) | (form.ub <= -HUGE))
    if not capped.any():
        return np.asarray(capped)
    true = with_reach(replace(form, lb=np.where(capped, -np.inf, form.lb), ub=np.where(capped, np.inf, form.ub)))
    limit = np.full(form.size, UNSCALABLE)
    limit[form.terms.out[form.terms.op == CODE["exp"]]] = INFINITE
    return np.asarray(capped & (np.maximum(true.lb, -true.ub) >= limit))


def _refuse_poles(program: Program, part: Part, form: Form) -> None:
    # The bounds that are still to be found may keep a term off its pole.
    if (mask := _singular(form) & ~above(form, open_ends(form, 0).max(axis=(0, 1)))).any():
        i, j, scenario = _where(program, part, mask)
        argument = int(form.terms.b[form.terms.out == j][0])
        raise ModelError(
            f"{describe(form, j, part.labels, i)} is not finite{scenario}: {describe(form, argument, part.labels, i)} "
            f"ranges over [{form.lb[i, argument]:g}, {form.ub[i, argument]:g}], which reaches 0. Keep it away from 0 "
            "with a bound or a constraint"
        )


def _refuse_too_large(program: Program, part: Part, form: Form) -> None:
    if (mask := _too_large(form)).any():
        i, j, scenario = _where(program, part, mask)
        raise ModelError(
            f"{describe(form, j, part.labels, i)} is never smaller than {INFINITE:g} in size{scenario}, which is past "
            "what solvers can hold. Use larger units"
        )


def _without_stand_ins(form: Form) -> Form:
    """A bound such as 1e20 or 1e30 stands for none."""
    return replace(
        form, lb=np.where(form.lb <= -INFINITE, -np.inf, form.lb), ub=np.where(form.ub >= INFINITE, np.inf, form.ub)
    )


def derive(program: Program, budget: Budget | None = None, work: float = np.inf) -> Domains:
    """Tighten all bounds by propagation, and by so much work of linear programs where that leaves one open."""
    n0, parts, budget = program.n0, (program.first, *program.families), budget or Budget()
    first, *forms = (_without_stand_ins(part.form) for part in parts)
    with metered() as meter:
        for attempt in range(ROUNDS):
            first, forms, empty = shared_box(first, forms, n0)
            first, *forms = (_classified(part.form, form) for part, form in zip(parts, (first, *forms), strict=True))
            if empty or attempt == ROUNDS - 1 or not any(_wanted(form, n0).any() for form in (first, *forms)):
                break
            results = [
                by_linear_programs(form, first, n0, _wanted(form, n0), budget, work=work - meter.spent)
                for form in (first, *forms)
            ]
            pairs = zip((first, *forms), results, strict=True)
            idle = all(np.array_equal(old.lb, new.lb) and np.array_equal(old.ub, new.ub) for old, (new, _) in pairs)
            first, *forms = (form for form, _ in results)
            if (empty := any(proven for _, proven in results)) or idle:
                break
    unfinished = not empty and meter.spent >= work and any(_wanted(form, n0).any() for form in (first, *forms))
    for part, form in zip(parts, (first, *forms), strict=True) if not empty else ():
        if not unfinished:
            _refuse_poles(program, part, form)
        _refuse_too_large(program, part, form)
    return Domains(first, tuple(forms), empty, unfinished)
