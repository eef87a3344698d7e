"""The first Lagrangian rounds go to one node that holds all the others, since each node would need its own.

If they beat what most of those nodes had proved, the splits were of little use, and the tree starts again from there.
"""

from dataclasses import replace

import numpy as np

from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.tree import OPEN, Node
from jdnlp.methods.state import State
from jdnlp.subproblems.relaxed import Box

FEW = 4
"""So many nodes are not worth merging."""


def _around(boxes: list[Box]) -> Box:
    return Box(np.min([box.lb for box in boxes], axis=0), np.max([box.ub for box in boxes], axis=0))


def enclosing(nodes: list[Node]) -> Node:
    """A node that holds every solution of the others, and keeps the best one's relaxed solution."""
    best, ranges = min(nodes, key=lambda node: node.bound), [node.ranges for node in nodes if node.ranges is not None]
    box, known = _around([node.box for node in nodes]), _around(ranges) if len(ranges) == len(nodes) else None
    cuts = Cuts.none(len(best.x0))
    return Node(box, best.bound, OPEN, cuts, best.x0, best.disagreement, ranges=known, point=best.point, tried=True)


def merged(state: State, waiting: list[Node]) -> State:
    """With one node in the place of those that wait, which are kept aside."""
    gone = set(map(id, waiting))
    others = (node for node in state.memory.nodes if id(node) not in gone)
    return state.remember(nodes=(*others, replace(enclosing(waiting), aside=tuple(waiting))))


def has_overtaken(node: Node) -> bool:
    return bool(node.bound > np.median([other.bound for other in node.aside]))


def restored(state: State, node: Node) -> State:
    """With the nodes that were kept aside back in the place of the one that held them, and with what it proved."""
    dual = node.dual and replace(node.dual, rounds=0, idle=0)
    parts = (
        replace(part, bound=max(part.bound, node.bound), cuts=part.cuts.plus(node.cuts), dual=dual)
        for part in node.aside
    )
    return state.remember(nodes=(*(other for other in state.memory.nodes if other is not node), *parts))
