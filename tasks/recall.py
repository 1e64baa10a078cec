"""Read the earlier looks from a verified archive."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from interlook.archive import layout
from interlook.errors import ArchiveError, PlanError
from interlook.methods.contract import Options
from interlook.methods.numerics.arrays import Floats
from interlook.methods.table import METHODS, prepare_if_possible
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import parse_plan
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.manifest import ArmKey, Manifest
from interlook.schemas.stored.results import Filed, filed_from
from interlook.schemas.stored.validation import Changes, Validation
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.changes import Seen
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.values.parsing import labels
from interlook.tasks.read import read_snapshot
from interlook.trial.history import Evidence, History


def recall(folder: Path, manifests: Sequence[Manifest]) -> History:
    latest = {manifest.look: manifest for manifest in manifests}
    looks = [read_results(folder, manifest) for manifest in latest.values()]
    return History(looks, _Archived(folder, manifests, looks))


def verified_manifests(folder: Path, *, open_only: bool = False) -> list[Manifest]:
    """For a command that files nothing, and so neither locks nor mends the archive."""
    from interlook.archive.verification import (
        audit,
    )  # Slow to load, and `validate` seldom needs it.

    if not folder.parent.is_dir():
        raise PlanError(f"--archive {folder.parent}: not a folder. Give the one that looks use.")
    try:
        found = audit(folder, check_pdf_signatures=False, allow_open_only=open_only)
    except OSError as error:
        raise ArchiveError(
            f"{error.filename}: {error.strerror}. Run this as a user who may read it."
        ) from None
    if found.faults or (found.interrupted and not open_only):
        cause = (
            "\n".join(found.faults) or "A filing is under way, or was interrupted; run it again."
        )
        raise ArchiveError(f"{folder} cannot be read as a whole archive.\n{cause}")
    return found.manifests


def read_results(folder: Path, manifest: Manifest) -> Filed:
    path = folder / layout.look_folder(manifest.look, manifest.revision) / layout.RESULTS
    return filed_from(path.read_bytes())


def last_seen(looks: Sequence[Filed], evidence: Evidence) -> Seen | None:
    """Each filed snapshot is read in turn, because each spells its labels as the one before."""
    snapshot = None
    for look in looks:
        # Nothing is held against the earlier versions of these.
        plan = evidence.plan(look).model_copy(update={"measurements": (), "secondary": ()})
        tables = read_tables(plan, evidence.snapshot(look))
        snapshot = parse_snapshot(plan, tables, Cutoff.parse(look.cutoff), snapshot)
    return Seen(snapshot, cut(snapshot)) if snapshot else None


@dataclass(frozen=True)
class _Archived:
    folder: Path
    manifests: Sequence[Manifest]
    looks: Sequence[Filed]

    @property
    def place(self) -> str:
        return str(self.folder)

    def plan(self, look: Filed) -> Plan:
        return parse_plan(self._path(look, layout.PLAN).read_bytes(), self.plan_path(look))

    def plan_path(self, look: Filed) -> str:
        return str(self._path(look, layout.PLAN))

    def snapshot(self, look: Filed) -> dict[str, bytes]:
        return read_snapshot(self.plan(look), self._path(look, layout.SNAPSHOT))

    def arm_key(self, look: Filed) -> dict[str, str]:
        path = self._path(look, layout.ARM_KEY)
        return ArmKey.model_validate_json(path.read_bytes()).letters if look.masking else {}

    def changes(self, look: Filed) -> Changes | None:
        content = self._path(look, layout.VALIDATION).read_bytes()
        return Validation.model_validate_json(content).since_last_look

    def filed_on(self, look: Filed) -> date:
        return max(each.time for each in self.manifests if each.look == look.look).date()

    def own_words(self, look: Filed) -> dict[str, bytes]:
        return {
            path.name: path.read_bytes() for path in self._path(look, layout.OWN_WORDS).glob("*")
        }

    def environment(self, look: Filed) -> bytes:
        return self._path(look, layout.ENVIRONMENT).read_bytes()

    def influence(self, look: Filed, names: Sequence[str]) -> pd.DataFrame:
        columns = ["id", *(f"{layout.TESTED}/{name}" for name in names)]
        return pd.read_parquet(self._path(look, layout.INFLUENCE), columns=columns).set_index("id")

    def outcomes(self, look: Filed) -> Floats:
        return prepare_if_possible(
            self._seen(look).cohort, self.plan(look).analysis, Options()
        ).outcomes

    def values_of(self, look: Filed, column: str) -> set[str]:
        tables = self._seen(look).snapshot.tables.values()
        cells = (table.origins[column]["cell"] for table in tables if column in table.origins)
        written = {value for each in cells for value in labels(each.astype("str"))}
        behind = self.plan(look).behind([column])
        names = (x for table in tables for k, x in table.raw.value_labels.items() if k in behind)
        return written | {each[code] for each in names for code in written & set(each)}

    def size_under(self, look: Filed, plan: Plan) -> float | None:
        old, count = self.plan(look), METHODS[plan.analysis.method].size_under
        if count is None or _calendar(old) == _calendar(plan):
            return None
        days, covariance = _calendar(plan)
        return count(
            self._seen(look).cohort, old.analysis, np.array(days) if days else None, covariance
        )

    def _seen(self, look: Filed) -> Seen:
        seen = last_seen(self.looks[: look.look], self)
        assert seen
        return seen

    def _path(self, look: Filed, name: str) -> Path:
        return self.folder / layout.look_folder(look.look, look.revision) / name


def _calendar(plan: Plan) -> tuple[list[float], str]:
    return list(plan.visits.planned.values()) if plan.visits else [], plan.monitoring.covariance
