import numpy as np
import pytest

from jdnlp.methods.heuristics.samples import Sample
from tests.methods.test_starting import sized
from tests.subproblems.sampling import prepared


def demands(sample):
    rows = sample.blocks[0].form.rows
    return np.abs(np.where(np.isfinite(rows.lo), rows.lo, rows.hi)).ravel()


def test_a_fair_sample_weighs_as_much_as_the_problem_and_has_its_mean():
    sample = Sample.fair(prepared(sized(np.linspace(1, 12, 80))), 8)
    weight = sample.blocks[0].weight
    assert len(sample) == 8 and weight.sum() == pytest.approx(1)
    assert demands(sample) @ weight == pytest.approx(6.5, abs=0.1)


def test_the_extremes_join_a_sample_at_their_own_weight():
    sample = Sample.fair(prepared(sized(np.linspace(1, 12, 80))), 8).with_extremes()
    assert np.sort(demands(sample))[[0, -1]] == pytest.approx([1, 12])
    assert sample.blocks[0].weight.sum() == pytest.approx(1 + 2 / 80)
