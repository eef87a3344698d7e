"""Saves the state of a solve as it goes, and resumes from it."""

from __future__ import annotations

import hashlib
import shutil
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.base.status import Status
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Prepared
from jdnlp.program.program import Program, Solution
from jdnlp.run import as_stated, released
from jdnlp.storage.container import POOLS, Document, Location, blaming, drafts, located, pool_of, read, replacing, write
from jdnlp.storage.entries import count, dump_number, floats, indices, number, require, typed
from jdnlp.storage.memory import UnknownLayout, dump_memory, read_memory
from jdnlp.storage.problems import dump_form
from jdnlp.storage.results import dump_solution, read_solution
from relaxations.form import Array

PAUSE = 20
"""After a write, none follows for this many times as long as it took."""
KEPT = ".old"
"""The ending of the copy of a file that may, for all that can be told, be another problem's."""


def _digest(*values: Any) -> str:
    digest, waiting = hashlib.sha256(), list(values)
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict):
            waiting += [value[key] for key in sorted(value)]
        elif isinstance(value, np.ndarray):
            plain = (value + 0.0 if value.dtype.kind == "f" else value).astype(POOLS[pool_of(value)])  # -0 is 0
            digest.update(repr(value.shape).encode() + plain.tobytes())
        else:
            digest.update(f"{value};".encode())
    return digest.hexdigest()


def fingerprint(program: Program) -> str:
    """Every number of a problem as it was compiled, and none of its names."""
    forms = [dump_form(part.form) for part in (program.first, *program.families)]
    return _digest(program.sense, program.n0, *forms, *(family.members for family in program.families))


def stated_fingerprint(program: Program) -> str | None:
    """The same of the problem as its user stated it, which no change of the compiler changes."""
    return _digest(*as_stated.contents(program)) if as_stated.is_stated(program) else None


def _foreign(entry: Document) -> Solution:
    """An incumbent in the variables of forms that we do not have."""
    z = tuple(floats(family, "z", (None, None)) for family in entry["families"])
    return Solution(
        floats(entry, "x0", (None,)), z, *(number(entry[key], key) for key in ("cost", "violation", "gross"))
    )


def _layout(prepared: Prepared) -> str:
    """The presolved problem, in whose variables and units a method keeps its cuts, columns and tree."""
    blocks = [value for block in prepared.blocks for value in (dump_form(block.form), block.in_y, *block.covers)]
    return _digest(dump_form(prepared.first), prepared.x0_units, *blocks)


@cache
def _release() -> str:
    try:
        return metadata.version("jdnlp")
    except metadata.PackageNotFoundError:
        return "unknown"


