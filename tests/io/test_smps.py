import re

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.stats import kstest

import jdnlp
from jdnlp import ModelError, read_smps
from jdnlp.io import size
from jdnlp.io.mps import read_core
from tests.io.samples import CORE, FARMER_PROFIT, MIXED, SCENARIOS, TIME, write_smps

INSTANCES = {
    "farmer": (3, 3),
    "sslp_5_25_50": (5, 50),
    "sslp_15_45_5": (15, 5),
    "dcap233_200": (12, 200),
    "sizes3": (75, 3),
}
EXPLICIT = "\n".join(
    ["TIME FARM", "PERIODS EXPLICIT", " spring", " autumn", "ROWS", " land spring", " wheat autumn", "COLUMNS"]
    + [f" {name} spring" for name in ("sow_w", "sow_c", "sow_b")]
    + [f" {name} autumn" for name in ("buy_w", "buy_c", "sell_w", "sell_c", "quota", "excess")]
    + ["ENDATA"]
)
EVERY_KIND = """\
ROWS
 N cost
 E up
 E down
 L less
 G more
 E equal
COLUMNS
 M 'MARKER' 'INTORG'
 bare cost 1 up 1
 above down 2
 M 'MARKER' 'INTEND'
 free less 3
 minus more 4
 fixed equal 5
 binary up 6
 whole down 7
RHS
 rhs up 1 down 2
 rhs less 3 more 4
RANGES
 rng up 5 down -6
 rng less -7 more 8
BOUNDS
 LO bnd above 2
 FR bnd free
 MI bnd minus
 UP bnd minus -3
 FX bnd fixed 1.5
 BV bnd binary
 LI bnd whole -2
 UI bnd whole 9
ENDATA
"""


def optimum(path):
    return jdnlp.solve(read_smps(path), method="monolith", rel_gap=1e-8).objective


def stoch(*lines):
    return "\n".join(["STOCH FARM", *lines, "ENDATA"])


def test_the_farmer_from_any_of_the_files(tmp_path):
    write_smps(tmp_path)
    for name in "farm.cor", "farm.tim", "farm.sto", "farm":
        result = jdnlp.solve(read_smps(tmp_path / name), rel_gap=1e-8)
        assert result.objective == pytest.approx(-FARMER_PROFIT)
    assert result.problem.names == ("good", "fair", "poor")
    assert result["sow_w"] == pytest.approx(170)
    assert result["sell_w"] == pytest.approx([310, 225, 140])


def test_what_is_read_can_be_analysed_and_saved(tmp_path):
    jdnlp.save(read_smps(write_smps(tmp_path)), tmp_path / "saved")
    value = jdnlp.vss(jdnlp.load(tmp_path / "saved"), rel_gap=1e-8)
    assert (value.lower, value.upper) == pytest.approx((1150, 1150), abs=0.01)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: "\n".join("\t".join(line.split()) for line in text.split("\n")),
        lambda text: "\n".join("  " + line for line in text.split("\n")),
        lambda text: text.replace("\n", "\n\n* a remark\n"),
        lambda text: text.lower(),
        lambda text: re.sub("(?m)^ +", "", text).replace("excess", "name").replace("need", "RHS"),
        lambda text: text.replace("_", " "),
        lambda text: text.replace(" 150 ", " 1.5D+2 ").replace("need", "    ").replace("limit", "     "),
        lambda text: re.sub(r"(?m)^( L  land|    need .*|    sow_c  .*)\n", r"\g<0>\g<0>", text),
        lambda text: text.replace(" UP limit", " UP cap excess 1e5\n UP limit"),
        lambda text: text.replace("0.333333", "0.333"),
        lambda text: text.replace("333   autumn", "333 autumn -1e6"),
        lambda text: EXPLICIT if text == TIME else text,
    ],
)
def test_other_ways_to_write_the_files(tmp_path, change):
    path = write_smps(tmp_path, *map(change, (CORE, TIME, SCENARIOS)), encoding="utf-16")
    assert optimum(path) == pytest.approx(-FARMER_PROFIT)


