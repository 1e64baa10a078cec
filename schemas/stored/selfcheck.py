"""selfcheck.json: what an installation computed, beside the reference figures."""

from datetime import datetime
from typing import Literal

from interlook.schemas.stored.base import Stored
from interlook.schemas.stored.manifest import Environment

Value = float | str | None


class Compared(Stored):
    """Without a `tolerance`, the two must be equal."""

    what: str
    reference: Value
    computed: Value
    tolerance: float | None
    agrees: bool


class Topic(Stored):
    """A `failure` kept some of its figures from being computed."""

    title: str
    source: str
    figures: list[Compared]
    failure: str | None = None

    @property
    def agrees(self) -> bool:
        return bool(self.figures) and not self.failure and all(x.agrees for x in self.figures)


class SelfCheck(Stored):
    format: Literal[1] = 1
    time: datetime
    signer: str
    agrees: bool
    environment: Environment
    topics: list[Topic]
