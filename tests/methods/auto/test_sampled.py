"""Many scenarios in miniature: groups of two, and a sample of every other one."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.auto import effort, groups, node_means, sample, sampled, two_stage
from jdnlp.methods.auto.sample import sample_of, with_incumbent
from jdnlp.methods.auto.sampled import sampled_step
from jdnlp.methods.auto.tree import joined_of
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.solvers import claims
from jdnlp.solvers.answers import Answers
from tests.methods.auto.test_tree import assert_sound, planted, split, tightened
from tests.methods.auto.witnesses import for_the_tree, inside, witnessed, witnesses
from tests.problems import random_case
from tests.subproblems.sampling import prepared, seeds


def in_miniature(patch, group=2, joined=False):
    patch.setattr(groups, "GROUP", group)
    for module in sample, two_stage:
        patch.setattr(module, "MANY", 2)
    patch.setattr(sampled, "PROBED", 1)
    if not joined:
        patch.setattr(effort, "SETTINGS", replace(effort.SETTINGS, joined=0))


@settings(max_examples=12)
@given(
    witnesses("entangled", "stocking", "bilinear", "nonconvex X0"), seeds, st.sampled_from([0.1, 0.5]), st.booleans()
)
def test_rounds_in_groups_keep_the_tree_sound(known, seed, share, joined):
    state, known, rng = known.state(share), for_the_tree(known), np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        in_miniature(patch, joined=joined)
        patch.setattr(sampled, "FAR", 1e9)
        state = planted(state, context := known.context(rel_gap=0.01))
        for step in rng.permutation([split, tightened]).tolist() + [lambda *given: sampled_step(*given[:3])] * 2:
            holders = [node for node in state.memory.nodes if inside(node.box, known.x0[:1])[0]]
            if holders and (holders[0].box.lb < holders[0].box.ub).any():
                state = step(state, context, holders[0], rng)
            assert_sound(state, context, known)
        assert (joined_of(context) is not None) == joined


@given(witnesses(), seeds)
def test_a_part_has_its_scenarios_costs_times_their_factors(known, seed):
    problem, rng = known.problem, np.random.default_rng(seed)
    chosen = np.sort(rng.permutation(problem.count)[: rng.integers(1, problem.count + 1)])
    factors, k = rng.uniform(0.5, 3, len(chosen)), rng.integers(len(known.costs))
    part = pickle.loads(pickle.dumps(problem.part(chosen, factors)))
    points, cost = known.points[k, chosen, : part.width], factors @ known.scenario_costs[k, chosen]
    assert part.judge(known.x0[k], points)[0].cost == pytest.approx(cost)
    state = with_incumbent(part, points, None)
    assert state.upper == pytest.approx(cost) and part.points_of(state.incumbent) == pytest.approx(points)


def test_a_sample_stands_for_all_of_the_weight(monkeypatch):
    monkeypatch.setattr(groups, "GROUP", 10)
    context = Context(prepared(jdnlp.examples.haverly(7)), Options(workers=1), Budget())
    found = sample_of(context)
    assert len(found.scenarios) == 10 and found.context.problem.weight.sum() == pytest.approx(1)
    assert (found.near[found.scenarios, 0] == np.arange(10)).all() and np.ptp(found.near, axis=1).max() == 1


@pytest.mark.parametrize("kind", ["bilinear", "duality gap", "incomplete recourse", "integer recourse"])
def test_a_sample_first_agrees_with_the_monolith(monkeypatch, kind):
    in_miniature(monkeypatch, group=3)
    case = random_case(kind, 1, count=6)
    monolith, result = (jdnlp.solve(case.problem, m, shortcut=False, workers=1) for m in ("monolith", "auto"))
    assert result.status == monolith.status
    assert case.faults(result, [monolith.objective]) == [] and case.faults(monolith, [result.objective]) == []


def test_groups_prove_the_optimum_on_any_worker_and_resume(monkeypatch, tmp_path):
    in_miniature(monkeypatch, group=12)
    problem = jdnlp.examples.haverly(5)
    alone = jdnlp.solve(problem, shortcut=False, workers=1)
    assert alone.status == "optimal" and alone.objective == pytest.approx(-532.13, abs=0.5) and alone.bound <= -532.13
    assert alone.timings["LS groups"].count >= 3
    with ThreadPoolExecutor(2) as executor:
        options = {"shortcut": False, "executor": executor, "checkpoint": tmp_path / "c"}
        jdnlp.solve(problem, iteration_limit=alone.iterations - 1, **options)
        shared = jdnlp.solve(problem, **options)
    assert (shared.objective, shared.bound) == pytest.approx((alone.objective, alone.bound), rel=1e-3)


@pytest.mark.parametrize("excess, refuted", [(-1.0, False), (1.0, True)])
def test_an_audited_block_passes_on_its_verdict_and_only_a_sample_of_its_claims(excess, refuted):
    known = witnessed("stocking", 0)
    (block,), points = known.problem.blocks, known.points[0]
    answers = Answers.unknown(block.form)._replace(bound=known.scenario_costs[0] + excess)
    with (
        claims.recording(ledger := claims.Ledger()),
        claims.audited([claims.Points(points, claims.keys_of(block.form))]),
    ):
        claims.record(block.form, answers, 1.0, 1e-6)
    assert ledger.is_refuted() == refuted and ledger.count == 1


def test_the_price_of_branching_grows_like_that_of_a_round():
    contexts = (Context(prepared(jdnlp.examples.haverly(side)), Options(), Budget()) for side in (48, 96))
    few, many = (node_means._branching_offer(context).price for context in contexts)
    assert many == pytest.approx(4 * few, rel=0.05)
