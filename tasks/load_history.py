"""Load a trial's history from its verified archive."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from interlook.archive import layout
from interlook.errors import ArchiveError, DataError, PlanError
from interlook.methods.analysis import Options
from interlook.methods.numerics.arrays import Floats
from interlook.methods.registry import METHODS, prepare_if_possible
from interlook.schemas.plan.loading import parse_plan
from interlook.schemas.stored.manifest import ArmKey, Entry, Manifest
from interlook.schemas.stored.meetings import Recommendation, Registration
from interlook.schemas.stored.record import LookRecord
from interlook.schemas.stored.results import Filed, filed_from
from interlook.schemas.stored.validation import Changes, Spellings, Validation
from interlook.snapshot.checks.changes import Seen
from interlook.snapshot.cut import cut
from interlook.snapshot.tables import Snapshot
from interlook.snapshot.values.parsing import labels
from interlook.tasks.last_seen import last_seen
from interlook.tasks.outcomes import parse_secondary
from interlook.tasks.read import read_snapshot
from interlook.trial.history import History, RegisteredPlan
from interlook.trial.protocol import PRIMARY, AnalysisSpec, Protocol, compile_protocol
from interlook.trial.results_json import record_of

if TYPE_CHECKING:
    from interlook.archive.verification import Audit


def load_history(
    folder: Path, manifests: Sequence[Manifest], entries: Sequence[Entry] = ()
) -> History:
    """The ledger's `entries` tell what was filed between the looks."""

    def filed(event: str) -> list[Path]:
        own = (entry.sequence for entry in entries if entry.event == event)
        return [folder / layout.closed_filing(event, sequence) for sequence in own]

    registered = list(map(_registered_plan, filed("registered")))
    answers = [
        Recommendation.model_validate_json((place / layout.RECOMMENDATION).read_bytes())
        for place in filed("recommendation")
    ]
    filings: list[LookRecord] = []
    history = History(filings, _Archived(folder, manifests, filings), registered, answers)
    for manifest in manifests:
        place = folder / layout.look_folder(manifest.look, manifest.revision)
        if (place / layout.RECORD).exists():
            filings.append(LookRecord.model_validate_json((place / layout.RECORD).read_bytes()))
            continue
        tests = History(filings, history.evidence).before(manifest.look).tests
        protocol = _protocol_at(place / layout.PLAN)
        results = read_results(folder, manifest.look, manifest.revision)
        filings.append(record_of(results, protocol, tests[-1] if tests else None))
    return history


def _registered_plan(place: Path) -> RegisteredPlan:
    registration = Registration.model_validate_json((place / layout.REGISTRATION).read_bytes())
    return RegisteredPlan(registration, _protocol_at(place / layout.PLAN), str(place / layout.PLAN))


def verified_archive(folder: Path, *, open_only: bool = False) -> "Audit":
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
        fix = f" {found.lost_entries}" if found.lost_entries else ""
        raise ArchiveError(f"{folder} cannot be read as a whole archive.{fix}\n{cause}")
    return found


def read_results(folder: Path, look: int, revision: int) -> Filed:
    return filed_from((folder / layout.look_folder(look, revision) / layout.RESULTS).read_bytes())


def influence_column(outcome: str, quantity: str) -> str:
    """The name under which a tested quantity's influence rows are filed."""
    of_outcome = "" if outcome == PRIMARY else f"secondary/{outcome.rstrip()}/"
    return f"{layout.TESTED}/{of_outcome}{quantity}"


