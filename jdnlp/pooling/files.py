"""Networks from JSON: the network's own form, and that of the standard pooling instances."""

from __future__ import annotations

import inspect
import json
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

from jdnlp.base.errors import ModelError
from jdnlp.base.text import blaming, read_text
from jdnlp.pooling.graph import Graph
from jdnlp.pooling.units import Key, Unit, checked_name, choices, shown

Entry = dict[str, Any]

NOTES = "description", "comment"
"""Keys that any entry may have, and that mean nothing to the model."""
NEVER_NULL = "cost", "price", "investment"
"""Null stands for no limit. For these it can only be a figure that is missing."""
STANDARD_PIPES = {
    "component_to_pool_fraction": ("component", "pool", "fraction"),
    "pool_to_product_bound": ("pool", "product", "bound"),
    "component_to_product_bound": ("component", "product", "bound"),
}
STANDARD_KINDS = {"component": "source", "pool": "pool", "product": "terminal"}


class Builder(Protocol):
    """The calls by which a file's units are added to a network."""

    _units: dict[Key, Unit]

    def source(self, *names: Any, **numbers: Any) -> None: ...
    def pool(self, *names: Any, **numbers: Any) -> None: ...
    def terminal(self, *names: Any, **numbers: Any) -> None: ...
    def pipe(self, *names: Any, **numbers: Any) -> None: ...


Built = TypeVar("Built", bound=Builder)


def _once_each(pairs: list[tuple[str, Any]]) -> Entry:
    """JSON allows a key twice, and parsers silently keep the last."""
    entry: Entry = {}
    for key, value in pairs:
        if key in entry:
            raise ModelError(f"the key {key!r} is given twice in one object")
        entry[key] = value
    return entry


def _parsed(text: str) -> Any:
    if not text.strip():
        raise ModelError("the file is empty")
    try:
        return json.loads(text, object_pairs_hook=_once_each, parse_int=float)
    except json.JSONDecodeError as error:
        near = " ".join(text[max(error.pos - 25, 0) : error.pos + 15].split())
        place = f"line {error.lineno}, column {error.colno}"
        raise ModelError(f"{place} is not valid JSON, near {near!r}: {error.msg}") from None
    except RecursionError:
        raise ModelError("it is nested too deeply to be a network") from None


def _object(given: Any, where: str) -> Entry:
    if not isinstance(given, dict):
        raise ModelError(f"{where} must be an object in braces, not {shown(given)}")
    return given


def _entry(given: Any, where: str, required: Iterable[str], optional: Iterable[str]) -> Entry:
    entry, known = _object(given, where), [*required, *optional]
    for key in entry:
        if key not in known and key not in NOTES:
            raise ModelError(f"{where} has the unknown key {shown(key)}. {choices(key, known)}")
        if entry[key] is None and key in NEVER_NULL:
            raise ModelError(f"{where}: {key} must be a number, not null")
    for key in required:
        if entry.get(key) is None:
            raise ModelError(f"{where} lacks the key {key!r}")
    return {key: value for key, value in entry.items() if key in known and value is not None}


def _listed(spec: Entry, section: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(items := spec.get(section, []), list):
        raise ModelError(f"{section!r} must be a list in brackets, not {shown(items)}")
    return ((f"{section}[{k}]", item) for k, item in enumerate(items))


def _keywords(method: Callable[..., None]) -> list[str]:
    return [name for name, p in inspect.signature(method).parameters.items() if p.kind is p.KEYWORD_ONLY]


def _own(given: Any, new: Callable[..., Built]) -> Built:
    """The keys of an entry are the keywords of the method that adds it."""
    spec = _entry(given, "the network", ("sources", "terminals", "pipes"), ("name", "pools", "full_topology"))
    net = new(spec.get("name", ""), full_topology=spec.get("full_topology", False))
    for kind in "source", "pool", "terminal":
        add = getattr(net, kind)
        for name, entry in _object(spec.get(f"{kind}s", {}), f"'{kind}s'").items():
            add(name, **_entry(entry, f"{kind} {name!r}", (), _keywords(add)))
    for where, entry in _listed(spec, "pipes"):
        ends = [_object(entry, where).get(end) for end in ("from", "to")]
        where += f" ({ends[0]}->{ends[1]})" if all(isinstance(end, str) for end in ends) else ""
        pipe = _entry(entry, where, ("from", "to"), _keywords(net.pipe))
        start, end = (checked_name(pipe.pop(key), f"{key!r} in {where}") for key in ("from", "to"))
        net.pipe(start, end, **pipe)
    return net


def _standard(given: Entry, new: Callable[..., Built]) -> Built:
    """The instances of cog-imperial/pooling-network. Their `objective` is a known answer, and is not used."""
    spec = _entry(given, "the network", ("components", "products"), ("name", "objective", "pool_size", *STANDARD_PIPES))
    net = new(spec.get("name", ""))
    for where, item in _listed(spec, "components"):
        get: Any = _entry(item, where, ("name",), ("lower", "upper", "price", "quality")).get
        net.source(get("name"), min_flow=get("lower"), capacity=get("upper"), cost=get("price"), quality=get("quality"))
    for name, size in _object(spec.get("pool_size", {}), "'pool_size'").items():
        net.pool(name, capacity=size)
    for where, item in _listed(spec, "products"):
        get = _entry(item, where, ("name",), ("lower", "upper", "price", "quality_lower", "quality_upper")).get
        limits = {"min_quality": get("quality_lower"), "max_quality": get("quality_upper")}
        net.terminal(get("name"), min_flow=get("lower"), demand=get("upper"), price=get("price"), **limits)
    for section, (start, end, limit) in STANDARD_PIPES.items():
        for where, item in _listed(spec, section):
            pipe = _entry(item, where, (start, end, limit), ("cost",))
            for role in start, end:
                known = [str(key) for key, unit in net._units.items() if unit.kind == STANDARD_KINDS[role]]
                if pipe[role] not in known:
                    raise ModelError(
                        f"{where} has the unknown {role} {shown(pipe[role])}. {choices(pipe[role], known)}"
                    )
            if pipe[limit] != 0:  # these files list the pipes that are not there, too
                word = "max_share" if limit == "fraction" else "capacity"
                net.pipe(pipe[start], pipe[end], cost=pipe.get("cost"), **{word: pipe[limit]})
    return net


def read_network(path: str | os.PathLike[str], new: Callable[..., Built]) -> Built:
    """`new` makes an empty network from its name and options."""
    text = read_text(path)
    with blaming(path):
        spec = _parsed(text)
        standard = isinstance(spec, dict) and not {"components", "products"}.isdisjoint(spec) and "pipes" not in spec
        net = _standard(spec, new) if standard else _own(spec, new)
        Graph(net._units)  # faults of the whole, such as a cycle, belong to the file too
    return net
