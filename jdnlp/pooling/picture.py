"""The picture of a plan. Lengths are in inches, so that text and spacing stay in proportion at any size."""

from __future__ import annotations

import math
import os
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.base.text import as_path
from jdnlp.pooling.graph import Graph, Pipe
from jdnlp.pooling.layout import layout
from jdnlp.pooling.units import Key
from relaxations.form import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROW, BOX, GAP, MARGIN = 0.62, 0.44, 1.45, 0.7
"""The pitch of nodes in a column, a node's height, the room between columns, and that for the title and the legend."""
LETTER, LINE = 0.068, 0.17
"""The width of a letter and the height of a line of small text."""
STYLES = {
    "existing": {"ink": "#3d4b5a", "line": "#8d99a6", "fill": "#e9edf1", "dash": "-"},
    "to build": {"ink": "#0b4f8a", "line": "#3f8fd2", "fill": "#d7eafb", "dash": "-"},
    "not built": {"ink": "#9a6a4a", "line": "#d3ad92", "fill": "white", "dash": "--"},
}


class Look(NamedTuple):
    """What the picture shows of a unit."""

    state: str
    """A key of `STYLES`."""
    flow: float
    """Its expected flow, and 0 if it never runs."""
    capacity: float

    @property
    def caption(self) -> str:
        if self.state == "not built":
            return self.state
        return " / ".join(f"{n:,.0f}" if n >= 100 else f"{n:.3g}" for n in (self.flow, self.capacity) if n < math.inf)


def _curves(routes: dict[Pipe, list[tuple[int, float]]], width: float, pitch: float) -> dict[Pipe, Array]:
    """Points along each pipe. Those that share a node meet it side by side, in the order that they arrive."""
    heights = {pipe: [ROW * height for _, height in route] for pipe, route in routes.items()}
    for end, near in (0, 1), (-1, -2):
        for node in {pipe[end] for pipe in routes}:
            pipes = sorted((pipe for pipe in routes if pipe[end] == node), key=lambda pipe: routes[pipe][near][1])
            for pipe, offset in zip(pipes, np.linspace(-0.45, 0.45, len(pipes) + 2)[1:-1], strict=True):
                heights[pipe][end] += BOX * offset
    t, curves = np.linspace(0, 1, 25), {}
    for pipe, route in routes.items():
        parts = []
        for (column, _), (a, b) in zip(route, pairwise(heights[pipe]), strict=False):
            left = column * pitch + width / 2
            parts.append(np.c_[left + (pitch - width) * t, a + (b - a) * t * t * (3 - 2 * t)])
            parts.append(np.c_[left + pitch - width + width * t, np.full_like(t, b)])
        curves[pipe] = np.vstack(parts[:-1])
    return curves


def _spots(curves: dict[Pipe, Array], captions: dict[Pipe, str]) -> dict[Pipe, Array]:
    """For each caption, the point of its pipe that is clearest of other captions, of other pipes and of its ends."""
    spots, halves = dict[Pipe, Array](), {p: np.array([LETTER * len(c), LINE]) / 2 for p, c in captions.items()}
    for pipe in sorted(captions, key=lambda pipe: len(curves[pipe])):
        points, half = curves[pipe], halves[pipe]
        others = np.vstack([np.zeros((0, 2)), *(curves[other] for other in curves if other != pipe)])
        room = np.minimum(points[:, 0] - points[0, 0], points[-1, 0] - points[:, 0]) - half[0]
        penalty = 1000.0 * (room < 0.08) + 0.02 * np.abs(np.arange(len(points)) - 12)
        penalty += (np.abs(points[:, None] - others) < half + LINE / 2).all(axis=2).sum(axis=1)
        for other, spot in spots.items():
            penalty += 100.0 * (np.abs(points - spot) < half + halves[other]).all(axis=1)
        spots[pipe] = points[np.argmin(penalty)]
    return spots