def test_other_suffixes(tmp_path):
    write_smps(tmp_path)
    for old, new in ("cor", "MPS"), ("tim", "time"), ("sto", "STOCH"):
        (tmp_path / f"farm.{old}").rename(tmp_path / f"farm.{new}")
    assert len(read_smps(tmp_path / "farm.time").names) == 3


def test_a_maximum_and_a_constant(tmp_path):
    lines = [line.split() for line in CORE.split("\n")]
    for words in lines:
        if len(words) == 5 and words[1] == "cost":
            words[2] = str(-float(words[2]))
    core = "\n".join(" ".join(words) for words in lines).replace("ROWS", "OBJSENSE\n MAX\nOBJNAME cost\nROWS\nN spare")
    assert optimum(write_smps(tmp_path, core.replace("BOUNDS", "need cost 390\nBOUNDS"))) == pytest.approx(108_000)


def test_independent_entries_and_blocks_multiply_out(tmp_path):
    lines = ["SCENARIOS"]
    for need, p in (100, 0.25), (300, 0.75):
        for price, q in (160, 0.4), (180, 0.6):
            lines += [f" SC s{need}{price} ROOT {p * q} autumn", f" RHS wheat {need}", f" sell_w cost -{price}"]
            lines += [" sow_c corn 2", " sow_c wheat 0.5"]
    listed = jdnlp.solve(read_smps(write_smps(tmp_path, stoch=stoch(*lines))), rel_gap=1e-8)
    product = jdnlp.solve(read_smps(write_smps(tmp_path, stoch=MIXED)), rel_gap=1e-8)
    assert product.problem.probabilities == pytest.approx([0.1, 0.15, 0.3, 0.45])
    assert product.objective == pytest.approx(listed.objective)
    assert product["sell_w"] == pytest.approx(listed["sell_w"])
    assert product["sell_w"][0] - product["sell_w"][2] == pytest.approx(200)


@pytest.mark.parametrize(
    ("lines", "need"),
    [
        (["SCENARIOS", " SC a ROOT 0.5", " need wheat 100", " SC b a 0.5"], 100),
        (["SCENARIOS", " SC a 'ROOT' 0.5", " need wheat 100", " SC b ROOT 0.5"], 150),
        (["INDEP DISCRETE ADD", " need wheat -50 0.5", " need wheat 10 0.5"], 180),
        (["BLOCKS DISCRETE MULTIPLY", " BL b autumn 1", " need wheat 0.5"], 100),
    ],
)
def test_where_a_value_comes_from(tmp_path, lines, need):
    # At mean yields wheat is in surplus, so each ton that is kept costs its price. The optimum is that of the book.
    assert optimum(write_smps(tmp_path, stoch=stoch(*lines))) == pytest.approx(-118_600 + 170 * (need - 200))


def assert_as_highs_reads_it(path, folder):
    (folder / "copy.mps").write_bytes(path.read_bytes())
    highs, core = highspy.Highs(), read_core(path)
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(folder / "copy.mps"))
    lp, rows = highs.getLp(), [row for row in core.rows.values() if row.kind != "N"]
    matrix = sp.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), (lp.num_row_, lp.num_col_))
    dense = [[row.coefficients.get(name, 0) for name in core.columns] for row in (*rows, core.rows[core.objective])]
    assert dense == [*matrix.toarray().tolist(), list(lp.col_cost_)]
    assert [row.sides(row.rhs or 0) for row in rows] == list(zip(lp.row_lower_, lp.row_upper_, strict=True))
    bounds = np.clip([column.bounds for column in core.columns.values()], -1e20, 1e20)
    assert (bounds == np.clip(np.c_[lp.col_lower_, lp.col_upper_], -1e20, 1e20)).all()
    assert [column.integer for column in core.columns.values()] == [bool(kind.value) for kind in lp.integrality_]


def test_every_kind_of_bound_and_range_is_read_as_highs_does(tmp_path):
    assert_as_highs_reads_it(write_smps(tmp_path, EVERY_KIND), tmp_path)


