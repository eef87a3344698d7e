"""Stars and dollars in SMPS files: which start a remark, and which a name."""

import pytest

import jdnlp
from tests.io.samples import write_smps

CORE = "NAME m\nROWS\n N cost\n G r1\n G r2\nCOLUMNS\n    x cost 1 r1 1\n    y cost 2 r2 1\n"
RHS = "RHS\n    rhs r1 1 r2 3\n"
TIME = "TIME m\nPERIODS\n x cost t1\n y r2 t2\nENDATA\n"
STOCH = "STOCH m\nINDEP DISCRETE\n rhs r2 2 t2 0.5\n rhs r2 6 t2 0.5\n y cost 3 t2 1\nENDATA\n"


def optimum(folder, core, time=TIME, stoch="STOCH m\nENDATA\n"):
    return jdnlp.solve(jdnlp.read_smps(write_smps(folder, core + "ENDATA\n", time, stoch)), workers=1).objective


@pytest.mark.parametrize(
    ("rest", "value"),
    [
        ("    *z cost 1 r2 1\n" + RHS, 4),
        ("*z cost 1 r2 1\n" + RHS, 7),
        ("    * z cost 1 r2 1\n  *the cost of 2020\n  *** added in 2020\n" + RHS, 7),
        ("RHS\n    *RHS* r1 1 r2 3\n", 7),
        ("RHS\n    rhs r1 1 $need\n    rhs r2 3\n", 7),
        ("RHS $ what is needed here\n    rhs r1 1 r2 3 $in tonnes\n $ no more\nBOUNDS\n LO bnd x 2 $why not\n", 8),
        ("    *M 'MARKER' 'INTORG'\n    z cost 3.5 r2 2\n    *M 'MARKER' 'INTEND'\n" + RHS, 6.5),
        ("    a     b   cost      1              $ a name with spaces\n" + RHS, 7),
    ],
)
def test_remarks_of_the_core(tmp_path, rest, value):
    columns = "    x         cost      1              r1        1\n    y         cost      2              r2        1\n"
    fixed = "NAME m\nROWS\n N  cost\n G  r1\n G  r2\nCOLUMNS\n" + columns
    assert optimum(tmp_path, (fixed if "spaces" in rest else CORE) + rest) == pytest.approx(value)


@pytest.mark.parametrize("mark", "*$")
@pytest.mark.parametrize("name", ["x", "y", "r2", "cost", "rhs", "t2"])
def test_any_name_may_start_with_a_mark_in_all_three_files(tmp_path, name, mark):
    texts = (text.replace(f" {name}", f" {mark}{name}") for text in (CORE + RHS, TIME, STOCH))
    assert optimum(tmp_path, *texts) == pytest.approx(13)


def test_a_starred_record_with_a_wrong_row_is_no_remark(tmp_path):
    with pytest.raises(jdnlp.ModelError, match="no row 'cots'"):
        optimum(tmp_path, CORE + "    *z cots 1 r2 1\n" + RHS)


def test_a_quadratic_part_after_the_end_is_refused(tmp_path):
    with pytest.raises(jdnlp.ModelError, match="QSECTION is not supported"):
        optimum(tmp_path, CORE + RHS + "ENDATA\nNAME m\nQSECTION\n x x 2\n")
