"""A binary .nl file as the text file that it stands for. Only its ten lines of header are text already."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

from jdnlp.base.errors import ModelError
from jdnlp.io.nl_expressions import ARITY

HEADER_LINES = 10
# What follows each letter, in the codes of `struct`.
_FIELDS = {
    **{
        "C": "i",
        "O": "ii",
        "V": "iii",
        "J": "ii",
        "G": "ii",
        "S": "iii",
        "x": "i",
        "d": "i",
        "k": "i",
        "r": "",
        "b": "",
    },
    **{"o": "i", "v": "i", "n": "d", "s": "h", "l": "i"},
}
_ENDS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}
_REAL_SUFFIX = 4


def is_binary(content: bytes) -> bool:
    return content[:1] == b"b" and content[1:2].isdigit()


class _Stream:
    def __init__(self, content: bytes, order: str) -> None:
        self.content, self.order, self.at = content, order, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(self.order + layout, self.content, self.at)
        except struct.error:
            raise ModelError("the binary file is cut short, or damaged") from None
        self.at += struct.calcsize(self.order + layout)
        return values

    def letter(self) -> str:
        return chr(self.take("B")[0])

    def line(self, layout: str) -> str:
        return " ".join(map(repr, self.take(layout)))


def _lines(stream: _Stream, variables: int, constraints: int) -> Iterator[str]:
    """Each letter says what follows it, so expressions need no nesting here. The text is checked as any other is."""
    while stream.at < len(stream.content):
        if (letter := stream.letter()) not in _FIELDS:
            yield letter if letter.isalpha() else repr(letter)
            return
        fields = stream.take(_FIELDS[letter])
        if letter == "S":
            fields = *fields[:2], stream.take(f"{fields[2]}s")[0].decode("latin-1")
        yield letter + " ".join(map(str, fields))
        if letter in "rb":
            for _ in range(constraints if letter == "r" else variables):
                yield f"{(kind := stream.letter())} {stream.line(_ENDS.get(kind, ''))}"
        elif letter == "o" and ARITY.get(fields[0], 0) is None:
            yield stream.line("i")
        elif letter == "o" and fields[0] not in ARITY:
            return
        elif letter in "VJGSxdk":
            layout = "i" if letter == "k" else "ii" if letter == "S" and not fields[0] & _REAL_SUFFIX else "id"
            yield from (stream.line(layout) for _ in range(fields[letter in "VJGS"]))


def as_text(content: bytes) -> str:
    *lines, body = content.split(b"\n", HEADER_LINES)
    header = [line.decode("latin-1") for line in lines]
    try:
        variables, constraints = map(int, header[1].split()[:2])
        # The third count of the sixth line is the writer's kind of arithmetic, which is 2 for big-endian.
        order = ">" if header[5].split()[2:3] == ["2"] else "<"
    except (IndexError, ValueError):
        raise ModelError("the header of the binary file is cut short, or damaged") from None
    return "\n".join(["g", *header[1:], *_lines(_Stream(body, order), variables, constraints)])
