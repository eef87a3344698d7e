import openpyxl
import pytest

from jdnlp import ScenarioTable


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return ScenarioTable.read_csv(tmp_path / "t.csv", **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return workbook
