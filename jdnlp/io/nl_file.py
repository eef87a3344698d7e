"""One .nl file, with the names of its .col and .row files.

CasADi's own importer cannot serve: it recurses on an expression's depth, so that a deep one ends the process.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from jdnlp.base.errors import ModelError
from jdnlp.base.text import blaming, decoded, read_bytes, read_text
from jdnlp.io import nl_binary
from jdnlp.io.nl_expressions import ARITY, REFUSED, Expression, Operation, Symbol, Token

Interval = tuple[float, float]

OrderedSet = tuple[int, tuple[tuple[str, float], ...]]
"""1 or 2, and the variables with their weights."""

_REFUSED_SEGMENTS = {"F": "imported functions", "L": "logical constraints"}
_SKIPPED_SEGMENTS = "x", "d", "k"
"""Starting values, and column counts that the J segments repeat."""


@dataclass
class Instance:
    """What a file states, by name, so that the order of its variables and rows is of no account."""

    integer: dict[str, bool]
    bounds: dict[str, Interval] = field(default_factory=dict)
    rows: dict[str, Expression] = field(default_factory=dict)
    sides: dict[str, Interval] = field(default_factory=dict)
    defined: dict[int, Expression] = field(default_factory=dict)
    objective: Expression = field(default_factory=Expression)
    sense: int = 1
    ordered_sets: dict[str, OrderedSet] = field(default_factory=dict)
    initial: dict[str, float] = field(default_factory=dict)
    named: bool = True
    """Whether the variables have names of their own, and not only their positions."""


def sets_by_suffixes(sosno: Mapping[str, float], ref: Mapping[str, float]) -> dict[str, OrderedSet]:
    """Variables with one `sosno` make a set, of type 2 if that is negative. `ref` orders them."""
    members: dict[float, list[tuple[str, float]]] = {}
    for name, number in sorted(sosno.items()):
        members.setdefault(number, []).append((name, ref.get(name, 0.0)))
    return {f"SOS {number:.15g}": (1 + (number < 0), tuple(of)) for number, of in members.items() if number}


class _Lines:
    """A cursor over the lines of a file, without comments."""

    def __init__(self, text: str) -> None:
        lines = ((number, line.partition("#")[0].split()) for number, line in enumerate(text.split("\n"), 1))
        self._waiting = [line for line in lines if line[1]][::-1]
        self.line = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def error(self, message: str) -> ModelError:
        return ModelError(f"line {self.line}: {message}")

    def take(self, count: int | None = None) -> list[str]:
        if not self._waiting:
            raise ModelError(f"the file is cut short after line {self.line}" if self.line else "the file is empty")
        self.line, words = self._waiting.pop()
        return words if count is None else self.exactly(words, count)

    def exactly(self, words: list[str], count: int) -> list[str]:
        if len(words) != count:
            raise self.error(f"expected {count} fields, but found {' '.join(words)[:60]!r}")
        return words

    def whole(self, word: str, below: float = math.inf) -> int:
        if not (word.isascii() and word.isdigit() and len(word) < 19):
            raise self.error(f"{word[:40]!r} is not a whole number")
        if int(word) >= below:
            raise self.error(f"{word} is out of range: it must be below {below}")
        return int(word)

    def number(self, word: str, *, finite: bool = True) -> float:
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if math.isnan(value) or "_" in word or (finite and math.isinf(value)):
            raise self.error(f"{word[:40]!r} is not a finite number")
        return value

    def counts(self, least: int) -> list[int]:
        """A line of the header. Older writers leave its last counts out."""
        words = self.take()
        return [self.whole(word) for word in self.exactly(words, max(least, len(words)))] + [0] * 5


@dataclass(frozen=True)
class _Header:
    constraints: int
    objectives: int
    defined: int
    nonzeros: dict[str, int]
    integer: list[bool]


def _header(lines: _Lines) -> _Header:
    if not lines.take()[0].startswith("g"):
        raise lines.error("this is no .nl file, which would start with the letter g")
    variables, constraints, objectives, _, _, logical, *_ = lines.counts(3)
    if variables + constraints > len(lines):
        raise lines.error(f"the file is too short for {variables:,} variables and {constraints:,} constraints")
    if logical or objectives > 1:
        raise lines.error("logical constraints are not supported" if logical else "keep only one objective active")
    if any(lines.counts(2)[2:4]):
        raise lines.error("complementarity constraints are not supported")
    lines.counts(2)
    in_constraints, in_objective, in_both, *_ = lines.counts(3)
    if lines.counts(2)[1]:
        raise lines.error("imported functions are not supported")
    binary, general, *nonlinear = lines.counts(5)[:5]
    # Variables come in four groups, each with its integers last: nonlinear in both the constraints and the objective,
    # nonlinear in the constraints only, nonlinear in the objective only, and linear.
    ends = [0, in_both, in_constraints, max(in_constraints, in_objective), variables]
    groups = list(zip(ends, ends[1:], [*nonlinear, binary + general], strict=False))
    if any(count > end - start for start, end, count in groups):
        raise lines.error("the header's counts of nonlinear and integer variables contradict each other")
    integer = [j >= end - count for start, end, count in groups for j in range(start, end)]
    jacobian, gradient, *_ = lines.counts(2)
    lines.counts(2)
    return _Header(constraints, objectives, sum(lines.counts(5)), {"J": jacobian, "G": gradient}, integer)


class _Segments:
    """Reads what follows the header into an instance."""

    def __init__(self, lines: _Lines, header: _Header, columns: list[str], rows: list[str]) -> None:
        self.lines, self.header, self.columns, self.rows = lines, header, columns, rows
        self.instance = Instance(dict(zip(columns, header.integer, strict=True)), rows={r: Expression() for r in rows})
        self.nonzeros = {"J": 0, "G": 0}
        self.suffixes: dict[str, dict[str, float]] = {"sosno": {}, "ref": {}}

    def symbol(self, word: str) -> Symbol:
        index = self.lines.whole(word)
        if index < len(self.columns):
            return self.columns[index]
        if index - len(self.columns) not in self.instance.defined:
            raise self.lines.error(f"there is no variable {index}, or it is used before it is defined")
        return index - len(self.columns)

    def operation(self, word: str) -> Operation:
        lines, code = self.lines, self.lines.whole(word)
        if code not in ARITY:
            raise lines.error(f"{REFUSED.get(code, 'the operation')} (o{code}) is not supported")
        if not (arity := ARITY[code] or lines.whole(lines.take(1)[0])):
            raise lines.error("a list of arguments is empty")
        return Operation(code, arity)

    def nonlinear(self, into: Expression) -> None:
        if into.tokens:
            raise self.lines.error("this segment comes twice")
        tokens: list[Token] = []
        wanted = 1
        while wanted:
            (word,) = self.lines.take(1)
            wanted -= 1
            if word[0] == "o":
                tokens.append(operation := self.operation(word[1:]))
                wanted += operation.arity
            elif word[0] == "v":
                tokens.append(self.symbol(word[1:]))
            elif word[0] in "nsl":
                tokens.append(None)
                into.constants.append(self.lines.number(word[1:]))
            else:
                raise self.lines.error(f"expected an operation, a variable or a number, but found {word[:40]!r}")
        into.tokens = tuple(tokens)

    def linear(self, into: Expression, count: str) -> int:
        for _ in range(self.lines.whole(count)):
            index, value = self.lines.take(2)
            if (symbol := self.symbol(index)) in into.linear:
                raise self.lines.error(f"variable {index} comes twice in one linear part")
            into.linear[symbol] = self.lines.number(value)
        return int(count)

    def interval(self) -> Interval:
        kind, *words = self.lines.take()
        code = self.lines.whole(kind, 5)
        ends = [self.lines.number(word, finite=False) for word in self.lines.exactly(words, (2, 1, 1, 0, 1)[code])]
        return -math.inf if code in (1, 3) else ends[0], math.inf if code in (2, 3) else ends[-1]

    def owner(self, letter: str, index: str) -> Expression:
        if letter in "CJ":
            return self.instance.rows[self.rows[self.lines.whole(index, len(self.rows))]]
        self.lines.whole(index, self.header.objectives)
        return self.instance.objective

    def segment(self) -> None:
        lines, instance = self.lines, self.instance
        first, *rest = lines.take()
        letter, words = first[0], [first[1:], *rest]
        if letter in "CO":
            self.nonlinear(self.owner(letter, lines.exactly(words, 1 if letter == "C" else 2)[0]))
            instance.sense = instance.sense if letter == "C" else (1, -1)[lines.whole(words[1], 2)]
        elif letter in "JG":
            self.nonzeros[letter] += self.linear(self.owner(letter, lines.exactly(words, 2)[0]), words[1])
        elif letter == "V":
            number = lines.whole(lines.exactly(words, 3)[0]) - len(self.columns)
            if not 0 <= number < self.header.defined or number in instance.defined:
                raise lines.error(f"{words[0]} is not the number of a new defined variable")
            self.linear(expression := Expression(), words[1])
            self.nonlinear(expression)
            instance.defined[number] = expression
        elif first == "r":
            instance.sides = {name: self.interval() for name in self.rows}
        elif first == "b":
            instance.bounds = {name: self.interval() for name in self.columns}
        elif letter == "S" and lines.exactly(words, 3)[2] in ("sos", "sosref"):
            raise lines.error("AMPL's own sets for piecewise terms are not supported. State them by .sosno and .ref")
        elif letter == "S" and words[2] in self.suffixes and lines.whole(words[0]) % 4 == 0:
            for index, value in (lines.take(2) for _ in range(lines.whole(words[1]))):
                self.suffixes[words[2]][self.columns[lines.whole(index, len(self.columns))]] = lines.number(value)
        elif letter == "S" or letter in _SKIPPED_SEGMENTS:
            for _ in range(lines.whole(words[letter == "S"])):
                lines.whole(lines.take(1 if letter == "k" else 2)[0])
        elif letter in _REFUSED_SEGMENTS:
            raise lines.error(f"{_REFUSED_SEGMENTS[letter]} are not supported")
        else:
            raise lines.error(f"{first[:40]!r} starts no segment of an .nl file")

    def read(self) -> Instance:
        while self.lines:
            self.segment()
        instance = self.instance
        complete = {
            "a C segment": all(row.tokens for row in instance.rows.values()),
            "the O segment": instance.objective.tokens or not self.header.objectives,
            "the r segment": len(instance.sides) == len(self.rows),
            "the b segment": len(instance.bounds) == len(self.columns),
            "a J or G segment": self.nonzeros == self.header.nonzeros,
        }
        for part in (part for part, found in complete.items() if not found):
            raise ModelError(f"{part} is missing or incomplete, so the file may be cut short")
        if not self.header.objectives:
            instance.objective = Expression((None,), [0.0])
        instance.ordered_sets = sets_by_suffixes(**self.suffixes)
        return instance


def _names(path: Path, count: int, further: int) -> list[str]:
    """The first `count` names of a file that may hold `further` ones."""
    names = [line.strip() for line in read_text(path).split("\n") if line.strip()]
    if not count <= len(names) <= count + further:
        raise ModelError(f"{path.name} has {len(names):,} names where {count:,} are needed. Write both files again")
    for name, times in Counter(names[:count]).items():
        if times > 1:
            raise ModelError(f"{path.name} has the name {name!r} twice")
    return names[:count]


def _beside(path: Path, suffix: str) -> Path | None:
    return next((file for file in map(path.with_suffix, (suffix, suffix.upper())) if file.is_file()), None)


def read_instance(path: Path) -> Instance:
    content = read_bytes(path)
    text = None if nl_binary.is_binary(content) else decoded(content, path)
    with blaming(path):
        lines = _Lines(nl_binary.as_text(content) if text is None else text)
        header = _header(lines)
        if (column_file := _beside(path, ".col")) is None:
            columns = [f"v{j}" for j in range(len(header.integer))]
        else:
            columns = _names(column_file, len(header.integer), header.defined)
        if (row_file := _beside(path, ".row")) is None:
            rows = [f"constraint {i}" for i in range(header.constraints)]
        else:
            rows = _names(row_file, header.constraints, header.objectives)
        return replace(_Segments(lines, header, columns, rows).read(), named=column_file is not None)