@dataclass(frozen=True)
class _Archived:
    """The evidence in a trial's folder."""

    folder: Path
    manifests: Sequence[Manifest]
    filings: Sequence[LookRecord]
    _protocols: dict[Path, Protocol] = field(default_factory=dict)

    @property
    def place(self) -> str:
        return str(self.folder)

    def protocol(self, look: LookRecord) -> Protocol:
        if (path := self._path(look, layout.PLAN)) not in self._protocols:
            self._protocols[path] = _protocol_at(path)
        return self._protocols[path]

    def plan_path(self, look: LookRecord) -> str:
        return str(self._path(look, layout.PLAN))

    def snapshot(self, look: LookRecord) -> dict[str, bytes]:
        return read_snapshot(self.protocol(look).plan, self._path(look, layout.SNAPSHOT))

    def arm_key(self, look: LookRecord) -> dict[str, str]:
        path = self._path(look, layout.ARM_KEY)
        return ArmKey.model_validate_json(path.read_bytes()).letters if look.masking else {}

    def changes(self, look: LookRecord) -> Changes | None:
        content = self._path(look, layout.VALIDATION).read_bytes()
        return Validation.model_validate_json(content).since_last_look

    def spellings(self, look: LookRecord) -> dict[str, dict[str, dict[str, list[str]]]]:
        path = self._path(look, layout.SPELLINGS)
        return Spellings.model_validate_json(path.read_bytes()).outcomes if path.exists() else {}

    def filed_on(self, look: LookRecord) -> date:
        return max(filed.time for filed in self.manifests if filed.look == look.look).date()

    def commentary(self, look: LookRecord) -> dict[str, bytes]:
        paths = self._path(look, layout.COMMENTARY).glob("*")
        return {path.name: path.read_bytes() for path in paths}

    def environment(self, look: LookRecord) -> bytes:
        return self._path(look, layout.ENVIRONMENT).read_bytes()

    def influence(self, look: LookRecord, outcome: str) -> pd.DataFrame:
        analysis = look.outcomes[outcome].analysis
        assert analysis
        columns = ["id", *(influence_column(outcome, name) for name in analysis.test.quantities)]
        rows = pd.read_parquet(self._path(look, layout.INFLUENCE), columns=columns)
        # Release 0.2.0 filed a long numeric id with an exponent.
        rows = rows.assign(id=labels(rows["id"])).set_index("id")
        # Those outside the population have blank rows.
        return rows.dropna(how="all") if rows.notna().any(axis=None) else rows

    def outcomes(self, look: LookRecord, outcome: str) -> Floats:
        looks = History(self.filings, self).before(look.look + 1).looks
        if (seen := last_seen(looks, self, [outcome]).get(outcome)) is None:
            return np.empty(0)
        spec = self.protocol(looks[seen.look - 1]).analyses[outcome]
        try:
            return prepare_if_possible(
                spec.analysed_of(seen.cohort), spec.settings, Options()
            ).outcomes
        except (DataError, PlanError):  # The look left that outcome out, and so knew none of it.
            return np.empty(0)

    def values_of(self, look: LookRecord, outcome: str, column: str) -> set[str]:
        try:
            snapshot = self._snapshot_of(look, self.protocol(look).analyses[outcome])
        except (DataError, PlanError):  # The look left that outcome out, and so saw none of it.
            return set()
        tables = snapshot.tables.values()
        cells = (table.origins[column]["cell"] for table in tables if column in table.origins)
        written = {value for found in cells for value in labels(found.astype("str"))}
        behind = snapshot.plan.behind([column])
        codes = (v for table in tables for k, v in table.raw.value_labels.items() if k in behind)
        return written | {named[code] for named in codes for code in written & set(named)}

    def size_under(self, look: LookRecord, spec: AnalysisSpec) -> float | None:
        old, count = (
            self.protocol(look).analyses[spec.name],
            METHODS[spec.settings.method].size_under,
        )
        is_same_method = old.settings.method == spec.settings.method
        if count is None or not is_same_method or _calendar(old) == _calendar(spec):
            return None
        days, covariance, _ = _calendar(spec)
        cohort = old.analysed_of(self._seen(look, old).cohort)
        return count(cohort, spec.settings, np.array(days) if days else None, covariance)

    def _seen(self, look: LookRecord, spec: AnalysisSpec) -> Seen:
        snapshot = self._snapshot_of(look, spec)
        return Seen(snapshot, cut(snapshot), look.look)

    def _snapshot_of(self, look: LookRecord, spec: AnalysisSpec) -> Snapshot:
        """An outcome's tables as that look read them."""
        looks = History(self.filings, self).before(look.look + 1).looks
        seen = last_seen(looks, self, [spec.name])
        own = seen.get(spec.name)
        if own and own.look == look.look:
            return own.snapshot
        plan, earlier = self.protocol(look).plan, own.snapshot.spellings if own else None
        return parse_secondary(plan, spec, seen[PRIMARY].snapshot, earlier)

    def _path(self, look: LookRecord, name: str) -> Path:
        return self.folder / layout.look_folder(look.look, look.revision) / name


def _protocol_at(path: Path) -> Protocol:
    return compile_protocol(parse_plan(path.read_bytes(), str(path)))


def _calendar(spec: AnalysisSpec) -> tuple[list[float], str, float | None]:
    """The keys by which visits or members are counted as information."""
    visits, cluster_size = spec.outcome.visits, getattr(spec.settings, "cluster_size", None)
    return list(visits.planned.values()) if visits else [], spec.covariance, cluster_size
