"""The manifest, the ledger's entries and the other stored records. None holds a result."""

from datetime import datetime
from typing import Literal

from interlook.schemas.stored.base import Stored

Meaning = Literal["authored", "reviewed", "approved"]


class Change(Stored):
    key: str
    was: str
    now: str


class Amendment(Stored):
    """A change of plan, in force from `look`."""

    look: int
    reason: str
    changes: list[Change]


class Correction(Stored):
    look: int
    revision: int
    reason: str


class Manifest(Stored):
    """`files` maps each path in the look's folder to its SHA-256."""

    format: Literal[1] = 1
    trial: str
    look: int
    revision: int
    cutoff: str
    signer: str
    meaning: Meaning = "authored"
    time: datetime
    previous: str | None
    files: dict[str, str]


class Statement(Stored):
    """What a countersignature says."""

    format: Literal[1] = 1
    trial: str
    look: int
    revision: int
    manifest_sha256: str
    signer: str
    meaning: Meaning
    time: datetime


class ArmKey(Stored):
    """Each arm's letter, by its label."""

    format: Literal[1] = 1
    letters: dict[str, str]


class Inputs(Stored):
    """The SHA-256 of a snapshot that the watcher took up without a look, and that of the plan."""

    snapshot: str
    plan: str


class Entry(Stored):
    """`previous` is the SHA-256 of the line before.

    `files` maps each path in the trial's folder that this entry adds or replaces to its SHA-256.
    """

    format: Literal[1] = 1
    sequence: int
    previous: str | None
    time: datetime
    trial: str
    event: Literal["look", "refused", "checked", "countersigned"]
    cutoff: str
    look: int | None = None
    revision: int = 1
    meaning: Meaning | None = None
    reason: str | None = None
    amendment: Amendment | None = None
    inputs: Inputs | None = None
    files: dict[str, str] = {}


class Environment(Stored):
    format: Literal[1] = 1
    interlook: str
    python: str
    platform: str
    image: str | None = None
    libraries: dict[str, str]