@pytest.mark.parametrize("name", INSTANCES)
def test_the_library_instances_are_read(shared, tmp_path, name):
    path = shared / "data" / "smps" / f"{name}.cor"
    assert_as_highs_reads_it(path, tmp_path)
    problem = read_smps(path)
    assert (problem.X0.size, len(problem.names)) == INSTANCES[name]


def test_the_library_s_farmer(shared):
    assert optimum(shared / "data" / "smps" / "farmer.sto") == pytest.approx(-FARMER_PROFIT)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("core", "corn                 3", "corm 3", "farm.cor: line 12: there is no row 'corm'"),
        ("core", "2.5", "2,5", "line 10: '2,5' is not a number"),
        ("core", "ENDATA", "", "cut short"),
        ("core", "ENDATA", "QUADOBJ\n sow_w sow_w 1\nENDATA", "QUADOBJ is not supported"),
        ("core", "ENDATA", "SOS\n S1 SOS\nENDATA", "SOS is not supported"),
        ("core", " UP ", " SC ", "bound type SC is not supported"),
        ("core", "need      corn", "other corn", "second RHS vector"),
        ("core", "sow_w     wheat", "sow_w land", "second entry"),
        ("core", "ENDATA", " UP other quota 5\nENDATA", "one upper bound under 'limit' and another under 'other'"),
        ("core", "BOUNDS", " need corn 241\nBOUNDS", "second entry in RHS"),
        ("stoch", "ENDATA", "INDEP NORMAL\n need corn 9 1\nENDATA", "NORMAL distribution .* no end of values.*sample="),
        ("stoch", "ENDATA", "INDEP NORMAL\n need corn 9 -1\nENDATA", "variance is negative"),
        ("stoch", "ENDATA", "INDEP UNIFORM\n sow_w wheat 1 2\nENDATA", "two distributions"),
        ("time", "ENDATA", " quota beets winter\nENDATA", "two stages.* 3 periods"),
        ("time", "buy_w", "buy_x", "farm.tim: line 4: there is no column 'buy_x'"),
        ("time", "buy_w", "sow_b", "'land' is of the first stage.*'sow_b'"),
        ("stoch", "SCENARIOS     DISCRETE", "INDEP GAMMA", "INDEP GAMMA is not supported"),
        ("stoch", "SCENARIOS     DISCRETE", "BLOCKS LINTR", "BLOCKS LINTR is not supported"),
        ("stoch", "SCENARIOS     DISCRETE", "NODES", "NODES is not supported"),
        ("stoch", "ENDATA", " UP limit quota 10\nENDATA", "random BOUNDS are not supported"),
        ("stoch", "ENDATA", " RANGES wheat 10\nENDATA", "random RANGES are not supported"),
        ("stoch", "ENDATA", "INDEP\n sow_w wheat 1 1\nENDATA", "sow_w in row wheat has two distributions"),
        ("stoch", "sow_c", "sow_x", "farm.sto: line 5: 'sow_x' is neither a column"),
        ("stoch", "0.333333", "0.3", "the scenarios, probabilities must sum to 1"),
        ("stoch", "autumn", "winter", "no period 'winter'"),
        ("stoch", "fair      ROOT", "fair poor", "parent 'poor'"),
        ("stoch", "fair", "good", "'good' is used twice"),
    ],
)
def test_anything_else_is_refused_by_name(tmp_path, file, old, new, message):
    text = {"core": CORE, "time": TIME, "stoch": SCENARIOS}[file]
    with pytest.raises(ModelError, match=message):
        read_smps(write_smps(tmp_path, **{file: text.replace(old, new)}))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ModelError, match="cannot read .*farm.sto"):
        read_smps(tmp_path / "farm.sto")
    write_smps(tmp_path).with_suffix(".tim").unlink()
    with pytest.raises(ModelError, match="time file is missing"):
        read_smps(tmp_path / "farm.sto")


