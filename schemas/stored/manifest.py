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

    @property
    def tables(self) -> list[str]:
        """The plan's tables in which something changed."""
        return list(dict.fromkeys(change.key.partition(".")[0] for change in self.changes))


class Manifest(Stored):
    """`files` maps paths in the look's folder to their SHA-256.

    Of the closed files it has only their own manifest. Format 1 had every one.
    """

    format: Literal[1, 2] = 2
    trial: str
    look: int
    revision: int
    cutoff: str
    review: bool = False
    signer: str
    meaning: Meaning = "authored"
    time: datetime
    previous: str | None
    files: dict[str, str]


class ClosedManifest(Stored):
    """The closed files' SHA-256. Its own is public, so the `salt` keeps that from being guessed."""

    format: Literal[2] = 2
    salt: str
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
    """By these the watcher knows a snapshot that it took up without a look, and the plan.

    Each is an HMAC whose key is in the entry's closed note; in format 1, a plain SHA-256.
    """

    snapshot: str
    plan: str


class Entry(Stored):
    """`previous` is the SHA-256 of the line before.

    `files` maps each path in the trial's folder that this entry adds or replaces to its SHA-256.
    Format 3 adds the events `registered`, which has no `cutoff`, and `recommendation`.
    """

    format: Literal[1, 2, 3] = 2
    sequence: int
    previous: str | None
    time: datetime
    trial: str
    event: Literal["look", "refused", "checked", "countersigned", "registered", "recommendation"]
    cutoff: str = ""
    look: int | None = None
    revision: int = 1
    review: bool = False
    meaning: Meaning | None = None
    reason: str | None = None
    amendment: Amendment | None = None
    inputs: Inputs | None = None
    files: dict[str, str] = {}


class Environment(Stored):
    """`libraries` are those that Interlook names, and `packages` all that are installed."""

    format: Literal[1] = 1
    interlook: str
    python: str
    platform: str
    image: str | None = None
    libraries: dict[str, str]
    packages: dict[str, str] = {}
