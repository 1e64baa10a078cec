"""Read the note and the figures that the statistician adds to a closed report."""

import io
import json
import re
from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageOps

from interlook.errors import DataError, PlanError
from interlook.report.sections.commentary import CAPTIONS, NOTE
from interlook.snapshot.formats.encodings import decode

_MOST_CHARACTERS, _MOST_FIGURES, _MOST_BYTES, _MOST_PIXELS = 20_000, 20, 20_000_000, 40_000_000
_LONGEST_SIDE = 2000


def read_commentary(note: Path | None, figures: Sequence[Path]) -> dict[str, bytes]:
    """By the names under which they are filed: the note as UTF-8, and each figure as PNG.

    A figure is filed under a name that every system allows. Its caption is the name that it came
    with, which is filed beside it if the two differ.
    """
    if len(figures) > _MOST_FIGURES:
        raise PlanError(f"--figure is given {len(figures)} times. Give at most {_MOST_FIGURES}.")
    files = {NOTE: _text(note).encode()} if note else {}
    captions = {}
    for number, path in enumerate(figures, start=1):
        title = " ".join(re.findall(r"[^\W_]+(?:[.,-][^\W_]+)*", path.stem))[:60].strip(" .")
        files[name := f"{number:02d} {title or 'Figure'}.png"] = _picture(path)
        # A name that is not UTF-8 arrives with characters that nothing could print.
        caption = path.stem.encode(errors="replace").decode().strip()
        if " " not in caption:  # Its underscores then stand for spaces.
            caption = caption.replace("_", " ").strip()
        if caption not in ("", title):
            captions[name] = caption
    if captions:
        files[CAPTIONS] = json.dumps(captions, ensure_ascii=False, indent=2).encode()
    return files


def file_of_an_option(flag: str, path: Path) -> bytes:
    try:
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            raise PlanError(
                f"{flag} {path}: not a file of at most {_MOST_BYTES // 10**6} MB. Give its path."
            )
        return path.read_bytes()
    except OSError as error:
        raise PlanError(
            f"{flag} {path}: {error.strerror}. Give a file that you can read."
        ) from None


def _text(path: Path) -> str:
    fix = f"Save it as plain text of 1 to {_MOST_CHARACTERS:,} characters."
    content = file_of_an_option("--note", path)
    try:
        text = "\n".join(decode(path.name, content, None)[0].splitlines()).strip()
    except DataError:
        text = ""
    if not 0 < len(text) <= _MOST_CHARACTERS or "\0" in text or text.startswith(("%PDF", "{\\rtf")):
        raise PlanError(f"--note {path}: empty, too long, or not plain text. {fix}")
    return text


def _picture(path: Path) -> bytes:
    """Drawn again, so that nothing but its pixels gets into the report."""
    content, saved = io.BytesIO(file_of_an_option("--figure", path)), io.BytesIO()
    try:
        with Image.open(content, formats=["PNG", "JPEG"]) as image:
            if image.width * image.height > _MOST_PIXELS:
                raise ValueError
            upright = ImageOps.exif_transpose(image)
            if upright.mode.startswith("I"):  # Converting 16 bits would clip them, not scale them.
                upright = upright.point(lambda level: level / 257)
            upright = upright.convert("RGBA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise PlanError(
            f"--figure {path}: not a whole PNG or JPEG picture of at most {_MOST_PIXELS // 10**6} "
            "million pixels. Save it as PNG."
        ) from None
    upright.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    page = Image.new("RGB", upright.size, "white")
    page.paste(upright, mask=upright)
    page.save(saved, "PNG")
    return saved.getvalue()
