"""The fonts of PDFs and figures. They come with Interlook, so reports look alike anywhere."""

from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from noto_cjk_sans_jp_regular import FONT_PATH

# DejaVu has Latin, Greek, Cyrillic, Arabic and Hebrew; Noto has Chinese, Japanese and Korean.
FILES = {
    "DejaVu Sans": Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"),
    "Noto Sans CJK JP": Path(str(FONT_PATH)),
}


@cache
def families() -> list[str]:
    """Their names, once matplotlib knows them."""
    for path in FILES.values():
        font_manager.fontManager.addfont(path)
    return list(FILES)


def drawable(text: str) -> str:
    """Spell out each character that the fonts lack; PDF/A allows no blank box for it."""
    if text.isascii() and text.isprintable():
        return text
    return "".join(c if c.isprintable() and _has(c) else f"[U+{ord(c):04X}]" for c in text)


def _has(character: str) -> bool:
    return any(ord(character) in _characters(path) for path in FILES.values())


@cache
def _characters(path: Path) -> frozenset[int]:
    return frozenset(FT2Font(str(path)).get_charmap())
