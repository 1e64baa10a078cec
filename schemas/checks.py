"""One demand on a table, in terms that Great Expectations and plain pandas can both test."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Check:
    """A test of `fields` of a table's frame, on the rows where the field `where` is filled.

    `columns` are the user's names for the fields. `cause` follows the faulty value in a message.
    """

    title: str
    test: Literal["exists", "filled", "unique", "known", "not-before", "within"]
    fields: tuple[str, ...]
    columns: tuple[str, ...]
    cause: str
    fix: str
    where: str | None = None
    allowed: tuple[str, ...] = ()
    ends: tuple[float, ...] = ()


# A check's result: the rows that fail it, which are none for a missing column; or None for a pass.
Failure = list[int] | None
