"""A SMART's design as a tree, with the number of participants at each node."""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

from matplotlib.axes import Axes

from interlook.report.figures.canvas import BLUE, GREY, canvas, label_of, svg_of

Node = Mapping[str, Any]

_TALLEST_INCHES = 8.5


def tree_plot(root: Node) -> str:
    leaves, depth = _leaves(root), _depth(root)
    height = min(0.3 + 0.36 * leaves, _TALLEST_INCHES)
    font = min(7.5, 34 / depth, 22 * height / leaves)
    with canvas(height) as axes:
        _draw(axes, root, 0, count(), font, width=int(760 / depth / font))
        axes.set(xlim=(-0.05, depth), ylim=(leaves - 0.4, -0.6))
        axes.set_axis_off()
        return svg_of(axes)


def _draw(
    axes: Axes, node: Node, level: int, rows: Iterator[int], font: float, width: int
) -> float:
    """Draw a node and all below it; return its row."""
    children = [_draw(axes, child, level + 1, rows, font, width) for child in node["children"]]
    row = (children[0] + children[-1]) / 2 if children else next(rows)
    for child in children:
        axes.plot(
            [level, level + 0.93, level + 0.93, level + 1], [row, row, child, child], GREY, lw=0.7
        )
    text = (
        f"{label_of(node['label'], width, lines=1)}\n{node['reached']:,} ({node['outcome']:,} done)"
    )
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": BLUE, "linewidth": 0.7}
    axes.text(level, row, text, va="center", fontsize=font, bbox=box)
    return row


def _leaves(node: Node) -> int:
    return sum(map(_leaves, node["children"])) or 1


def _depth(node: Node) -> int:
    return 1 + max(map(_depth, node["children"]), default=0)
