"""The names of the files in a trial's folder."""

from pathlib import Path

from interlook.schemas.stored.manifest import Entry

LEDGER = "ledger.jsonl"
INDEX = "index.html"

MANIFEST = "manifest.json"
MANIFEST_SIGNATURE = "manifest.p7s"
CLOSED = "closed/"
PLAN = "closed/plan.toml"
RESULTS = "closed/results.json"
VALIDATION = "closed/validation.json"
ENVIRONMENT = "closed/environment.json"
INFLUENCE = "closed/influence.parquet"
ARM_KEY = "closed/arm-key.json"
SNAPSHOT = "closed/snapshot/"

PENDING = ".pending-"


def look_folder(look: int, revision: int = 1) -> str:
    return f"look-{look:02d}" + (f"-r{revision}" if revision > 1 else "")


def folder_of(entry: Entry) -> str:
    """The folder of the look that an entry files or countersigns."""
    return look_folder(entry.look or 0, entry.revision)


def refusal_file(sequence: int) -> str:
    """Why the watcher refused the snapshot of this ledger entry."""
    return f"refusal-{sequence:02d}/{CLOSED}reason.txt"


def is_closed(name: str) -> bool:
    """For a path in the trial's folder."""
    return name.partition("/")[2].startswith(CLOSED)


def pending_folder(trial: Path, sequence: int) -> Path:
    """Where a ledger entry's files are written before they are moved into place."""
    return trial / f"{PENDING}{sequence}"
