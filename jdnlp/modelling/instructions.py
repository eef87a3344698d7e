"""Runs a CasADi function's instruction list on values of any kind."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import casadi as ca


def applied(op: int, *arguments: Any) -> ca.SX:
    """One instruction on expressions."""
    if op == ca.OP_ASSIGN:
        return ca.SX(arguments[0])
    a, *rest = (value if isinstance(value, ca.SX) else ca.SX(value) for value in arguments)
    if op in (ca.OP_SQ, ca.OP_MUL, ca.OP_POW, ca.OP_CONSTPOW) and a.is_op(ca.OP_SQRT):
        # CasADi takes the square of a root for its radicand, which has lost the domain. A multiple hides the root.
        if op == ca.OP_SQ or (op == ca.OP_MUL and ca.is_equal(a, rest[0], 1)):
            return (2 * a) ** 2 / 4
        if op != ca.OP_MUL and rest[0].is_constant() and float(rest[0]) % 2 == 0:
            return (2 * a) ** rest[0] / 2 ** float(rest[0])
    return ca.SX.binary(op, a, *rest) if rest else ca.SX.unary(op, a)


# On scalars these take a tenth of the time of the operators, which first try every type that CasADi has.
plus, minus, times, at_most, equal = (
    partial(ca.SX.binary, op) for op in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_LE, ca.OP_EQ)
)


def column(entries: Sequence[Any]) -> ca.SX:
    return ca.densify(ca.vcat([ca.SX(0, 1), *entries]))


def operands(node: ca.SX) -> list[ca.SX]:
    return [] if node.is_leaf() else [node.dep(k) for k in range(node.n_dep())]


def operands_first(roots: Iterable[ca.SX], through: Container[int] | None = None) -> Iterator[ca.SX]:
    """The nodes that are reached through some operations, or through any, each once and after its operands."""
    seen, waiting = set[int](), [(root, False) for root in roots]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            yield node
        elif (key := node.element_hash()) not in seen:
            seen.add(key)
            below = operands(node) if through is None or node.op() in through else []
            waiting += [(node, True), *((operand, False) for operand in below)]


def called(function: ca.Function, arguments: Sequence[Any]) -> list[ca.SX]:
    """A call, from the nonzeros of all its inputs to those of all its outputs."""
    inputs, start = [], 0
    for i in range(function.n_in()):
        inputs.append(ca.SX(function.sparsity_in(i), column(arguments[start : start + function.nnz_in(i)])))
        start += function.nnz_in(i)
    return [entry for output in function.call(inputs) for entry in output.nonzeros()]


def run(
    function: ca.Function,
    inputs: Sequence[Sequence[Any]],
    step: Callable[[int, list[Any]], Any],
    call: Callable[[ca.Function, list[Any]], list[Any]],
) -> list[list[Any]]:
    """The nonzeros of each output. A constant is a float, and `step` and `call` make all other values."""
    work: dict[int, Any] = {}
    outputs: list[list[Any]] = [[0.0] * function.nnz_out(i) for i in range(function.n_out())]
    nodes = None
    for k in range(function.n_instructions()):
        op, sources, targets = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_CONST:
            work[targets[0]] = float(function.instruction_constant(k))
        elif op == ca.OP_INPUT:
            work[targets[0]] = inputs[sources[0]][sources[1]]
        elif op == ca.OP_OUTPUT:
            outputs[targets[0]][targets[1]] = work[sources[0]]
        elif op == ca.OP_CALL:
            nodes = nodes or function.instructions_sx().nonzeros()
            work.update(zip(targets, call(nodes[k].which_function(), [work[slot] for slot in sources]), strict=True))
        else:
            work[targets[0]] = step(op, [work[slot] for slot in sources])
    return outputs
