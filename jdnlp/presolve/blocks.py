"""A problem as the methods see it: presolved, scaled blocks of scenarios, and the way back to the user's variables.

Scenarios are numbered block after block, with like ones next to each other. An array over scenarios has that axis
first, and a point array is as wide as the widest block, padded with zeros.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.presolve.arguments import with_plain_arguments
from jdnlp.presolve.neighbours import neighbourly_order
from jdnlp.presolve.scaling import consistent_units, in_units, rigid, variable_units
from jdnlp.presolve.simplify import distinct_instances, paired_rows, without_big_m, without_copies
from jdnlp.program.domains import Domains
from jdnlp.program.program import Program, Solution
from jdnlp.program.reformulation import complicating
from relaxations.definitions import below, complete, describe, snapped
from relaxations.form import Array, Form
from relaxations.restrictions import covers


def padded(arrays: Sequence[Array]) -> Array:
    """Point arrays one below the other, as wide as the widest."""
    width = max(array.shape[1] for array in arrays)
    return np.vstack([np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays])


def _times(form: Form, factor: Array) -> Form:
    return replace(form, cost=form.cost * factor[:, None], offset=form.offset * factor)


@dataclass(frozen=True, eq=False)
class Block:
    """Scenarios of one structure. The first `n0` variables of the form are their copy of x0."""

    form: Form
    first: Form
    """X0, which the form leaves out."""
    n0: int
    scenarios: Array
    weight: Array
    """Each scenario's share of the cost, by which the gap tolerance is shared out. All weights sum to 1."""
    in_y: Array
    """Mask of the paper's y. It may hold some of x0, and the cost may fall on it."""
    covers: tuple[Array, Array]
    """Two masks of variables, each of which leaves a polytope when fixed. The first leaves the richer one."""

    def __len__(self) -> int:
        return len(self.form)

    def __getitem__(self, instances: slice | Array) -> Block:
        return replace(
            self, form=self.form[instances], scenarios=self.scenarios[instances], weight=self.weight[instances]
        )


@dataclass(frozen=True, eq=False)
class _WayBack:
    """A family's z is (block's z · units)[instance, variable]."""

    instance: Array
    variable: Array
    units: Array


@dataclass(frozen=True, eq=False)
class Prepared:
    program: Program
    first: Form
    blocks: tuple[Block, ...]
    _ways: tuple[_WayBack, ...]

    @property
    def n0(self) -> int:
        return self.program.n0

    @property
    def count(self) -> int:
        """How many distinct scenarios there are."""
        return sum(map(len, self.blocks))

    @property
    def width(self) -> int:
        return max(block.form.size for block in self.blocks)

    @property
    def weight(self) -> Array:
        return np.concatenate([block.weight for block in self.blocks])

    @property
    def x0_units(self) -> Array:
        """The user's x0 is this times the methods' x0."""
        return self._ways[0].units[: self.n0]

    @property
    def box(self) -> tuple[Array, Array]:
        """The bounds of x0."""
        return self.first.lb[0, : self.n0], self.first.ub[0, : self.n0]

    @property
    def has_integer_recourse(self) -> bool:
        return any(block.form.integer[self.n0 :].any() for block in self.blocks)

    @property
    def is_nonlinear(self) -> bool:
        return bool(self.first.terms.count or any(block.form.terms.count for block in self.blocks))

    @property
    def entries(self) -> int:
        """The size of the extensive form's hull, by which work is foreseen."""
        return sum(len(block) * block.form.entries for block in self.blocks)

    def among(self, scenarios: Array) -> list[Block]:
        """The blocks of a mask of scenarios, or of their numbers in order."""
        return [block[own] for block, own in zip(self.blocks, self._by_block(scenarios), strict=True) if len(own)]

    def _by_block(self, scenarios: Array) -> list[Array]:
        numbers = np.flatnonzero(scenarios) if scenarios.dtype == bool else scenarios
        starts = [block.scenarios[0] for block in self.blocks]
        parts = np.split(numbers, np.searchsorted(numbers, starts[1:]))
        return [part - start for part, start in zip(parts, starts, strict=True)]

    def part(self, scenarios: Array, factors: Array) -> Prepared:
        """The problem of some scenarios, given by their numbers in order, with their costs times these factors."""
        blocks, families, ways, start = [], [], [], 0
        for block, family, way, own in zip(
            self.blocks, self.program.families, self._ways, self._by_block(scenarios), strict=True
        ):
            if len(own):
                factor, start, some = factors[start : start + len(own)], start + len(own), block[own]
                stated = np.flatnonzero(np.isin(way.instance, own))
                instance, numbers = np.searchsorted(own, way.instance[stated]), np.arange(start - len(own), start)
                form = _times(family.form[stated], factor[instance])
                blocks.append(
                    replace(some, form=_times(some.form, factor), scenarios=numbers, weight=some.weight * factor)
                )
                families.append(replace(family, form=form, members=family.members[stated], parameters={}))
                ways.append(replace(way, instance=instance))
        program = Program(self.program.first, self.n0, tuple(families), (), self.program.sense)
        return Prepared(program, self.first, tuple(blocks), tuple(ways))

    def gather(self, arrays: Sequence[Array]) -> Array:
        """One point array from one for each block."""
        return padded(arrays)

    def costs(self, points: Array) -> Array:
        return np.concatenate([block.form.objective(points[block.scenarios]) for block in self.blocks])

    def design_cost(self, x0: Array) -> float:
        """The cost that `first` carries. It has none unless a method has moved some there."""
        first = self.first
        return (
            float(first.objective(complete(first, x0[None, : self.n0], slack=np.inf))[0]) if first.cost.any() else 0.0
        )

    def completed(self, points: Array) -> Array:
        return self.gather([complete(block.form, points[block.scenarios], slack=np.inf) for block in self.blocks])

    def judge(self, x0: Array, points: Array) -> tuple[Solution | None, Array]:
        """Check a point against the user's own constraints: its solution if it passes, and the violations."""
        program, n0 = self.program, self.n0
        design = snapped(program.first.form, program.first.completed((x0 * self.x0_units)[None]), 0, FEASIBILITY)
        worst, passed = (check[0] for check in program.first.violations(design))
        missed, found, cost, gross = np.zeros(self.count), [], 0.0, 0.0
        for family, block, way, z in zip(
            program.families, self.blocks, self._ways, self.in_families(points), strict=True
        ):
            z[:, :n0] = design[:, :n0]
            found.append(z := snapped(family.form, family.completed(z), n0, FEASIBILITY))
            violation, within = family.violations(z)
            np.maximum.at(missed, block.scenarios[way.instance], violation)
            passed &= within.all()
            with np.errstate(invalid="ignore"):
                cost, gross = cost + family.form.objective(z).sum(), gross + np.abs(family.form.cost * z).sum()
        solution = Solution(design[0, :n0], tuple(found), float(cost), float(max(worst, missed.max())), float(gross))
        return solution if passed else None, missed

    def describe(self, block: int, instance: int, variable: int) -> str:
        """A block's variable in the user's terms."""
        family, way = self.program.families[block], self._ways[block]
        i, j = int(np.argmax(way.instance == instance)), int(np.argmax(way.variable == variable))
        return describe(family.form, j, family.labels, i)

    def stated(self, block: int) -> Array:
        """Mask of a block's variables that stand for one of the user's."""
        own = ~self.program.families[block].form.auxiliary
        return np.bincount(self._ways[block].variable, own, self.blocks[block].form.size) > 0

    def in_families(self, points: Array) -> tuple[Array, ...]:
        """Points of the blocks as each family's z."""
        return tuple(
            (points[block.scenarios, : len(way.units)] * way.units)[way.instance][:, way.variable]
            for block, way in zip(self.blocks, self._ways, strict=True)
        )

    def in_blocks(self, values: Sequence[Array]) -> Array:
        """Each family's z in the blocks' variables. Those that were added to a block are 0."""
        arrays = []
        for z, block, way in zip(values, self.blocks, self._ways, strict=True):
            arrays.append(np.zeros(block.form.lb.shape))
            arrays[-1][np.ix_(way.instance, way.variable)] = z / way.units[way.variable]
        return self.gather(arrays)

    def points_of(self, solution: Solution) -> Array:
        """A solution in the blocks' variables."""
        points = self.in_blocks(solution.z)
        added = any(b.form.size > len(set(way.variable)) for b, way in zip(self.blocks, self._ways, strict=True))
        return self.completed(points) if added else points


