"""What is wrong with a plan's text as typed: a word processor's characters, or an endless key."""

import re
import unicodedata

# The TOML parser's memory grows with the square of a key's parts. No real key has a quarter of it.
MOST_KEY_PARTS = 50

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:[^"\\\n]|\\[^\n])*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*",
    re.DOTALL,
)
_QUOTES = "\"'"
# What word processors, PDF files and East Asian keyboards give for each plain character.
_LOOK_ALIKES = {
    '"': "\u201c\u201d\u201e\u201f\u00ab\u00bb\u2033",
    "'": "\u2018\u2019\u201a\u201b\u2032\u00b4",
    "-": "\u2010\u2011\u2012\u2013\u2014\u2212",
    "*": "\u00d7\u2217",
    "~": "\u223c\u02dc",
}


def line_of_an_endless_key(text: str) -> int | None:
    """The first line on which a dotted key has more than `MOST_KEY_PARTS` parts."""

    def as_a_word(found: re.Match[str]) -> str:
        return "x" + "\n" * found[0].count("\n")

    lines = _STRING_OR_COMMENT.sub(as_a_word, text).split("\n")
    for number, line in enumerate(lines, start=1):
        if any(key.count(".") >= MOST_KEY_PARTS for key in re.split("[=,]", line)):
            return number
    return None


def odd_character_at(text: str, line: int) -> str | None:
    """The cause and the fix, if a character that looks plain keeps this line from being TOML."""

    def blanked(found: re.Match[str]) -> str:
        is_unclosed = found[0][0] in _QUOTES and not found[0][1:].endswith(found[0][0])
        # A straight quote may have been closed by a curly one.
        return found[0] if is_unclosed else re.sub(r"[^\n]", "x", found[0])

    lines = _STRING_OR_COMMENT.sub(blanked, text).split("\n")
    return odd_character(lines[min(line, len(lines)) - 1])


def odd_character(text: str) -> str | None:
    """Words for the first character that only looks like a plain one, and what to do about it."""
    for character in dict.fromkeys(text):
        if not character.isascii() and (fix := _fix(character)):
            name = unicodedata.name(character, "control character").lower()
            if "quotation mark" in name:
                name = f"curly quote {character}"
            return f"the {name} (U+{ord(character):04X}), as pasted text often has. {fix}"
    return None


def _fix(character: str) -> str | None:
    category, plain = unicodedata.category(character), unicodedata.normalize("NFKC", character)
    if category in ("Cf", "Cc"):
        return "It is invisible: type the line again."
    if category.startswith("Z"):
        return "Type an ordinary space in its place."
    for usual, alike in _LOOK_ALIKES.items():
        if character in alike:
            return f"Type a plain {usual} in its place."
    is_wide = unicodedata.east_asian_width(character) == "F" and plain.isascii()
    return f"Type a plain {plain} in its place." if is_wide else None
