"""The graph of alpha: a box for each hypothesis, and an arrow for each transition."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import cos, pi, sin

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from interlook.methods.monitoring.graph import AlphaGraph
from interlook.methods.numerics.arrays import Floats
from interlook.report.figures.canvas import BLUE, GREY, canvas, label_of, svg_of
from interlook.report.model import Figure
from interlook.report.numbers import level, weight

# All lengths are in inches, from the top left.
_WIDTH, _LINE, _ROW_GAP, _MARGIN, _LETTER = 6.7, 0.135, 0.62, 0.22, 0.066
_MOST_IN_A_ROW = 4
_BENDS = (0.0, 0.25, -0.25, 0.5, -0.5, 0.8, -0.8, 1.2, -1.2, 1.7, -1.7, 2.3, -2.3)
_TWO_WAY_BEND = 0.25
_LABEL_PLACES = (0.42, 0.34, 0.5, 0.26, 0.58, 0.2, 0.66, 0.14, 0.74, 0.08)
_GREEN, _PALE_GREEN, _PALE_BLUE = "#007a59", "#e2f4ee", "#e6f1f8"

Edge = tuple[str, str]


def graph_figure(
    caption: str,
    graph: AlphaGraph,
    titles: Mapping[str, str],
    alpha: float,
    rejected: Collection[str] = (),
    notes: Mapping[str, str] = {},
) -> Figure:
    """The protocol's `graph` of the total `alpha`, once the `rejected` have passed theirs on.

    Each hypothesis keeps its place whatever is rejected. Its note is a few words on its status.
    """
    now = graph.after_rejecting_all(rejected)
    states = {}
    for name in graph.weights:
        held = [] if name in rejected else [f"alpha = {level(alpha * now.weights[name])}"]
        note = notes.get(name, "Rejected" if name in rejected else "")
        states[name] = [*held, *note.splitlines()]
    sentences = [f"{titles[name]}: {'; '.join(lines)}." for name, lines in states.items()]
    sentences += [
        f"{titles[source]} passes {weight(part)} of its alpha to {titles[target]}."
        for (source, target), part in _edges(graph, now).items()
    ]
    if rule := _family_rule(graph):
        sentences.append(f"{rule}.")
    return Figure(caption, " ".join(sentences), partial(_plot, graph, now, titles, states))


@dataclass(frozen=True)
class _Box:
    x: float
    y: float
    width: float
    height: float

    @property
    def centre(self) -> Floats:
        return np.array([self.x, self.y])

    def distance(self, points: Floats) -> Floats:
        """How far each of the (n, 2) points is outside it; negative if inside."""
        beyond = np.abs(points - self.centre) - (self.width / 2, self.height / 2)
        return np.asarray(beyond.max(axis=1))


def _plot(
    graph: AlphaGraph,
    now: AlphaGraph,
    titles: Mapping[str, str],
    states: Mapping[str, Sequence[str]],
) -> str:
    rows = _rows(graph)
    is_a_ring = len(_edges(graph, graph)) > 2 * len(graph.weights)
    across = 4 if is_a_ring else max(map(len, rows))
    width = {1: 2.2, 2: 2.2, 3: 1.6}.get(across, 1.25)
    names = {k: label_of(titles[k], int(width / _LETTER) - 1, lines=6) for k in graph.weights}
    lines = 1 + max(name.count("\n") for name in names.values()) + max(map(len, states.values()))
    size = width, 0.14 + _LINE * lines
    boxes = _ring(list(graph.weights), size) if is_a_ring else _grid(graph, rows, size)
    arrows = [
        (_route(boxes, edge, is_two_way=edge[::-1] in _edges(graph, now)), weight(part))
        for edge, part in _edges(graph, now).items()
    ]
    frame = _frame([boxes[name] for name in graph.family]) if graph.family else None
    if frame and graph.successor and now.family:
        after = boxes[graph.successor]
        gate = _Box(after.x, frame.y, frame.width, frame.height)
        arrows.append((_curve(gate, after, 0), "once all are rejected"))
    framed = [*boxes.values(), frame] if frame else boxes.values()
    heights = [box.y + side * box.height / 2 for box in framed for side in (-1, 1)]
    heights += [y for curve, _ in arrows for y in curve[:, 1]]
    top, bottom = min(heights) - 0.1, max(heights) + 0.1
    with canvas(bottom - top) as axes:
        axes.figure.set_layout_engine("none")  # type: ignore[union-attr]
        axes.set(position=(0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(bottom, top))
        axes.set_axis_off()
        if frame:
            _draw_box(axes, frame, "none", GREY, "--")
            corner = frame.x, frame.y - frame.height / 2 + 0.07
            axes.text(*corner, _family_rule(graph), ha="center", va="top", fontsize=7.5)
        for name, box in boxes.items():
            _draw_node(axes, box, names[name], states[name], now.weights.get(name))
        _draw_arrows(axes, arrows, list(boxes.values()))
        return svg_of(axes)


def _edges(graph: AlphaGraph, now: AlphaGraph) -> dict[Edge, float]:
    """The arrows that are left `now`. Words take the place of those within a large family."""
    return {
        (source, target): part
        for source, targets in now.transitions.items()
        for target, part in targets.items()
        if source not in graph.family or len(graph.family) == 2
    }


def _family_rule(graph: AlphaGraph) -> str:
    if graph.is_joint:
        return "Co-primary: each is tested at the full alpha, and none is rejected unless all are"
    if graph.family:
        return "Holm's procedure: the others share a rejected one's alpha, in proportion to theirs"
    return ""


def _rows(graph: AlphaGraph) -> list[list[str]]:
    """Those that start with alpha come first, and each other below one that passes alpha to it."""
    left = dict(graph.weights)
    layers, layer = [], [name for name, share in left.items() if share]
    while layer:
        layers.append(layer)
        left = {name: share for name, share in left.items() if name not in layer}
        targets = [target for name in layer for target in graph.transitions[name]]
        layer = [k for k in dict.fromkeys(targets) if k in left] or list(left)[:1]
    start = 1 if graph.family else 0
    sequence = [name for layer in layers[start:] for name in layer]
    if sequence and len(sequence) == len(layers) - start:
        # A fixed sequence winds across the page, to save height.
        winding = [row[:: -1 if k % 2 else 1] for k, row in enumerate(_in_rows(sequence))]
        return [*_in_rows(layers[0]), *winding] if graph.family else winding
    return [row for layer in layers for row in _in_rows(layer)]


def _in_rows(names: list[str]) -> Iterator[list[str]]:
    count = -(-len(names) // _MOST_IN_A_ROW)
    length = -(-len(names) // count)
    return (names[start : start + length] for start in range(0, len(names), length))


def _grid(
    graph: AlphaGraph, rows: Sequence[Sequence[str]], size: tuple[float, float]
) -> dict[str, _Box]:
    boxes, y, across = {}, 0.0, max(map(len, rows))
    step = min((_WIDTH - 2 * _MARGIN - size[0]) / max(across - 1, 1), size[0] + 1.2)
    for row, below in zip(rows, [*rows[1:], ()], strict=True):
        for place, name in enumerate(row):
            boxes[name] = _Box(_WIDTH / 2 + (place - (len(row) - 1) / 2) * step, y, *size)
        y += size[1] + (0.15 if graph.family.issuperset(below) else _ROW_GAP)
    return boxes


def _ring(names: Sequence[str], size: tuple[float, float]) -> dict[str, _Box]:
    across, down = (_WIDTH - size[0]) / 2 - 0.05, 0.33 * len(names) * max(size[1], 0.9)
    angles = [2 * pi * (place - 0.5) / len(names) for place in range(len(names))]
    return {
        name: _Box(_WIDTH / 2 + across * sin(angle), -down * cos(angle), *size)
        for name, angle in zip(names, angles, strict=True)
    }


def _frame(family: Sequence[_Box]) -> _Box:
    top = min(box.y - box.height / 2 for box in family) - 0.28
    bottom = max(box.y + box.height / 2 for box in family) + 0.1
    return _Box(_WIDTH / 2, (top + bottom) / 2, _WIDTH - _MARGIN, bottom - top)


def _route(boxes: Mapping[str, _Box], edge: Edge, *, is_two_way: bool) -> Floats:
    """The straightest curve that keeps clear of the other boxes, and of the arrow back."""
    others = [box for name, box in boxes.items() if name not in edge]
    bends = [bend for bend in _BENDS if bend >= _TWO_WAY_BEND or not is_two_way]
    curves = [_curve(boxes[edge[0]], boxes[edge[1]], bend) for bend in bends]

    def clearance(curve: Floats) -> float:
        to_the_sides = _WIDTH / 2 - np.abs(curve[:, 0] - _WIDTH / 2).max()
        return float(min(0.09, to_the_sides, *(box.distance(curve).min() for box in others)))

    return max(curves, key=clearance)


def _curve(source: _Box, target: _Box, bend: float) -> Floats:
    """The (n, 2) points of a parabola from one box's edge to the other's."""
    chord, t = target.centre - source.centre, np.linspace(0, 1, 241)[:, None]
    aside = np.array([chord[1], -chord[0]]) / np.hypot(*chord)
    points = source.centre + t * chord + 2 * t * (1 - t) * bend * aside
    return np.asarray(points[(source.distance(points) > 0.01) & (target.distance(points) > 0.02)])


def _draw_arrows(axes: Axes, arrows: Sequence[tuple[Floats, str]], boxes: Sequence[_Box]) -> None:
    """Each label lies on its arrow, near the start, where it hides the least of anything else."""
    taken = list(boxes)
    for number, (curve, label) in enumerate(arrows):
        path = Path(np.vstack([curve[:-6:3], curve[-1:]]))
        axes.add_patch(
            FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=9, color=GREY, lw=0.8)
        )
        others = [other for k, (other, _) in enumerate(arrows) if k != number]
        places = [
            _Box(x, y, _LETTER * len(label), _LINE)
            for x, y in (curve[int(share * len(curve))] for share in _LABEL_PLACES)
        ]
        if np.abs(curve[-1] - curve[0]).max() < _LETTER * len(label) + 0.3 and _is_level(curve):
            x, y = curve.mean(axis=0)  # On so short an arrow it would hide the head.
            above = curve[-1, 0] > curve[0, 0]
            places = [_Box(x, y + (-0.11 if above else 0.11), _LETTER * len(label), _LINE)]
        place = max(places, key=partial(_room, taken, others))
        taken.append(place)
        backing = {"facecolor": "white", "linewidth": 0, "pad": 0.7}
        axes.text(place.x, place.y, label, ha="center", va="center", fontsize=7.5, bbox=backing)


def _is_level(curve: Floats) -> bool:
    return bool(np.ptp(curve[:, 1]) < _LINE)


def _room(boxes: Sequence[_Box], curves: Sequence[Floats], label: _Box) -> tuple[float, float]:
    """How clear a label is of the boxes and the other labels, and then of the other arrows."""
    grown = (_Box(b.x, b.y, b.width + label.width, b.height + label.height) for b in boxes)
    return (
        min(0.02, *(box.distance(label.centre[None]).item() for box in grown)),
        min([0.05, *(label.distance(curve).min() for curve in curves)]),
    )


def _draw_node(axes: Axes, box: _Box, name: str, state: Sequence[str], share: float | None) -> None:
    """One that has been rejected has no `share`."""
    fill, colour = (_PALE_BLUE, BLUE) if share else ("white", GREY)
    if share is None:
        fill, colour = _PALE_GREEN, _GREEN
    _draw_box(axes, box, fill, colour, "-")
    above, below = name.count("\n") + 1, len(state)
    split = box.y + _LINE * (above - below) / 2
    axes.text(box.x, split, name, ha="center", va="bottom", fontsize=7.5)
    words = "\n".join(state)
    axes.text(box.x, split + 0.025, words, ha="center", va="top", fontsize=7.5, color=colour)


def _draw_box(axes: Axes, box: _Box, fill: str, colour: str, line: str) -> None:
    corner = box.x - box.width / 2, box.y - box.height / 2
    style = "round,pad=0,rounding_size=0.06"
    axes.add_patch(
        FancyBboxPatch(corner, box.width, box.height, style, fc=fill, ec=colour, ls=line, lw=0.9)
    )