def covers_of(form: Form, n0: int) -> tuple[Array, Array]:
    """Fixing a variable takes from a polytope by its rows, and above all by its ties to x0."""
    is_x0 = np.arange(form.size) < n0
    tied = form.rows.touching(is_x0)[form.rows.row]
    return covers(form, np.bincount(form.rows.col, 1.0 + 10.0 * tied, form.size) + 100.0 * is_x0)


def prepare(program: Program, domains: Domains) -> Prepared:
    """Merge identical scenarios, drop copies of variables, and scale."""
    n0, forms, maps = program.n0, [], []
    for form in domains.families:
        merged, instance = distinct_instances(form)
        order = neighbourly_order(merged)
        reduced, variable = without_copies(paired_rows(merged[order]), n0)
        plain, moved = with_plain_arguments(without_big_m(reduced))
        forms.append(plain)
        maps.append((np.argsort(order)[instance], moved[variable]))
    units = [variable_units(form) for form in forms]
    # Every form must measure x0 alike, and a term of X0 may hold a variable to the user's unit.
    shared = np.array([u[:n0] for u in units])
    agreed = np.where((shared == 1).any(axis=0), 1.0, shared.max(axis=0))
    first = with_plain_arguments(without_big_m(domains.first))[0]
    agreed[rigid(first)[:n0]] = 1.0
    first = in_units(first, consistent_units(first, np.r_[agreed, variable_units(first)[n0:]]))
    units = [consistent_units(form, np.r_[agreed, u[n0:]]) for form, u in zip(forms, units, strict=True)]
    forms = [in_units(form, u) for form, u in zip(forms, units, strict=True)]
    sizes = [np.abs(form.cost).sum(axis=1) for form in forms]
    total, count = sum(size.sum() for size in sizes), sum(map(len, forms))
    blocks, start = [], 0
    for family, tight, form, size, (_, variable) in zip(
        program.families, domains.families, forms, sizes, maps, strict=True
    ):
        in_y = np.bincount(variable, complicating(family, tight, n0), form.size) > 0
        in_y |= below(form, in_y) & (np.bincount(variable, minlength=form.size) == 0)
        weight = 0.99 * size / total + 0.01 / count if total else np.full(len(form), 1 / count)
        scenarios, start = start + np.arange(len(form)), start + len(form)
        blocks.append(Block(form, first, n0, scenarios, weight, in_y, covers_of(form, n0)))
    ways = tuple(_WayBack(*indices, u) for indices, u in zip(maps, units, strict=True))
    return Prepared(program, first, tuple(blocks), ways)
