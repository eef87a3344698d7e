"""The parts of a network, and the checks on each one's own numbers."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Real
from typing import Any

from jdnlp.base.errors import ModelError

Key = str | tuple[str, str]
"""A node goes by its name, and a pipe by the names of its two ends."""

DESIGNS = "existing", "binary", "sized"
LARGEST = 1e15
"""Solvers take numbers not far beyond this for infinity."""


@dataclass(frozen=True, eq=False)
class Uncertain:
    """A number that differs between scenarios. `name` is that of its parameter in the model."""

    name: str
    mean: float
    sd: float
    signed: bool
    given: Any = None
    """A `scipy.stats` distribution, if it is not the normal one of `mean` and `sd`."""

    @property
    def distribution(self) -> Any:
        from scipy.stats import norm

        return norm(self.mean, self.sd) if self.given is None else self.given


Number = float | Uncertain


@dataclass(frozen=True, eq=False)
class Unit:
    """A source, pool, terminal or pipe. A terminal's `capacity` is its demand."""

    kind: str
    key: Key
    design: str
    investment: Number = 0.0
    capacity: Number = math.inf
    min_flow: Number = 0.0
    cost: Number = 0.0
    price: Number = 0.0
    max_share: Number = 1.0
    quality: Mapping[str, Number] = field(default_factory=dict)
    min_quality: Mapping[str, Number] = field(default_factory=dict)
    max_quality: Mapping[str, Number] = field(default_factory=dict)

    @property
    def uncertain(self) -> list[Uncertain]:
        numbers = (n for v in vars(self).values() for n in (v.values() if isinstance(v, Mapping) else [v]))
        return [number for number in numbers if isinstance(number, Uncertain)]

    def __str__(self) -> str:
        return f"{self.kind} {label(self.key)!r}"


def label(key: Key) -> str:
    return key if isinstance(key, str) else "->".join(key)


def mean(number: Number) -> float:
    return number.mean if isinstance(number, Uncertain) else number


def shown(value: Any) -> str:
    return reprlib.repr(value)


def choices(word: Any, known: Iterable[str]) -> str:
    """The end of a message about a word that is none of the known ones."""
    known = list(known)
    close = get_close_matches(str(word).casefold(), by_case := {k.casefold(): k for k in known}, n=1)
    return f"Did you mean {by_case[close[0]]!r}?" if close else f"Expected one of {known[:20]}"


def checked_name(name: Any, what: str) -> str:
    if not isinstance(name, str) or not name.strip() or "->" in name or not name.isprintable():
        raise ModelError(f"the name of {what} must be printable text without '->', not {shown(name)}")
    return name


def _finite(value: Any, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ModelError(f"{where} must be a number, not {shown(value)}")
    if not -LARGEST < value < LARGEST:  # type: ignore[operator]
        raise ModelError(f"{where} must be finite and below {LARGEST:g} in size")
    return float(value)


def _number(value: Any, name: str, where: str, signed: bool = True) -> Number:
    number: Number
    if isinstance(value, Mapping):
        if set(value) != {"mean", "sd"}:
            raise ModelError(f"{where} is uncertain, so it needs just 'mean' and 'sd', but has {shown(list(value))}")
        middle, sd = (_finite(value[part], f"{where} {part}") for part in ("mean", "sd"))
        if sd < 0:
            raise ModelError(f"{where} has the negative sd {sd:g}")
        number = Uncertain(name, middle, sd, signed) if sd else middle
    elif hasattr(value, "cdf"):
        try:
            middle = float(value.mean())
        except TypeError:
            raise ModelError(f"{where} must be one distribution with its parameters, such as norm(10, 2)") from None
        number = Uncertain(name, _finite(middle, f"{where} mean"), math.nan, signed, value)
    else:
        number = _finite(value, where)
    if not signed and mean(number) < 0:
        raise ModelError(f"{where} is negative: {mean(number):g}")
    return number


def _qualities(given: Any, name: str, where: str) -> dict[str, Number]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{where} must map each quality's name to a number, not be {shown(given)}")
    return {
        checked_name(quality, f"a quality in {where}"): _number(value, f"{name} {quality}", f"{where} {quality!r}")
        for quality, value in given.items()
    }


def _check_limits(unit: Unit, capacity: str) -> None:
    if unit.design == "sized" and unit.capacity == math.inf:
        raise ModelError(f"{unit} is sized, so it needs the {capacity} that it has at full size")
    if mean(unit.min_flow) > mean(unit.capacity):
        raise ModelError(f"{unit}: min_flow {mean(unit.min_flow):g} is above its {capacity} {mean(unit.capacity):g}")
    if mean(unit.max_share) > 1:
        raise ModelError(f"{unit}: max_share must be between 0 and 1, not {mean(unit.max_share):g}")
    for quality, least in unit.min_quality.items():
        if mean(least) > mean(unit.max_quality.get(quality, math.inf)):
            raise ModelError(f"{unit}: min_quality of {quality!r} is above its max_quality")


def checked_unit(kind: str, key: Key, design: Any, **given: Any) -> Unit:
    """A unit from what the user gave. None stands for a value that was left out."""
    where, fields = f"{kind} {label(key)!r}", dict[str, Any]()
    for word, value in given.items():
        name, limit = f"{word} {label(key)}", word in ("capacity", "demand")
        if value is None or (limit and isinstance(value, float) and value == math.inf):
            continue
        if word.endswith("quality"):
            fields[word] = _qualities(value, name, f"{where}: {word}")
        else:
            signed = word in ("cost", "price", "investment")
            fields["capacity" if limit else word] = _number(value, name, f"{where}: {word}", signed)
    design = design.strip().casefold() if isinstance(design, str) else design
    if design is None and fields.get("investment"):
        raise ModelError(f"{where} has an investment but no design. Give it one of {list(DESIGNS)}")
    if design is not None and not (isinstance(design, str) and design in DESIGNS):
        raise ModelError(f"{where} has the unknown design {shown(design)}. {choices(shown(design), DESIGNS)}")
    if design in (None, "existing"):
        fields.pop("investment", None)  # it is spent already
    unit = Unit(kind, key, design or "existing", **fields)
    _check_limits(unit, "demand" if kind == "terminal" else "capacity")
    return unit
