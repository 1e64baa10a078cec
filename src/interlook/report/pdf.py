"""A report as a PDF. Typst gets the text as JSON data, so none of it can act as markup."""

import json
from dataclasses import asdict
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import typst
from matplotlib.ft2font import FT2Font

from interlook.report.model import Report

# matplotlib ships these fonts, so a report looks the same on every machine.
_FONTS = Path(matplotlib.get_data_path(), "fonts", "ttf")


def to_pdf(report: Report, time: datetime) -> bytes:
    pdf = typst.compile(
        Path(__file__).parent / "templates" / "report.typ",
        sys_inputs={"report": json.dumps(_drawable(asdict(report)))},
        font_paths=[_FONTS],
        ignore_system_fonts=True,
        timestamp=time,
    )
    assert isinstance(pdf, bytes)
    return pdf


def _drawable(value: Any) -> Any:
    """Spell out each character that the font lacks; as a blank box it would hide a difference."""
    match value:
        case dict():
            return {key: item if key == "svg" else _drawable(item) for key, item in value.items()}
        case list() | tuple():
            return [_drawable(item) for item in value]
        case str():
            return "".join(c if ord(c) in _characters() else f"[U+{ord(c):04X}]" for c in value)
    return value


@cache
def _characters() -> frozenset[int]:
    return frozenset(FT2Font(str(_FONTS / "DejaVuSans.ttf")).get_charmap())
