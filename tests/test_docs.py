"""The manual runs as written, and its tables are those of the code."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jdnlp
from relaxations import OPERATIONS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python *\n(.*?)^```", re.MULTILINE | re.DOTALL)


def script(page):
    """A page's Python blocks, each on the lines that it has in the page, so that a traceback points into the page."""
    text, lines = page.read_text(encoding="utf-8"), []
    for block in BLOCK.finditer(text):
        lines += [""] * (text.count("\n", 0, block.start(1)) - len(lines)) + block[1].splitlines()
    return "\n".join(lines)


@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=lambda page: page.name)
def test_the_python_blocks_run(page, tmp_path, monkeypatch):
    path, folder = tmp_path / f"{page.stem}_md.py", tmp_path / "empty"
    path.write_text(script(page), encoding="utf-8")
    folder.mkdir()
    monkeypatch.setenv("MPLBACKEND", "Agg")
    run = subprocess.run([sys.executable, path], cwd=folder, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def operations_table():
    rows = [f"| `{operation.text.format(a='a', b='b', p='p')}` | {operation.summary} |" for operation in OPERATIONS]
    return "\n".join(["| term | covers |", "|---|---|", *rows])


def reference():
    return (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


def test_the_reference_has_the_table_of_operations():
    assert f"\n\n{operations_table()}\n\n" in reference(), f"docs/reference.md should hold\n{operations_table()}"


def test_the_reference_has_every_public_name_option_and_status():
    names = [*jdnlp.__all__, *inspect.signature(jdnlp.solve).parameters, *jdnlp.Status]
    assert [name for name in names if not re.search(rf"`{name}\b", reference())] == []
