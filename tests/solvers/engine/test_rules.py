"""The compiled operations beside their rows in `relaxations`."""

import numpy as np
import pytest
from hypothesis import given

from jdnlp.solvers.engine.batch import PLAIN, Task
from jdnlp.solvers.engine.builds import kernel
from jdnlp.solvers.engine.kernel import curves, pairs
from jdnlp.solvers.limits import Limits
from relaxations.operations import CODE, OPERATIONS
from tests.solvers.engine.exact import EXPONENTS, NAMES, PAIRS, Builder, compiled, exactly, mp, seeds


def test_every_operation_has_its_number_in_the_kernel():
    assert {name: getattr(pairs if name in PAIRS else curves, name.upper()) for name in CODE} == CODE
    assert {name for name, code in CODE.items() if pairs.is_pair(code)} == PAIRS
    assert curves.LOG_OF_FACTOR not in CODE.values()


@compiled
@pytest.mark.parametrize("name", NAMES)
@given(seeds)
def test_values_and_slopes_agree(name, seed):
    rng, row = np.random.default_rng(seed), OPERATIONS[CODE[name]]
    p, (a, b) = float(rng.choice(EXPONENTS.get(name, [0]))), rng.uniform(-4, 4, 2) * 10.0 ** rng.integers(-2, 2, 2)
    if exactly(name, a, b, p) is None:
        a, b = abs(a) / 4, abs(b)
    value, *slopes = kernel().Solver.rule(CODE[name], p, a, b)
    assert value == pytest.approx(row.value(*np.array([[a], [b], [p]]))[0], rel=1e-11, abs=0)
    assert value == pytest.approx(float(exactly(name, a, b, p)), rel=1e-14, abs=0)
    if name not in ("product", "quotient"):
        h, f = mp.mpf(2) ** -100, exactly(name, a, b, p)
        exact = (exactly(name, a + h, b, p) - f) / h, (exactly(name, a, b + h, p) - f) / h
        assert slopes == pytest.approx(list(map(float, exact)), rel=1e-12, abs=1e-25)


@compiled
@pytest.mark.parametrize("name", NAMES)
@given(seeds)
def test_images_and_domains_agree(name, seed):
    rng, row = np.random.default_rng(seed), OPERATIONS[CODE[name]]
    built = Builder(rng, 1)
    for _ in range(2):
        built.add([1.0], rng.choice([0.0, rng.uniform(-4, 3)]), rng.uniform(3, 6))
    built.term(name, 0, 1)
    form = built.form({})
    box = np.array(kernel().Solver(Task(form, Limits(), PLAIN, 0, False)).relaxation(0)[0])
    a, b = ((form.lb[:, j], form.ub[:, j]) for j in (0, form.terms.b[0]))
    with np.errstate(all="ignore"):
        image = np.ravel(row.forward(a, b, form.terms.p[0]))
    assert box[0, 0] == pytest.approx(max(a[0][0], row.edge(form.terms.p[0])[0]))
    assert image[0] - 1e-9 * (1 + abs(image[0])) <= box[2, 0] <= box[2, 1] <= image[1] + 1e-9 * (1 + abs(image[1]))
    if np.isfinite(image).all():
        assert box[2, :2] == pytest.approx(image, rel=1e-9, abs=1e-9)


@compiled
def test_the_logarithmic_mean_of_numbers_whose_ratio_overflows():
    value = kernel().Solver.rule(CODE["lmtd"], 0.0, 1e-305, 1e8)[0]
    assert value == pytest.approx(float(exactly("lmtd", 1e-305, 1e8, 0)), rel=1e-14)
