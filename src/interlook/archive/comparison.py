"""Compare a look computed now with its archived results."""

from collections.abc import Iterator
from math import isclose
from typing import Any

from interlook.archive.environment import environment
from interlook.schemas.stored.dependence import KeyPath
from interlook.schemas.stored.manifest import Environment

# Another processor rounds differently, and root finders stop at slightly different places.
TOLERANCE = 1e-6
# Wording may improve between releases; the second fit's own rounding error is not a result.
_NOT_RESULTS = {"warnings", "boundary_note", "omitted", "words", "label", "largest_difference"}
# These say which release computed the look.
_OF_THE_RELEASE = {"methods_version", "errata"}


def number_differences(archived: dict[str, Any], now: dict[str, Any]) -> dict[KeyPath, str]:
    """Describe each figure that differs. Keys that a later release has added are no difference."""
    figures = {key: value for key, value in archived.items() if key not in _OF_THE_RELEASE}
    return {path: f"{'/'.join(path)} {change}" for path, change in _differences(figures, now, ())}


def version_differences(stored: bytes) -> list[str]:
    """Older releases listed only the libraries that they named."""
    old = Environment.model_validate_json(stored)
    then, now = (_versions(each, every=bool(old.packages)) for each in (old, environment()))
    return [
        f"{name} was {then.get(name, 'absent')} and is now {now.get(name, 'absent')}"
        for name in then | now
        if then.get(name) != now.get(name)
    ]


def _versions(software: Environment, *, every: bool) -> dict[str, str]:
    own = software.model_dump(exclude={"format", "libraries", "packages"}, exclude_none=True)
    return own | (software.packages if every else {}) | software.libraries


def _differences(old: Any, new: Any, path: KeyPath) -> Iterator[tuple[KeyPath, str]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in (key for key in old if key not in _NOT_RESULTS):
            yield from _differences(old[key], new.get(key), (*path, key))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(pair[0], pair[1], (*path, str(position)))
    elif isinstance(old, float) and isinstance(new, float):
        if not isclose(old, new, rel_tol=TOLERANCE, abs_tol=1e-12):
            yield path, f"was {old:.10g} and is now {new:.10g}"
    elif old != new:
        yield path, f"was {old!r} and is now {new!r}"
