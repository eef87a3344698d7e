"""Derives the bounds that a problem implies, and refuses one that leaves a needed bound or a domain open."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.errors import ModelError
from jdnlp.program.program import Part, Program
from jdnlp.solvers.highs import Simplex
from relaxations import Form, classify, hull, propagate
from relaxations.convexity import in_nonconvex_terms
from relaxations.definitions import above, by_operation, describe
from relaxations.form import Array, max_by, overlay
from relaxations.propagation import HUGE, TOLERANCE

ROUNDS = 4
PROBED = 8
MARGIN = 1e-9
"""A bound found by linear programming is moved out by this, so that rounding cannot step over a pole."""
INFINITE = 1e20
"""Solvers take a bound of this size for none."""


@dataclass(frozen=True, eq=False)
class Domains:
    """The forms of a program with tightened bounds and classified terms."""

    first: Form
    families: tuple[Form, ...]
    empty: bool
    """The bounds alone prove the problem infeasible."""


def shared_box(first: Form, forms: list[Form], n0: int) -> tuple[Form, list[Form], bool]:
    """Propagate bounds in each form, and pass what each says of x0 on to the others. Also says if any is empty."""
    for _ in range(ROUNDS):
        results = [propagate(form) for form in (first, *forms)]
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


def _unbounded(form: Form, n0: int) -> Array:
    """By instance, the variables that need finite bounds and lack one."""
    needed = in_nonconvex_terms(form) & ~form.auxiliary
    needed[:n0] = True
    return np.asarray(needed & ~(np.isfinite(form.lb) & np.isfinite(form.ub)))


def _singular(form: Form) -> Array:
    """By instance, the results of terms whose box holds a pole."""
    mask = np.zeros(form.lb.shape, bool)
    for operation, t in by_operation(form.terms):
        a, b = ((form.lb[:, j], form.ub[:, j]) for j in (t.a, t.b))
        mask[:, t.out] = operation.singular(a, b, t.p)
    return mask


def _open(form: Form, n0: int) -> Array:
    """The bounds that are worth a linear program: a mask by end (lower, upper), instance and variable."""
    at_pole = max_by(form.terms.b, _singular(form)[:, form.terms.out], np.zeros(form.lb.shape)) > 0
    return np.asarray((_unbounded(form, n0) & np.isinf([form.lb, form.ub])) | at_pole)


def _by_linear_programs(form: Form, first: Form, n0: int) -> tuple[Form, bool]:
    """Bounds that only several rows together imply, and whether those rows prove an instance infeasible."""
    wanted = _open(form, n0)
    if not wanted.any():
        return form, False
    relaxed, simplex = hull(with_first_stage(form, first, n0)), Simplex(Budget())
    lb, ub = form.lb.copy(), form.ub.copy()
    for sign, bounds, mask in (1.0, lb, wanted[0]), (-1.0, ub, wanted[1]):
        for j in np.flatnonzero(mask.any(axis=0)).tolist():
            instances = np.flatnonzero(mask[:, j])
            # One that stays open is likely to be an error, which the user should not wait for all scenarios to hear.
            for batch in instances[:PROBED], instances[PROBED:]:
                least = _least(relaxed[batch], j, sign, simplex) if len(batch) else np.zeros(0)
                if (least == np.inf).any():
                    return form, True
                bounds[batch, j] = sign * np.maximum(sign * bounds[batch, j], least - MARGIN * (1 + np.abs(least)))
                if j >= n0 and (least == -np.inf).all():
                    break
    return replace(form, lb=lb, ub=ub), False


def _least(relaxed: Form, variable: int, sign: float, simplex: Simplex) -> Array:
    cost = np.zeros(relaxed.lb.shape)
    cost[:, variable] = sign
    return simplex.solve(replace(relaxed, cost=cost, offset=np.zeros(len(relaxed)))).bound


def with_first_stage(form: Form, first: Form, n0: int) -> Form:
    """A form whose leading variables are x0, with the rows and terms of X0 added after its own."""
    size = form.size + first.size - n0
    return overlay([form, first], [np.arange(form.size), np.r_[np.arange(n0), np.arange(form.size, size)]], size)


def _refuse_open(program: Program, part: Part, form: Form) -> None:
    def where(mask: Array) -> tuple[int, int, str]:
        instance, variable = (int(index[0]) for index in np.nonzero(mask))
        family = next((family for family in program.families if family is part), None)
        named = family is not None and not mask[:, variable].all()
        return instance, variable, f" in {program.scenario(family, instance)}" if family and named else ""

    if (mask := _unbounded(form, program.n0)).any():
        i, j, scenario = where(mask)
        missing = " and ".join(end for end, b in (("lower", form.lb), ("upper", form.ub)) if np.isinf(b[i, j]))
        role = "it is a first-stage variable"
        if j >= program.n0:
            outs = form.terms.out[form.terms.side == 0]
            term = outs[above(form, np.arange(form.size) == j)[outs]][-1]
            role = f"it is in the nonconvex term {describe(form, term, part.labels, i)}"
        raise ModelError(
            f"{part.labels[j]} needs a finite {missing} bound{scenario}, because {role}, and none follows from the "
            "constraints. Give it lb= and ub="
        )
    if (mask := _singular(form)).any():
        i, j, scenario = where(mask)
        argument = int(form.terms.b[form.terms.out == j][0])
        raise ModelError(
            f"{describe(form, j, part.labels, i)} is not finite{scenario}: {describe(form, argument, part.labels, i)} "
            f"ranges over [{form.lb[i, argument]:g}, {form.ub[i, argument]:g}], which reaches 0. Keep it away from 0 "
            "with a bound or a constraint"
        )
    if (mask := form.auxiliary & ((form.lb >= HUGE) | (form.ub <= -HUGE))).any():
        i, j, scenario = where(mask)
        raise ModelError(
            f"{describe(form, j, part.labels, i)} is never smaller than {HUGE:g} in size{scenario}, which is past "
            "what solvers can hold. Use larger units"
        )


def _without_stand_ins(form: Form) -> Form:
    """A bound such as 1e20 or 1e30 stands for none."""
    return replace(
        form, lb=np.where(form.lb <= -INFINITE, -np.inf, form.lb), ub=np.where(form.ub >= INFINITE, np.inf, form.ub)
    )


def derive(program: Program) -> Domains:
    """Tighten all bounds by propagation, and by linear programs where that leaves one open."""
    n0, parts = program.n0, (program.first, *program.families)
    first, *forms = (_without_stand_ins(part.form) for part in parts)
    for attempt in range(ROUNDS):
        first, forms, empty = shared_box(first, forms, n0)
        first, *forms = (_classified(part.form, form) for part, form in zip(parts, (first, *forms), strict=True))
        if empty or attempt == ROUNDS - 1 or not any(_open(form, n0).any() for form in (first, *forms)):
            break
        results = [_by_linear_programs(form, first, n0) for form in (first, *forms)]
        pairs = zip((first, *forms), results, strict=True)
        idle = all(np.array_equal(old.lb, new.lb) and np.array_equal(old.ub, new.ub) for old, (new, _) in pairs)
        first, *forms = (form for form, _ in results)
        if (empty := any(proven for _, proven in results)) or idle:
            break
    if not empty:
        for part, form in zip(parts, (first, *forms), strict=True):
            _refuse_open(program, part, form)
    return Domains(first, tuple(forms), empty)