def _draw_pipes(ax: Any, looks: dict[Key, Look], curves: dict[Pipe, Array]) -> None:
    largest = max(looks[pipe].flow for pipe in curves) or 1.0
    for pipe, points in curves.items():
        style, share = STYLES[looks[pipe].state], looks[pipe].flow / largest
        stroke = {"color": style["line"], "linestyle": style["dash"], "linewidth": 0.7 + 7 * share}
        ax.plot(*points.T, **stroke, solid_capstyle="butt", zorder=1 + share)
    captions = {pipe: looks[pipe].caption for pipe in curves if looks[pipe].state == "to build" or looks[pipe].flow}
    for pipe, spot in _spots(curves, captions).items():
        style = STYLES[looks[pipe].state]
        backing = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": style["line"], "linewidth": 0.5}
        ax.text(*spot, captions[pipe], size=8, color=style["ink"], ha="center", va="center", bbox=backing, zorder=5)


def _draw_node(ax: Any, name: str, kind: str, look: Look, x: float, y: float, width: float) -> None:
    from matplotlib.patches import FancyBboxPatch

    style = STYLES[look.state]
    shape = f"round,pad=0,rounding_size={BOX / 3}" if kind == "pool" else "square,pad=0"
    paint: dict[str, Any] = {
        "facecolor": style["fill"],
        "edgecolor": style["ink"],
        "linestyle": style["dash"],
        "zorder": 3,
    }
    ax.add_patch(FancyBboxPatch((x - width / 2 - 0.02, y - BOX / 2), width + 0.04, BOX, boxstyle=shape, **paint))
    text = {"color": style["ink"], "ha": "center", "va": "center", "parse_math": False, "zorder": 4}
    ax.text(x, y + 0.08, name, size=10, weight="bold", **text)
    ax.text(x, y - 0.1, look.caption, size=8, **text)


def draw(title: str, graph: Graph, looks: dict[Key, Look], path: str | os.PathLike[str] | None) -> Figure:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("pictures need matplotlib: pip install 'jdnlp[plot]'") from None

    nodes, routes = layout(graph)
    width = 0.25 + LETTER * max(max(1.45 * len(name), len(looks[name].caption)) for name in nodes)
    last = max(column for column, _ in nodes.values())
    pitch = max(width + GAP, 7.0 / last)
    curves = _curves(routes, width, pitch)
    levels = [ROW * height for stops in (nodes.values(), *routes.values()) for _, height in stops]
    xs, ys = (
        (-width / 2 - 0.2, last * pitch + width / 2 + 0.2),
        (min(levels) - MARGIN - 0.2, max(levels) + MARGIN + 0.2),
    )
    picture = plt.figure(figsize=(xs[1] - xs[0], ys[1] - ys[0]))
    ax = picture.add_axes((0, 0, 1, 1), xlim=xs, ylim=ys)
    ax.set_axis_off()
    _draw_pipes(ax, looks, curves)
    for name, (column, height) in nodes.items():
        _draw_node(ax, name, graph.nodes[name].kind, looks[name], column * pitch, ROW * height, width)
    ax.text(xs[0] + 0.18, ys[1] - 0.3, title, size=11, weight="bold", parse_math=False)
    note = "Left to right: sources, pools (rounded), terminals. Numbers: expected flow / capacity or demand."
    ax.text(xs[0] + 0.18, ys[1] - 0.5, note, size=8, color=STYLES["existing"]["ink"])
    states = {look.state for look in looks.values()}
    keys = [
        ax.plot([], [], color=style["line"], linestyle=style["dash"], linewidth=2, label=state)[0]
        for state, style in STYLES.items()
        if state in states
    ]
    ax.legend(handles=keys, loc="lower center", ncols=3, frameon=False, fontsize=9)
    if path is not None:
        plt.close(picture)
        try:
            picture.savefig(as_path(path), dpi=150, bbox_inches="tight")
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None
    return picture
