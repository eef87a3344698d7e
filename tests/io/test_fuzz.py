"""Whatever a file holds, its reader returns or raises a `ModelError`."""

import re
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp import ModelError
from tests.io.samples import MIXED, SCENARIOS, binary_nl, plant, write_nl, write_smps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ODD = [
    *("", " ", "\n", '"', ",", ";", "\t", "%", "#", "*", "$", "é", "²", "٣", "\ufeff", "[", "(", "1/0", "9" * 5000),
    *("0", "1", "2", "-1", "99", "1e999", "-1e999", "1e308", "-1e308", "1e-320", "1e30", "-1e30", "nan", "inf", "-inf"),
    *("RHS", "RANGES", "OBJSENSE", "ENDATA", "COLUMNS", "ROWS", "BL", "SC", "FR", "BV", "FX", "'MARKER'", "ADD", "N"),
    *("o3", "o5", "o12", "o23", "o35", "o43", "o54", "v0", "v3", "n0", "n1e308", "r", "b", "S0", "x", "k", "V3"),
]


@st.composite
def damaged(draw, content):
    """A file with some words replaced, some lines dropped or repeated, and perhaps some bytes spliced in."""
    text = content.decode()
    for _ in range(draw(st.integers(1, 3))):
        by_word = draw(st.booleans())
        parts = re.split(r"([\s,;]+)", text) if by_word else text.splitlines(keepends=True) or [""]
        at = draw(st.sampled_from(range(len(parts))))
        other = draw(st.sampled_from(ODD) | st.sampled_from(parts))
        parts[at] = draw(st.sampled_from([other, "", parts[at] + other]))
        text = "".join(parts)
    content = text.encode()
    if draw(st.integers(0, 9)) == 9:
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(st.binary(max_size=6)) + content[at + draw(st.integers(0, 2000)) :]
    return content


@st.composite
def flipped(draw, content):
    """A binary file with a few bytes changed, dropped or added."""
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.sampled_from(range(len(content))))
        content = content[:at] + draw(st.binary(max_size=2)) + content[at + draw(st.integers(0, 2)) :]
    return content


def survives(files, read, damaged=damaged):
    originals = {file: file.read_bytes() for file in files}
    read()

    @settings(max_examples=100)
    @given(st.data())
    def attempt(data):
        file = data.draw(st.sampled_from(files))
        file.write_bytes(data.draw(damaged(originals[file])))
        try:
            with suppress(ModelError):
                assert read().probabilities.sum() == pytest.approx(1)
        finally:
            file.write_bytes(originals[file])

    attempt()


@pytest.mark.parametrize("marks", [",.", ";,"])
def test_csv(tmp_path, marks):
    text = "Outlook\nname,probability,a,b[0],b[1]\nlow,25%,1.5,2,3\nhigh,0.75,1200,-4,5.125\n"
    (tmp_path / "t.csv").write_text(text.translate(str.maketrans(",.", marks)))
    m = jdnlp.Model()
    m.minimize(m.first_stage("x", lb=0, ub=1) * m.parameter("a") + m.parameter("b", 2)[1])
    survives([tmp_path / "t.csv"], lambda: m.problem(jdnlp.ScenarioTable.read_csv(tmp_path / "t.csv")))


@pytest.mark.parametrize("stoch", [SCENARIOS, MIXED], ids=["scenarios", "mixed"])
def test_smps(tmp_path, stoch):
    path = write_smps(tmp_path, stoch=stoch)
    survives(sorted(tmp_path.iterdir()), lambda: jdnlp.read_smps(path))


@pytest.mark.parametrize("suffixes", [["nl"], ["col", "row"]], ids=["nl", "names"])
def test_nl(tmp_path, suffixes):
    paths = write_nl(tmp_path, {"a": plant(3), "b": plant(8, 2.5)})
    paths[1].write_text(re.sub(r"\s*#.*", "", paths[1].read_text()))
    survives([tmp_path / f"b.{suffix}" for suffix in suffixes], lambda: jdnlp.read_nl(paths, ["size", "built"]))


def test_binary_nl(tmp_path):
    (path,) = write_nl(tmp_path, {"a": plant(3)})
    path.write_bytes(binary_nl(path.read_text()))
    survives([path], lambda: jdnlp.read_nl([path], ["size", "built"]), flipped)


def test_sampled_smps(tmp_path):
    path = write_smps(
        tmp_path, stoch=MIXED.replace("DISCRETE", "NORMAL", 1).replace("wheat              300", "corn 3")
    )
    survives([path.with_suffix(".sto")], lambda: jdnlp.read_smps(path, sample=3, seed=0))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in ["name", "a"], ["low", 1.5], ["high", 4], ["Total", "=B2+B3"]:
        book.active.append(row)
    book.save(path := tmp_path / "t.xlsx")
    survives([path], lambda: jdnlp.ScenarioTable.read_excel(path), flipped)
