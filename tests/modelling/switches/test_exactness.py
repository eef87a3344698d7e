"""Each reformulation has the feasible points and the values of what it replaces, which CasADi evaluates."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jdnlp import Model
from jdnlp.base.budget import Budget
from jdnlp.program import declared
from jdnlp.program.domains import with_first_stage
from jdnlp.program.feasibility import probe
from jdnlp.program.fixed_design import faults

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
quick = settings(max_examples=30, deadline=None, derandomize=True)
DATA = [-1.0, 0.0, 2.0]
small = st.integers(-3, 3)
BESIDE = 1e-7


class Case:
    """Variables x and y of any stage and kind, and a parameter p."""

    def __init__(self, draw):
        self.m = m = Model()
        self.boxes, self.whole = [], [draw(st.booleans()), False]
        stages = draw(st.sampled_from([(0, 0), (0, 1), (1, 1)]))
        for name, stage, whole in zip("xy", stages, self.whole, strict=True):
            self.boxes.append((low := draw(st.integers(-4, 0)), low + draw(st.integers(1, 7))))
            declare = m.second_stage if stage else m.first_stage
            setattr(self, name, declare(name, lb=low, ub=self.boxes[-1][1], integer=whole))
        self.p, self.draw = m.parameter("p"), draw

    def points(self, count=4):
        steps = [1 if whole else 2 for whole in self.whole]
        axes = [
            st.integers(low * n, high * n).map(lambda k, n=n: k / n)
            for (low, high), n in zip(self.boxes, steps, strict=True)
        ]
        return np.array([[self.draw(axis) for axis in axes] for _ in range(count)])

    def number(self):
        return self.draw(small) + self.draw(st.sampled_from([0, 0, 1])) * self.p

    def argument(self):
        return self.draw(st.sampled_from([self.x, self.x, self.y, 2 * self.x - 1, -self.x, self.x + self.y]))

    def test(self):
        u, t = self.argument(), self.number()
        return self.draw(st.sampled_from([u <= t, u < t, u >= t, u > t]))

    def function(self, depth=2):
        draw, u = self.draw, self.argument()
        grid = sorted(draw(st.sets(small, min_size=2, max_size=4)))
        values = [draw(small) for _ in grid]
        spellings = {
            "line": lambda: self.number() * u + self.number(),
            "interp": lambda: np.interp(u, grid, values),
            "pw_lin": lambda: ca.pw_lin(u, grid, ca.vertcat(*(self.number() for _ in grid))),
            "pw_const": lambda: ca.pw_const(u, grid, [*values, 1]),
            "interpolant": lambda: ca.interpolant("table", "linear", [grid], values)(u),
            "sign": lambda: ca.sign(u - self.number()),
        }
        if depth:
            spellings |= {
                "if_else": lambda: ca.if_else(self.test(), self.function(depth - 1), self.function(depth - 1)),
                "sum": lambda: self.function(depth - 1) + self.number() * self.function(depth - 1),
                "switched": lambda: self.test() * self.function(depth - 1),
            }
        return spellings[draw(st.sampled_from(list(spellings)))]()

    def at(self, expression, points):
        """An expression at each point, in each scenario."""
        function = ca.Function("f", [ca.vertcat(self.x, self.y), self.p], [expression])
        return np.array([[float(function(point, p)) for p in DATA] for point in points])


def least(problem, points, names="xy"):
    """Each scenario's least cost with the user's variables fixed at each point. It is infinite where infeasible."""
    program = problem._program
    (family,) = program.families
    form = with_first_stage(family.form, program.first.form, program.n0)
    at = np.concatenate([np.ravel(family.variables[name]) for name in names])
    batch = form[np.tile(np.arange(program.count), len(points))].fixing(at, np.repeat(points, program.count, axis=0))
    return probe(batch, Budget(), gap=1e-9).bound.reshape(len(points), -1) / program.probabilities


@quick
@given(st.data(), st.sampled_from([1, -1]))
def test_a_function_of_switches_has_its_values(data, sense):
    case = Case(data.draw)
    cost, points = sense * case.function(), case.points()
    case.m.minimize(cost)
    found = least(case.m.problem({"p": DATA}), points)
    exact = case.at(cost, points)
    assert (found <= exact + 1e-5).all()
    # Off the grid no comparison is tied, and nothing at all may be gained.
    inside = np.clip(points + [0.13 * (not case.whole[0]), 0.21], *(np.array(case.boxes).T + [[0, 0.07], [0, -0.07]]))
    inside[:, 0] = inside[:, 0] if case.whole[0] else np.minimum(inside[:, 0], case.boxes[0][1] - 0.11)
    assert least(case.m.problem({"p": DATA}), inside) == pytest.approx(case.at(cost, inside), abs=1e-5)


@quick
@given(st.data())
def test_a_function_in_an_equality_has_its_values(data):
    case = Case(data.draw)
    inner = case.function(1)
    function = ca.pw_lin(inner, [-2, 0, 1], [data.draw(small) for _ in range(3)])
    value, sense = case.m.second_stage("value"), data.draw(st.sampled_from([1, -1]))
    case.m.subject_to(value == function)
    case.m.minimize(sense * value)
    points = np.minimum(
        case.points() + [0.13 * (not case.whole[0]), 0.21],
        np.array(case.boxes)[:, 1] - [0.11 * (not case.whole[0]), 0.07],
    )
    assert least(case.m.problem({"p": DATA}), points) == pytest.approx(sense * case.at(function, points), abs=1e-5)


@quick
@given(st.data(), st.sampled_from([1, -1]))
def test_nonlinear_branches_have_their_values(data, sense):
    """The cut may lie inside the bounds, on one or beyond, and a branch need not be defined on the other side."""
    case = Case(data.draw)
    x, y, cut = case.x, case.y, case.number()
    bodies = [x**2, x * y, ca.exp(x / 2), case.p]
    above = data.draw(st.sampled_from([*bodies, ca.sqrt(x - cut), y * ca.log(x - cut + 1)]))
    below = data.draw(st.sampled_from([*bodies, (cut - x) ** 1.5]))
    case.m.minimize(cost := sense * ca.if_else(data.draw(st.sampled_from([x > cut, x >= cut])), above, below))
    points = case.points(2)
    points[:, 0] = points[:, 0] if case.whole[0] else np.minimum(points[:, 0] + 0.13, case.boxes[0][1] - 0.11)
    assert least(case.m.problem({"p": DATA}), points) == pytest.approx(case.at(cost, points), abs=1e-4)


@quick
@given(st.data(), st.sampled_from([1, -1]))
def test_piecewise_goes_through_its_points_and_no_further(data, sense):
    case = Case(data.draw)
    grid = sorted(data.draw(st.lists(small, min_size=2, max_size=5)))
    shift = data.draw(st.sampled_from([0, case.p]))
    cost = sense * case.m.piecewise(case.x, [b + shift for b in grid], [case.number() for _ in grid])
    case.m.minimize(cost)
    points = case.points()
    found, exact = least(case.m.problem({"p": DATA}), points), case.at(cost, points)
    place = case.at(case.x - shift, points)
    within = (grid[0] <= place) & (place <= grid[-1])
    assert (found[~within] == np.inf).all() and (found[within] <= exact[within] + 1e-6).all()
    at_jump = np.isin(place, [b for b in grid if grid.count(b) > 1]) & (not case.whole[0])
    assert found[within & ~at_jump] == pytest.approx(exact[within & ~at_jump], abs=1e-6)
    if all(grid.count(b) < 3 for b in grid):
        sides = np.min([case.at(cost, points + [step, 0]) for step in (-BESIDE, 0, BESIDE)], axis=0)
        assert (found[within] >= sides[within] - 1e-5).all()


def relation(case):
    left, right = case.argument(), case.number() + case.draw(st.sampled_from([0, 0, case.y]))
    return case.draw(st.sampled_from([left <= right, left >= right, left <= right, left == right]))


@quick
@given(st.data())
def test_either_keeps_the_points_at_which_some_alternative_holds(data):
    case = Case(data.draw)
    alternatives = [
        [relation(case) for _ in range(data.draw(st.integers(1, 2)))] for _ in range(data.draw(st.integers(2, 3)))
    ]
    case.m.either(*alternatives)
    case.m.minimize(0)
    points, problem = case.points(6), case.m.problem({"p": DATA})
    holds = np.any([np.all([case.at(r, points) for r in some], axis=0) for some in alternatives], axis=0)
    assert (np.isfinite(least(problem, points)) == holds).all()
    program = problem._program
    for point in points[holds.all(axis=1)]:
        assert not any(faults(program, declared.completed_design(program, point[: program.source.n0])))


@quick
@given(st.data(), st.booleans())
def test_when_binds_only_where_its_binary_says(data, first):
    case = Case(data.draw)
    on = (case.m.first_stage if first else case.m.second_stage)("on", binary=True)
    if_on, if_off = relation(case), relation(case)
    case.m.subject_to(if_on, when=on)
    case.m.subject_to(if_off, when=1 - on)
    case.m.minimize(0)
    points, problem = case.points(), case.m.problem({"p": DATA})
    for state, rule in (1, if_on), (0, if_off):
        found = least(problem, np.c_[points, np.full(len(points), state)], ["x", "y", "on"])
        assert (np.isfinite(found) == case.at(rule, points)).all()


@quick
@given(st.data())
def test_a_design_is_completed_at_its_own_value(data):
    case = Case(data.draw)
    case.m.minimize(cost := case.function())
    problem, point = case.m.problem({"p": DATA}), case.points(1)
    program = problem._program
    x0 = declared.completed_design(program, point[0, : program.source.n0])
    assert not any(faults(program, x0))
    (family,) = program.families
    at = [family.variables["x"], family.variables["y"]]
    fixed = family.form.fixing(np.arange(len(x0)), x0).fixing(np.array(at), point[0])
    found = probe(fixed, Budget(), gap=1e-9).bound / program.probabilities
    assert (found <= case.at(cost, point)[0] + 1e-6).all()
    if all(variable in program.first.labels for variable in program.families[0].labels):
        assert found == pytest.approx(case.at(cost, point)[0], abs=1e-6)