@pytest.mark.parametrize(("values", "message"), [(10, "100,000,000 scenarios"), (1000, r"about 10\^24 scenarios")])
def test_too_many_scenarios_are_refused_before_they_are_built(tmp_path, values, message):
    entries = [f"{column} {row}" for column in ("need", "sow_w") for row in ("cost", "wheat", "corn", "beets")]
    lines = [f" {entry} {k} {1 / values}" for entry in entries for k in range(values)]
    with pytest.raises(ModelError, match=message + " are past the limit of 1,000,000.*sample="):
        read_smps(write_smps(tmp_path, stoch=stoch("INDEP DISCRETE", *lines)))


def test_the_limit_on_the_size_of_all_scenarios(tmp_path, monkeypatch):
    monkeypatch.setattr(size, "MOST_ENTRIES", 50)
    with pytest.raises(ModelError, match="3 scenarios of .* past the limit of 50"):
        read_smps(write_smps(tmp_path))


def test_scenarios_that_the_memory_cannot_hold_are_refused_at_once(tmp_path, monkeypatch):
    lines = [f" need {row} {k} 0.01" for row in ("wheat", "corn", "beets") for k in range(100)]
    path = write_smps(tmp_path, stoch=stoch("INDEP DISCRETE", *lines))
    monkeypatch.setattr(size, "spare_memory", lambda: 1e9)
    with pytest.raises(ModelError, match="1,000,000 scenarios .* GB of memory.*sample="):
        read_smps(path)
    assert len(read_smps(path, sample=5).names) == 5


def test_a_cap_on_the_process_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**9, resource.RLIM_INFINITY))
    assert size.spare_memory() <= 1e9


def test_a_listing_names_the_three_files(tmp_path):
    write_smps(tmp_path).with_suffix(".sto").rename(tmp_path / "farm 3.sto")
    for text in "farm.cor\nfarm.tim\nfarm 3.sto\n", "* in any order\r\nfarm 3.sto\r\n.\\farm.cor\r\nfarm.tim":
        (tmp_path / "three.smps").write_text(text)
        assert read_smps(tmp_path / "three.smps").names == ("good", "fair", "poor")
    (tmp_path / "three.smps").write_text("farm.cor\nfarm.tim\n")
    with pytest.raises(ModelError, match="must name three files"):
        read_smps(tmp_path / "three.smps")


@pytest.mark.filterwarnings("ignore:.*holds nothing")
@pytest.mark.parametrize("text", [stoch("INDEP DISCRETE"), stoch(), "\n"])
def test_with_no_random_entry_the_core_is_the_one_scenario(tmp_path, text):
    assert optimum(write_smps(tmp_path, stoch=text)) == pytest.approx(-118_600)


def drawn(path, **options):
    problem = read_smps(path, **options)
    assert problem.probabilities == pytest.approx(1 / options["sample"])
    return np.array(list(problem._program.families[0].parameters.values()))


def test_a_sample_has_the_distributions_of_the_file(tmp_path):
    lines = ["INDEP NORMAL", " need wheat 200 autumn 25", "INDEP UNIFORM ADD", " need corn -10 autumn 30"]
    lines += ["BLOCKS DISCRETE", " BL b 0.2", " need beets 1", " quota beets -2", " BL b 0.8", " need beets 2"]
    path = write_smps(tmp_path, stoch=stoch(*lines, " quota beets -1"))
    wheat, corn, quota, beets = values = drawn(path, sample=2000, seed=1)
    assert kstest(wheat, "norm", (200, 5)).pvalue > 0.01 and kstest(corn, "uniform", (230, 40)).pvalue > 0.01
    assert beets.mean() == pytest.approx(1.8, abs=0.03) and (quota == beets - 3).all()
    assert abs(np.corrcoef(values)[0, 1:]).max() < 0.08
    assert (drawn(path, sample=9, seed=1) == drawn(path, sample=9, seed=1)).all()
    assert (drawn(path, sample=9, seed=1)[0] != drawn(path, sample=9, seed=2)[0]).all()
    with pytest.raises(ModelError, match="sample must be a whole number"):
        read_smps(path, sample=0)
