"""The lines of a draft."""

import json
from collections.abc import Mapping

from interlook.snapshot.drafting.guesses import Guess

_MOST_CANDIDATES = 8


def guess(key: str, value: object, example: object = "COLUMN") -> str:
    if value is None:
        return fill(key, example, "not recognised")
    return f"{key} = {toml(value)}  # GUESS"


def column(key: str, found: Guess) -> str:
    others = [x.name for x in found.candidates if x is not found.best][:_MOST_CANDIDATES]
    if found.best is None and others:
        return fill(key, others[0], f"the candidates are {toml(others)}")
    return guess(key, found.name) + f" (other candidates: {toml(others)})" * bool(others)


def fill(key: str, example: object, hint: str) -> str:
    return f"# {key} = {toml(example)}  # FILL IN: {hint}"


def toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{toml(key)} = {toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    # TOML reads JSON's strings and numbers, except for a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
