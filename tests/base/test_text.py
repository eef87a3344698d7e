import gzip

import pytest

from jdnlp import ModelError
from jdnlp.base import text
from jdnlp.base.text import read_text

SAMPLE = "scenario;coût\nété;3 €\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "f").write_bytes(SAMPLE.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "f") == SAMPLE


def test_another_code_page_is_doubted_until_it_is_named(tmp_path):
    (tmp_path / "f").write_bytes("спрос\n1\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="encoding="):
        read_text(tmp_path / "f")
    assert read_text(tmp_path / "f", "cp1251") == "спрос\n1\n"
    with pytest.raises(ModelError, match="not the name of a text encoding"):
        read_text(tmp_path / "f", "klingon")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"a\n1\n", mtime=0), "gzip"),
        (b"PK\x03\x04rest", "Excel"),
        (b"demand and price\n1\x01\n", "line 2 holds the control character"),
        ("ab".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(ModelError, match=message):
        read_text(tmp_path / "f")


def test_a_path_that_is_no_file(tmp_path):
    for path in tmp_path / "absent", tmp_path, "a\0b", None, 3:
        with pytest.raises(ModelError, match="cannot read|by its path"):
            read_text(path)


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 10)
    (tmp_path / "f").write_text("x" * 10)
    assert len(read_text(tmp_path / "f")) == 10
    (tmp_path / "f").write_text("x" * 11)
    with pytest.raises(ModelError, match="past the limit"):
        read_text(tmp_path / "f")
