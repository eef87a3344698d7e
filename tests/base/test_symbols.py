import pytest

import jdnlp


@pytest.mark.parametrize("name", ["[a]", "[1,2]", "[]", "[", " [a]"])
def test_a_name_may_start_with_a_bracket(name, tmp_path):
    m = jdnlp.Model()
    x, y = m.first_stage(name, lb=1, ub=2), m.second_stage(name + "y", ["u", "v"], lb=m.parameter(name + "p"))
    m.minimize(x + y.sum())
    jdnlp.save(jdnlp.solve(m.problem({name + "p": [2, 4]}), workers=1), tmp_path / "result")
    result = jdnlp.load(tmp_path / "result")
    assert (result.objective, result[name], result.value(2 * x)) == pytest.approx((7, 1, 2))
    assert f"\n  {name} + " in str(m) and result.mean(y).tolist() == pytest.approx([3, 3])
