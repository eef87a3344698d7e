"""The states of a solve as its user sees them."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace

from jdnlp.methods.state import State
from jdnlp.program import declared
from jdnlp.program.program import Program


def as_declared(program: Program, states: Generator[State, None, None]) -> Iterator[State]:
    """With an `x0` like a result's, which holds none of the variables that a reformulation added."""
    with closing(states):
        for state in states:
            if state.incumbent is not None and getattr(program.source, "added", None) is not None:
                x0 = declared.own_design(program, declared.settled(program, state.incumbent).x0)
                state = replace(state, incumbent=replace(state.incumbent, x0=x0))
            yield state
