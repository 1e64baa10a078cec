"""The font of PDFs and figures. matplotlib ships it, so reports look the same on every machine."""

from functools import cache
from pathlib import Path

import matplotlib
from matplotlib.ft2font import FT2Font

FOLDER = Path(matplotlib.get_data_path(), "fonts", "ttf")


def drawable(text: str) -> str:
    """Spell out each character that the font lacks; as a blank box it would hide a difference."""
    return "".join(c if ord(c) in _characters() else f"[U+{ord(c):04X}]" for c in text)


@cache
def _characters() -> frozenset[int]:
    return frozenset(FT2Font(str(FOLDER / "DejaVuSans.ttf")).get_charmap())
