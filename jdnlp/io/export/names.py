"""The names of the extensive form's variables and rows, and their spelling in each format."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from itertools import product
from typing import NamedTuple

from jdnlp.base import labels
from jdnlp.program import declared
from jdnlp.program.program import Family, Part, Program

ADDED = "added"
"""The name of a variable or a row that a reformulation added, and left without one."""
LONGEST = 240
"""Readers take 255 characters, and a name may still need a number to tell it from another."""

_INDEXED = re.compile(r"(.+?)((?:\[[^\[\]]*\])+)", re.DOTALL)
_OF_A_SET = re.compile(r"variable (\d+) of (X0|X|Y)")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_LP_KEYWORD = re.compile(
    r"(min|max)(imize|imise|imum)?|s\.?t\.?|subject|such|to|that|bounds?|free|gen|generals?|int|integers?|bin"
    r"|binary|binaries|semis?|sos[12]?|s[12]|end|lazy|user|pwlobj",
    re.IGNORECASE,
)
_LP_NUMBER = re.compile(r"[0-9.,()]|inf|nan|e([0-9e]|$)", re.IGNORECASE)
"""Readers take a name that starts so for a number, or refuse it."""
_MPS_KEYWORD = re.compile(
    r"name|objsense|objname|(min|max)(imize|imise)?|rows|columns|rhs|ranges|bounds?|sos|sets|endata|marker|[qc]section|qc?matrix"
    r"|quadobj|delayedrows|modelcuts|usercuts|lazycons|indicators|gencons|pwl(obj|nam|con)",
    re.IGNORECASE,
)


class Name(NamedTuple):
    """As in flow[winter,chp,3], where the scenario comes first."""

    stem: str
    labels: tuple[Hashable, ...] = ()
    scenario: str | None = None

    @property
    def key(self) -> tuple[Hashable, ...]:
        return self.labels if self.scenario is None else (self.scenario, *self.labels)

    def __str__(self) -> str:
        return f"{self.stem}[{labels.text(self.key)}]" if self.key else self.stem


def _parsed(text: str) -> Name:
    if found := _OF_A_SET.fullmatch(text):
        return Name(found[2].lower(), (int(found[1]),))
    if found := _INDEXED.fullmatch(text):
        parts = re.split(r",|\]\[", found[2][1:-1])
        return Name(found[1], tuple(int(part) if _WHOLE.fullmatch(part) else part for part in parts))
    return Name(text or ADDED)


def _numbered(names: dict[int, Name]) -> dict[int, Name]:
    """Names that repeat get a further index, which counts them."""
    while repeated := {name: 0 for name, times in Counter(names.values()).items() if times > 1}:
        for place, name in names.items():
            if name in repeated:
                names[place] = name._replace(labels=(*name.labels, repeated[name]))
                repeated[name] += 1
    return names


def variable_names(program: Program, part: Part) -> dict[int, Name]:
    """Those that are a part's own, by their places. A family's copy of x0 and auxiliary variables have none."""
    own = ~part.form.auxiliary
    own[: program.n0] &= not isinstance(part, Family)
    names = {j: _parsed(part.labels[j]) for j in own.nonzero()[0].tolist()}
    for stem, places in (part if isinstance(part, Family) else program.families[0]).variables.items():
        axes = declared.axes_of(program, stem, places.shape)
        for j, index in zip(places.ravel().tolist(), product(*map(labels.along, axes)), strict=True):
            if axes and j in names and (j < program.n0 or isinstance(part, Family)):
                names[j] = Name(stem, index)
    return _numbered(names)


def row_names(part: Part) -> dict[int, Name]:
    """Those of a part's constraints, by their places."""
    return _numbered({r: _parsed(part.row_names[r]) for r in (part.form.defines < 0).nonzero()[0].tolist()})


def spelt(names: Sequence[object], safe: Callable[[str], str]) -> list[str]:
    """Distinct names that are safe for a format. One that is safe as it stands has the first claim to its spelling."""
    texts = list(map(str, names))
    wanted = [safe(text) for text in texts]
    taken, counts, done = set(wanted), Counter[str](), set[str]()
    for k in sorted(range(len(texts)), key=lambda k: wanted[k] != texts[k]):
        if (stem := wanted[k]) in done:
            while wanted[k] in taken:
                counts[stem] += 1
                wanted[k] = f"{stem}_{counts[stem] + 1}"
            taken.add(wanted[k])
        done.add(stem)
    return wanted


def _in_ascii(text: str) -> str:
    """Letters lose their accents, and those of other scripts go by their code points."""
    if text.isascii():
        return text
    plain = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if c.isascii() else f"u{ord(c):04x}" if c.isalnum() else "_" for c in plain)


def for_nl(text: str) -> str:
    """A line of UTF-8."""
    text = text if text.isprintable() else "".join(c if c.isprintable() else "_" for c in text)
    return text.encode()[:LONGEST].decode(errors="ignore").strip() or "_"


def for_mps(text: str) -> str:
    text = re.sub(r"[^\w.,()\[\]-]", "_", _in_ascii(text))[:LONGEST]
    return "_" * bool(_MPS_KEYWORD.fullmatch(text)) + text


def for_lp(text: str) -> str:
    text = re.sub(r"[^\w.,()]", "_", _in_ascii(text).replace("[", "(").replace("]", ")"))[:LONGEST]
    return "_" * bool(_LP_NUMBER.match(text) or _LP_KEYWORD.fullmatch(text)) + text
