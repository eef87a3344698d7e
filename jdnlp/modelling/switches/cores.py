"""The expressions that functions are piecewise linear in, each in one spelling, and the values that they can take."""

from __future__ import annotations

import heapq
import math
from collections.abc import Hashable
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.modelling.instructions import column
from jdnlp.modelling.switches.draft import Core, Draft, Number, as_number
from jdnlp.program.jumps import Quantity
from jdnlp.program.lattices import step_of
from relaxations.form import Array
from relaxations.lifting import added, scaled

MOST_POINTS = 200_000
"""The values of a function of integers are listed if they are no more, over all its distinct data."""


def common_step(numbers: list[Any]) -> Number | None:
    return None if (step := step_of(numbers)) is None else as_number(step)


def _atoms(core: Core) -> list[tuple[Number, Core]]:
    """A sum as multiples of cores that are no sums. Variables come first, by name."""
    weights: dict[int, Number] = {core.serial: 1.0}
    waiting, atoms = [(-core.serial, core)], []
    while waiting:
        _, core = heapq.heappop(waiting)
        weight = weights.pop(core.serial)
        if not core.parts and np.any(weight):
            atoms.append((weight, core))
        for factor, part in core.parts:
            if part.serial not in weights:
                heapq.heappush(waiting, (-part.serial, part))
            weights[part.serial] = added(weights.get(part.serial, 0.0), scaled(weight, factor))
    names = {core.serial: core.expression.name() for _, core in atoms if core.expression.is_symbolic()}
    return sorted(atoms, key=lambda atom: (atom[1].serial not in names, names.get(atom[1].serial), atom[1].serial))


def _rounded(numbers: Any) -> Array:
    """Without the last digits, in which two ways to one number differ."""
    fraction, exponent = np.frexp(numbers)
    return np.asarray(np.ldexp(np.round(fraction * 2.0**44) / 2.0**44, exponent) + 0.0)


def canonical(draft: Draft, core: Core) -> tuple[Number, Core]:
    """A core as a multiple of the one that stands for all its multiples, in whatever order they were summed.

    That one is whole if the sum is of whole numbers, and its coefficients have a common step.
    """
    if not core.parts:
        return 1.0, core
    if core.serial not in draft.canonical:
        draft.canonical[core.serial] = _canonical(draft, core)
    return draft.canonical[core.serial]


def _canonical(draft: Draft, core: Core) -> tuple[Number, Core]:
    atoms = _atoms(core)
    if len(atoms) < 2:
        return atoms[0] if atoms else (1.0, core)
    weights = np.array(np.broadcast_arrays(*(np.atleast_1d(weight) for weight, _ in atoms)))
    step = common_step(list(weights)) if all(atom.whole for _, atom in atoms) else None
    size = np.abs(weights).max(axis=0) if step is None else step
    lead = np.take_along_axis(weights, (weights != 0).argmax(axis=0)[None], 0)[0]
    scale = np.where(np.isfinite(size) & (size > 0), np.where(lead < 0, -size, size), 1.0)
    weights = weights / scale if step is None else np.round(weights / scale)
    parts = tuple((as_number(weight), atom) for weight, (_, atom) in zip(weights, atoms, strict=True))
    key = tuple((_rounded(as_number(_rounded(weight))).tobytes(), atom.serial) for weight, atom in parts)
    if key not in draft.canonical:
        # The first spelling serves, unless it hides a lattice, or a threshold that scenarios may share.
        if (step is not None and not core.whole) or draft.is_of_design(core.expression):
            expression = ca.sum1(column([draft.number(weight) * atom.expression for weight, atom in parts]))
            draft.canonical[key] = 1.0, Core(expression, step is not None, parts=parts)
        else:
            draft.canonical[key] = as_number(scale), core
    own, found = draft.canonical[key]
    return as_number(scale / own), found


def quantity(draft: Draft, core: Core) -> Quantity | None:
    """What a canonical core is known by in other scenarios, of any structure, if it is of the first stage alone."""
    structure, numbers = list[Hashable](), []
    for weight, atom in _atoms(core):
        variables, parameters, values = draft.within(atom.expression)
        if not all(variable.first for variable in variables):
            return None
        names = tuple(v.label if v.is_stated else id(v) for v in variables)
        inputs = [column([v.symbol for v in variables]), column(parameters)]
        structure.append(
            (names, atom.expression.is_symbolic() or ca.Function("f", inputs, [atom.expression]).serialize())
        )
        numbers += [_rounded(np.atleast_1d(weight)), *values.T]
    return tuple(structure), np.array(np.broadcast_arrays(*numbers)).T


def attainable(draft: Draft, core: Core) -> Array | None:
    """The rising values of a function of a few bounded integers, in a row for each scenario or for all."""
    variables, parameters, values = draft.within(core.expression)
    if not variables or not all(v.integer and np.isfinite(np.max(v.ub) - np.min(v.lb)) for v in variables):
        return None
    ends = [(math.ceil(np.min(v.lb)), math.floor(np.max(v.ub)) + 1) for v in variables]
    count = math.prod(max(end - start, 0) for start, end in ends)
    distinct, which = np.unique(values, axis=0, return_inverse=True) if parameters else (values, np.zeros(1, int))
    if not 0 < count * len(distinct) <= MOST_POINTS or count * len(which) > 100 * MOST_POINTS:
        return None
    points = np.array(np.meshgrid(*(np.arange(*end) for end in ends)), float).reshape(len(ends), count)
    inputs = [column([v.symbol for v in variables]), column(parameters)]
    function = ca.Function("values", inputs, [core.expression]).map(count * len(distinct))
    data = np.repeat(distinct, count, axis=0).T if parameters else ca.DM(0, count)
    found = function(np.tile(points, len(distinct)), data).full().reshape(len(distinct), count)
    return np.sort(np.where(np.isfinite(found), found, np.inf), axis=1)[which.ravel()]
