"""The names of the files in a trial's folder."""

from pathlib import Path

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
SNAPSHOT = "closed/snapshot/"

PENDING = ".pending-"


def look_folder(look: int) -> str:
    return f"look-{look:02d}"


def pending_folder(trial: Path, sequence: int) -> Path:
    """Where a ledger entry's files are written before they are moved into place."""
    return trial / f"{PENDING}{sequence}"
