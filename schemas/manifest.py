"""manifest.json, the ledger's entries and environment.json. None holds a result."""

from datetime import datetime
from typing import Literal

from interlook.schemas.stored import Stored


class Manifest(Stored):
    """`files` maps each path in the look's folder to its SHA-256."""

    format: Literal[1] = 1
    trial: str
    look: int
    cutoff: str
    time: datetime
    previous: str | None
    files: dict[str, str]


class Entry(Stored):
    """`previous` is the SHA-256 of the line before.

    `files` maps each path in the trial's folder that this entry adds or replaces to its SHA-256.
    """

    format: Literal[1] = 1
    sequence: int
    previous: str | None
    time: datetime
    trial: str
    event: Literal["look", "refused"]
    cutoff: str
    look: int | None = None
    reason: str | None = None
    files: dict[str, str] = {}


class Environment(Stored):
    format: Literal[1] = 1
    interlook: str
    python: str
    platform: str
    libraries: dict[str, str]
