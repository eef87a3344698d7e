"""Convex quadratics, recognised by their Hessian and rewritten as sums of squares, which compose by the usual rules."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from relaxations.lifting import Affine, Lifter, Number, Term, Value, is_plain
from relaxations.operations import POWER, PRODUCT

LARGEST = 400
"""The most variables of one coupled quadratic whose Hessian is decomposed."""
FLAT = 1e-13
"""An eigenvalue this small beside the largest is a zero's rounding error."""


def _factors(lifter: Lifter, variable: int) -> list[Affine] | None:
    """The two factors of a product or a square, if both are affine in the inputs."""
    term = lifter.definitions.get(variable)
    if not isinstance(term, Term) or not (term.op == PRODUCT or (term.op == POWER and is_plain(term.p, 2.0))):
        return None
    factors = [lifter.definitions.get(j, Affine({j: 1.0})) for j in (term.a, term.b)]
    affine = [f for f in factors if isinstance(f, Affine) and f.coefficients and max(f.coefficients) < lifter.inputs]
    return affine if len(affine) == 2 else None


def as_squares(lifter: Lifter, affine: Affine) -> Affine:
    """Rewrite each coupled quadratic part of an expression that is convex in every instance."""
    quadratic = {j: factors for j in affine.coefficients if (factors := _factors(lifter, j))}
    squares = {j for j, (left, right) in quadratic.items() if left.coefficients.keys() & right.coefficients.keys()}
    plain = {j for j in _true_squares(lifter, squares) if np.all(affine.coefficients[j] >= 0)}
    if not squares or len(plain) == len(quadratic):
        return affine
    links = np.array([(j, i) for j, factors in quadratic.items() for f in factors for i in f.coefficients])
    nodes, links = np.unique(links, return_inverse=True)
    graph = coo_array((np.ones(links.size // 2), tuple(links.reshape(-1, 2).T)), shape=(len(nodes), len(nodes)))
    components: dict[int, list[int]] = {}
    for node, component in zip(nodes.tolist(), connected_components(graph, directed=False)[1], strict=True):
        components.setdefault(component, []).append(node)
    kept, added = dict(affine.coefficients), []
    for members in components.values():
        inputs, terms = [j for j in members if j < lifter.inputs], [j for j in members if j >= lifter.inputs]
        if len(inputs) > LARGEST or squares.isdisjoint(terms) or plain.issuperset(terms):
            continue
        parts = _decomposed(lifter, inputs, [(kept[j], quadratic[j]) for j in terms])
        if parts is not None:
            added += parts
            for j in terms:
                del kept[j]
    return (
        lifter.expand(lifter.combine((1.0, lifter.value(Affine(kept, affine.constant))), *added)) if added else affine
    )


def as_argument(lifter: Lifter, value: Value) -> Value:
    """The argument of a function, with its convex and its concave quadratic parts as squares."""
    affine = lifter.expand(value)
    if not any(_factors(lifter, j) for j in affine.coefficients):
        return value
    negated = lifter.expand(lifter.value(as_squares(lifter, affine), -1.0))
    return lifter.value(as_squares(lifter, negated), -1.0)


def as_norm(lifter: Lifter, radicand: Affine) -> Value | None:
    """The root of a sum of squares as a balanced tree of norms of two arguments, or None if it is no such sum."""
    radicand = as_squares(lifter, radicand)
    legs: list[Value] = []
    for j, weight in radicand.coefficients.items():
        term = lifter.definitions.get(j)
        if not (isinstance(term, Term) and term.op == POWER and is_plain(term.p, 2.0) and np.all(weight >= 0)):
            return None
        legs.append(lifter.combine((np.sqrt(weight), lifter.variable(term.a))))
    if not legs or not np.all(radicand.constant >= 0):
        return None
    legs += [np.sqrt(radicand.constant)] * bool(np.any(radicand.constant))
    if len(legs) == 1:
        return lifter.apply("abs", legs[0])
    while len(legs) > 1:
        paired = [lifter.apply("norm", a, b) for a, b in zip(legs[::2], legs[1::2], strict=False)]
        legs = [*paired, *legs[2 * len(paired) :]]
    return legs[0]


def _true_squares(lifter: Lifter, variables: set[int]) -> set[int]:
    return {j for j in variables if isinstance(term := lifter.definitions[j], Term) and term.op == POWER}


def _decomposed(
    lifter: Lifter, inputs: list[int], terms: list[tuple[Number, list[Affine]]]
) -> list[tuple[Number, Value]] | None:
    """Σ c · left · right as weighted squares plus an affine part, or None if its Hessian is indefinite."""
    size, place = len(inputs), {j: k for k, j in enumerate(inputs)}
    numbers = [n for c, pair in terms for f in pair for n in (c, f.constant, *f.coefficients.values())]
    matrix = np.zeros((max(map(np.size, numbers)), size + 1, size + 1))  # the last index stands for the constant 1
    for c, pair in terms:
        left, right = ([*((place[j], v) for j, v in f.coefficients.items()), (size, f.constant)] for f in pair)
        for i, u in left:
            for k, v in right:
                matrix[:, i, k] += c * u * v
    matrix = (matrix + matrix.transpose(0, 2, 1)) / 2
    diagonal = np.einsum("sii->si", matrix[:, :size, :size])
    coupled = (matrix[:, :size, :size] != 0).any(axis=2)
    if not np.isfinite(matrix).all() or (coupled & (diagonal <= 0)).any():
        return None
    # With a unit diagonal, FLAT does not mistake a variable in small units for a flat direction.
    unit = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(matrix[:, :size, :size] / unit[:, :, None] / unit[:, None, :])
    values = np.where(np.abs(values) <= FLAT * np.abs(values).max(axis=1, keepdims=True), 0.0, values)
    if (values < 0).any():
        return None
    vectors = np.where(np.abs(vectors) <= FLAT, 0.0, vectors) * unit[:, :, None]

    def number(column: np.ndarray) -> Number:
        return float(column[0]) if (column == column[0]).all() else column.copy()

    parts: list[tuple[Number, Value]] = [(1.0, number(matrix[:, size, size]))]
    for k, j in enumerate(inputs):
        parts.append((number(2 * matrix[:, k, size]), lifter.variable(j)))
        if values[:, k].any():
            direction = lifter.combine(*((number(vectors[:, i, k]), lifter.variable(v)) for i, v in enumerate(inputs)))
            parts.append((number(values[:, k]), lifter.apply("power", direction, p=2.0)))
    return parts
