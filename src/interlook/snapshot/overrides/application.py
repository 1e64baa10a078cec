"""What came of one override in one snapshot."""

from dataclasses import dataclass

from interlook.schemas.plan.overrides import Override
from interlook.schemas.stored.validation import OverrideStatus

# How a table's choices begin to say that it has lost rows.
SET_ASIDE = "Set aside by an override"


@dataclass(frozen=True)
class Application:
    """What came of the override with this `number` in the plan.

    `rows` are the file's rows that it changed or set aside. `cause` says why it did not, and
    quotes no value. `found` is what the file holds in place of the override's `was`.
    """

    number: int
    override: Override
    status: OverrideStatus
    rows: tuple[int, ...] = ()
    cause: str = ""
    found: str | None = None
