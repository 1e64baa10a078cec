"""What is filed between the looks: the registered plan, and the committee's recommendations."""

from datetime import datetime
from typing import Literal

from interlook.schemas.stored.base import Stored
from interlook.schemas.stored.manifest import Amendment

Verdict = Literal["continue", "modify", "stop"]


class Registration(Stored):
    """registration.json, beside the plan. One that replaces another has an `amendment`.

    A mask's letters follow from the random `mask_secret`, so the file is confidential.
    """

    format: Literal[1] = 1
    sequence: int
    time: datetime
    signer: str
    amendment: Amendment | None = None
    mask_secret: str


class Recommendation(Stored):
    """recommendation.json: the committee's answer to a `revision` of a `look`. Confidential.

    `sequence` is its line in the ledger. Of its words only those `to_sponsor` are in the letter.
    `attachments` has each attached file's SHA-256, by the name under which it is filed.
    The committee may choose the trial's `size`. The letter names only a `released_size`.
    """

    format: Literal[1] = 1
    sequence: int
    time: datetime
    signer: str
    look: int
    revision: int
    recommendation: Verdict
    reason: str | None = None
    to_sponsor: str | None = None
    drop: list[str] = []
    size: int | None = None
    released_size: int | None = None
    attachments: dict[str, str] = {}
