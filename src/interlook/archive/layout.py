"""The names of the files in a trial's folder."""

import unicodedata
from pathlib import Path

from interlook.schemas.stored.manifest import Entry

LEDGER = "ledger.jsonl"
INDEX = "index.html"

MANIFEST = "manifest.json"
MANIFEST_SIGNATURE = "manifest.p7s"
OPEN, CLOSED = "open/", "closed/"
CLOSED_MANIFEST = "closed/manifest.json"
PLAN = "closed/plan.toml"
RECORD = "closed/look.json"
RESULTS = "closed/results.json"
STATE = "closed/state.json"
VALIDATION = "closed/validation.json"
ENVIRONMENT = "closed/environment.json"
INFLUENCE = "closed/influence.parquet"
SPELLINGS = "closed/spellings.json"
ARM_KEY = "closed/arm-key.json"
SNAPSHOT = "closed/snapshot/"
COMMENTARY = "closed/statistician/"
OVERVIEW = "closed/overview.html"
REGISTRATION = "closed/registration.json"
RECOMMENDATION = "closed/recommendation.json"
LETTER = "closed/letter"
ATTACHMENTS = "closed/attachments/"
# The influence rows of the tested quantities are filed as if this were an estimator.
TESTED = "test"

PENDING = ".pending-"


def look_folder(look: int, revision: int = 1) -> str:
    return f"look-{look:02d}" + (f"-r{revision}" if revision > 1 else "")


def folder_of(entry: Entry) -> str:
    """The folder of the look that an entry files or countersigns."""
    return look_folder(entry.look or 0, entry.revision)


def closed_filing(event: str, sequence: int) -> str:
    """The folder of a registration or a recommendation, all of whose files are closed."""
    return f"{'registration' if event == 'registered' else event}-{sequence:02d}"


def note_file(event: str, sequence: int) -> str:
    """Why no look was taken at the snapshot of this ledger entry."""
    return f"{'refusal' if event == 'refused' else 'check'}-{sequence:02d}/{CLOSED}reason.txt"


def is_litter(name: str) -> bool:
    """What a file manager leaves in any folder that somebody opens."""
    return name.rpartition("/")[2].lower() in (".ds_store", "thumbs.db", "desktop.ini")


def composed(name: str) -> str:
    """A copy through macOS may spell é as e and an accent."""
    return unicodedata.normalize("NFC", name)


def trial_folder(root: Path, trial: str) -> Path:
    alike = (path for path in sorted(root.glob("*")) if composed(path.name) == composed(trial))
    return root / trial if (root / trial).exists() else next(alike, root / trial)


def trials_in(folder: Path) -> list[Path]:
    """The trials' folders, if this is an archive of trials and not itself a trial's."""
    if (folder / LEDGER).exists():
        return []
    signs = (f"*/{LEDGER}", f"*/{INDEX}", f"*/look-*/{MANIFEST}")
    found = {folder / path.relative_to(folder).parts[0] for x in signs for path in folder.glob(x)}
    return sorted(path for path in found if not path.name.startswith(PENDING))


def is_closed(name: str) -> bool:
    """For a path in the trial's folder."""
    return name.partition("/")[2].startswith(CLOSED)


def pending_folder(trial: Path, sequence: int) -> Path:
    """Where a ledger entry's files are written before they are moved into place."""
    return trial / f"{PENDING}{sequence}"
