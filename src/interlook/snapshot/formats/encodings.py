"""The encoding of a text file."""

import codecs
import re

from interlook.errors import DataError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western text has an accent here and there. A run is another script, and a pair like this UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")


def decode(name: str, content: bytes, stated: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    marked = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or stated or _unmarked(content)
    try:
        text = content.decode(encoding)
        if "\0" not in text:
            # Old Windows programs end a file with Ctrl-Z.
            return text.lstrip("\ufeff").rstrip("\x1a"), encoding
        before = text[: text.index("\0")]
        if "\n" in before:  # In another encoding, the header would have them too.
            raise DataError(
                f"{name}, row {before.count(chr(10)) + 1}: the text holds a NUL character, as "
                "padding or a damaged file does. Export the table again without them."
            )
    except UnicodeError as error:
        before = content[: getattr(error, "start", 0)].decode(encoding, "replace")
    raise DataError(
        f"{name}, row {before.count(chr(10)) + 1}: the text is not {encoding.upper()}. Save it as "
        "UTF-8, or give the table its encoding in the plan, as in encoding = 'windows-1251'."
    )


def _unmarked(content: bytes) -> str:
    start = content[:200]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "utf-8" if _NOT_WESTERN.search(content) else "windows-1252"
    return "utf-8"
