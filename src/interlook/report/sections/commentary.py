"""The statistician's own note and figures. The note is text, whatever it looks like."""

import base64
import json
import re
import struct
from collections.abc import Mapping
from functools import partial

from interlook.report.model import Block, Figure, Paragraph, Section

NOTE, CAPTIONS, TITLE = "note.txt", "captions.json", "The statistician's note"

_NEW_PARAGRAPH = r"\n\s*\n|\n(?=\s*(?:[-*•]|\d+[.)])\s)"
_NARROWEST_PIXELS = 700


def commentary_sections(files: Mapping[str, bytes]) -> list[Section]:
    """A figure is a PNG file, named by its number and, unless it has a caption, its title."""
    parts = re.split(_NEW_PARAGRAPH, files.get(NOTE, b"").decode())
    blocks: list[Block] = [Paragraph(" ".join(part.split())) for part in parts if part.strip()]
    captions = json.loads(files.get(CAPTIONS, b"{}"))
    for name in sorted(files.keys() - {NOTE, CAPTIONS}):
        title = captions.get(name) or name.partition(" ")[2].removesuffix(".png")
        blocks.append(
            Figure(title, "A figure that the statistician added.", partial(_framed, files[name]))
        )
    whose = Paragraph("The statistician added what follows. Interlook has not checked it.")
    return [Section(TITLE, [whose, *blocks])] if blocks else []


def _framed(png: bytes) -> str:
    """As wide as the page, with margins beside a picture that is small or tall."""
    width, height = struct.unpack(">II", png[16:24])
    frame = max(width, height, _NARROWEST_PIXELS)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {frame} {height}">'
        f'<image x="{(frame - width) // 2}" width="{width}" height="{height}" '
        f'href="data:image/png;base64,{base64.b64encode(png).decode()}"/></svg>'
    )