class Checkpoint:
    """The file of one solve. One that exists is not touched until the method has made a step of its own."""

    def __init__(self, path: Location, program: Program, options: Options) -> None:
        self._called, self._path, self._program, self._options = path, located(path), program, options
        self._problem, self._presolved = fingerprint(program), ""
        self._stated = stated_fingerprint(program)
        self._places = as_stated.own_places(program) if self._stated else []
        self._copy_due = False
        self._author = {"release": _release(), "method": options.method, "shortcut": bool(options.shortcut)}
        self._saved_for: str | None = None
        self._due: float | None = None
        self._complaint = ""
        if not self._path.parent.is_dir():
            raise ModelError(f"the checkpoint {path} cannot be written: there is no folder {self._path.parent}")
        self.resumed = self._read() if self._path.exists() else None
        self._unsaved = None if self.resumed else State(sense=program.sense)
        for draft in drafts(self._path):
            with suppress(OSError):
                draft.unlink()

    def _read(self) -> State:
        try:
            kind, document = read(self._called)
            if kind != "checkpoint":
                raise ModelError(f"{self._called} is a saved {kind}, not a checkpoint")
            with blaming(self._called):
                if document["problem"] == self._problem:
                    return self._state(document)
                own = self._own_variables(document)
            if own is None:
                raise ModelError(f"{self._called} is the checkpoint of another problem")
        except ModelError as error:
            raise ModelError(f"{error}. It was left as it is: give checkpoint= another path, or delete it") from error
        # The bound is one for other forms, and a compiler is seldom changed but to correct it.
        incumbent = as_stated.carried(self._program, own, self._options) if own else None
        if "stated" not in document:
            self._copy_due = True
            self._complain(
                "is of an earlier release, which compiled such models otherwise, so it cannot be proven to be of this "
                f"problem. The solve goes on without its bound, and keeps a copy of it with the ending {KEPT}"
            )
        return State(sense=self._program.sense, incumbent=incumbent)

    def _own_variables(self, document: Document) -> Sequence[Array] | None:
        """Those of the incumbent, if any, in a file whose forms are not ours. None if its problem is another."""
        solution = document["incumbent"] and _foreign(document["incumbent"])
        if "stated" not in document:
            if not released.may_differ(self._program):
                return None
            return released.witnessed(self._program, solution) if solution else ()
        if self._stated is None or document["stated"] != self._stated:
            return None
        own = []
        for z, entry, ours, family in zip(
            solution.z if solution else (), document["own"], self._places, self._program.families, strict=bool(solution)
        ):
            require(len(z) == len(family.members), "z")
            own.append(z[:, indices(entry, "places", ours.shape, z.shape[1])])
        return own

    def _state(self, document: Document) -> State:
        """The incumbent and the bound hold for the problem, however it is solved. The method's record may not."""
        lower, incumbent = number(document["lower"], "lower"), read_solution(document["incumbent"], self._program)
        if "stated" not in document and released.may_be_misjudged(self._program):
            return State(sense=self._program.sense, incumbent=incumbent)
        state = State(sense=self._program.sense, lower=lower, incumbent=incumbent)
        # What was cut off as no better than the incumbent less the old gap may matter at a narrower one.
        narrower = any(getattr(self._options, gap) < number(document[gap], gap) for gap in ("rel_gap", "abs_gap"))
        if document["author"] == self._author and not narrower:
            with suppress(UnknownLayout):
                step, iteration = typed(document["step"], str, "step"), count(document["iteration"], "iteration")
                state = replace(state, step=step, iteration=iteration, memory=read_memory(document["memory"]))
                self._saved_for = document["presolved"]
        return state

    def fitted(self, state: State, prepared: Prepared) -> State:
        """The state for the method to start from, without its record if that was made for another presolve."""
        self._presolved = _layout(prepared)
        if self._saved_for == self._presolved:
            return state
        return State(sense=state.sense, lower=state.lower, incumbent=state.incumbent)

    def note(self, state: State) -> None:
        if state.status == Status.unbounded:
            # The record was pruned by a feasible point that the state does not keep.
            state = replace(state, memory=None)
        self._unsaved, self._due = state, self._due or 0.0
        self.tick()

    def tick(self) -> None:
        """Write the latest state, unless the last write was too recent for what it cost."""
        if self._due is not None and time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if (state := self._unsaved) is None:
            return
        began = time.monotonic()
        try:
            if self._copy_due:
                self._keep_a_copy()
            write(self._path, "checkpoint", self._document(state))
            self._unsaved = None
        except OSError as error:
            self._complain(f"cannot be written: {error.strerror or error}. The solve goes on, and will try again")
        self._due = began + (1 + PAUSE) * (time.monotonic() - began)

    def _keep_a_copy(self) -> None:
        copy = self._path.with_name(self._path.name + KEPT)
        while copy.exists():
            copy = copy.with_name(copy.name + KEPT)
        with suppress(FileNotFoundError), open(self._path, "rb") as old, replacing(copy) as new:
            shutil.copyfileobj(old, new)
        self._copy_due = False

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            self._complaint = complaint
            warnings.warn(f"the checkpoint {self._called} {complaint}", RuntimeWarning, stacklevel=2)

    def _document(self, state: State) -> Document:
        try:
            memory = dump_memory(state.memory)
        except (UnknownLayout, RecursionError) as error:
            self._complain(f"holds only the incumbent and the bound: {error}")
            memory = dump_memory(None)
        return {
            "problem": self._problem,
            "stated": self._stated,
            "own": [{"places": places} for places in self._places],
            "lower": dump_number(state.lower),
            "incumbent": dump_solution(state.incumbent),
            "author": self._author,
            "rel_gap": dump_number(self._options.rel_gap),
            "abs_gap": dump_number(self._options.abs_gap),
            "presolved": self._presolved,
            "step": state.step,
            "iteration": state.iteration,
            "memory": memory,
        }
