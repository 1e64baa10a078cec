"""The style that all figures share, and their repeatable SVG."""

import io
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from interlook.report.render.fonts import drawable, families

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREY = "#0072b2", "#d55e00", "#6b7480"
SERIES = [(BLUE, "o"), (VERMILION, "s"), ("#009e73", "^"), ("#cc79a7", "D")]
SERIES += [("#000000", "v"), ("#e69f00", "P"), ("#56b4e9", "X"), (GREY, "*")]

_WIDTH_INCHES = 6.7
_STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 8,
    "legend.frameon": False,
    "svg.hashsalt": "interlook",
    "text.parse_math": False,
}


@contextmanager
def canvas(height_inches: float) -> Iterator[Axes]:
    """Draw and call `svg_of` inside this block. A user's own matplotlib settings do not apply."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE | {"font.family": families()})
        yield Figure((_WIDTH_INCHES, height_inches), layout="constrained").add_subplot()


@contextmanager
def panels(count: int, columns: int, row_inches: float) -> Iterator[list[Axes]]:
    """As `canvas`, for several plots in rows, with room for a legend."""
    rows = -(-count // columns)
    with canvas(0.5 + rows * row_inches) as whole:
        figure = whole.figure
        whole.remove()
        yield [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def label_of(text: str, width: int = 28, lines: int = 3) -> str:
    """A user's text, in a few lines that the font can draw."""
    wrapped = textwrap.wrap(drawable(text), width)
    return "\n".join(wrapped[:lines]) + ("…" if len(wrapped) > lines else "")


def svg_of(axes: Axes) -> str:
    figure, text = axes.get_figure(root=True), io.StringIO()
    assert figure is not None
    figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()
