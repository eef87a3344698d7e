"""The progress display: the step, the bounds, the gap and the time, with a bar over scenarios."""

from __future__ import annotations

import math
import os
import sys
import time
from contextlib import suppress
from typing import TextIO

from jdnlp.base.words import in_words
from jdnlp.methods.state import State

REDRAW = 0.1
"""Seconds between two drawings of the line."""
HEARTBEAT = 3.0
"""A log gets a line whenever a bound moves, and after this many seconds without."""
WIDTH = 120
BAR = 8
"""The fewest columns that are worth a bar."""


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _columns(stream: TextIO) -> int:
    try:
        return min(WIDTH, (os.get_terminal_size(stream.fileno()).columns or WIDTH) - 1)
    except (OSError, ValueError, AttributeError):
        return WIDTH


def _summary(state: State) -> str:
    objective = "-" if state.objective is None else f"{state.objective:.7g}"
    bound = "-" if state.lower == -math.inf else f"{state.bound:.7g}"
    gap = f"{state.gap:.2%}" if state.gap < 100 else "-"
    return f"objective {objective}  bound {bound}  gap {gap}"


class Progress:
    """One line that is drawn again and again on a terminal or in a notebook, and a line for each change in a log."""

    def __init__(self, wanted: bool | None) -> None:
        notebook = _in_notebook()
        self._stream = sys.stdout if notebook else sys.stderr  # a notebook paints stderr as an error
        self._live = notebook
        with suppress(AttributeError, ValueError):
            self._live = notebook or self._stream.isatty()
        self._shown = (self._live if wanted is None else bool(wanted)) and self._stream is not None
        self._began, self._drawn = time.monotonic(), -math.inf
        self._round: tuple[str, int, int] | None = None
        self._summary, self._width = "", 0

    def report(self, kind: str, done: int, total: int) -> None:
        """Note how far the running step is. Any thread may call this: it draws nothing."""
        self._round = kind, done, total

    def show(self, state: State) -> None:
        if not self._shown:
            return
        now, summary, last = time.monotonic(), _summary(state), state.status is not None
        due = REDRAW if self._live else HEARTBEAT if summary == self._summary else 0.0
        if last or now - self._drawn >= due:
            self._drawn, self._summary = now, summary
            line = self._line(state, now - self._began)
            self._write(f"\r{line:<{self._width}}" if self._live else f"{line}\n")
            self._width = len(line) if self._live else 0

    def _line(self, state: State, seconds: float) -> str:
        from tqdm import tqdm

        kind, done, total = (state.status, 0, 0) if state.status else self._round or (state.step, 0, 0)
        clock, doing = tqdm.format_interval(seconds), in_words(kind) + f" {done}/{total}" * (total > 1)
        text = f"{clock}  iteration {state.iteration}  {self._summary}  {doing}"
        if not self._live:
            return text
        columns = _columns(self._stream)
        if len(text) > columns:
            return f"{clock}  {self._summary}  {doing}"[:columns]
        if total <= 1 or len(text) + BAR > columns:
            return text
        plain = "utf" not in (getattr(self._stream, "encoding", None) or "").lower()
        return str(tqdm.format_meter(done, total, seconds, columns, text, plain, bar_format="{desc} |{bar}|"))

    def _write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except (OSError, ValueError):  # a closed terminal must not end the solve
            self._shown = False

    def close(self) -> None:
        if self._shown and self._width:
            self._write("\n")
