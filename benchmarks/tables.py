"""How figures are shown."""

import math
from collections.abc import Iterable, Sequence

MISSING = "–"


def _known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, form: str = ".7g") -> str:
    return format(value, form).replace("-", "−") if _known(value) else MISSING


def percent(share: float | None) -> str:
    return f"{100 * share:,.{2 if share < 0.01 else 1 if share < 0.1 else 0}f}%" if _known(share) else MISSING


def duration(seconds: float) -> str:
    return f"{seconds:.{2 if seconds < 1 else 1 if seconds < 100 else 0}f} s" if _known(seconds) else MISSING


def listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Markdown."""
    lines = ["| " + " | ".join(map(str, cells)) + " |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def aligned(cells: Sequence[object], widths: Sequence[int], words: int = 1) -> str:
    """A line for a terminal. The first cells are `words`, and the rest figures."""
    pairs = enumerate(zip(map(str, cells), widths, strict=True))
    return "  ".join(cell.ljust(width) if k < words else cell.rjust(width) for k, (cell, width) in pairs).rstrip()
