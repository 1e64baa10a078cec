"""Parse, check and cut the snapshot. Nothing here compares the arms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from interlook.archive.comparison import version_differences
from interlook.errors import without_more_data
from interlook.findings import Finding, about, texts
from interlook.methods.cohort import Cohort
from interlook.methods.safety.masking import ArmNames
from interlook.methods.safety.records import Safety
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.stored.validation import Changes, TableSummary, Validation
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.changes import Seen, changes_since
from interlook.snapshot.checks.contradictions import require_credible_outcomes
from interlook.snapshot.checks.data_findings import data_findings
from interlook.snapshot.checks.engines import run_with_great_expectations
from interlook.snapshot.checks.faults import Engine, check_snapshot
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.mask import Mask, masked
from interlook.snapshot.names import matches
from interlook.snapshot.overrides.account import (
    listed_overrides,
    override_findings,
    pointing_to_overrides,
    require_fitting,
)
from interlook.snapshot.safety.cut import safety_of
from interlook.snapshot.stored_as_text import stored_as_text
from interlook.snapshot.tables import Snapshot, summaries
from interlook.tasks.last_seen import last_seen, with_safety_rows
from interlook.tasks.left_out import exclusions
from interlook.tasks.outcomes import SecondaryData, prepare_secondary, read_secondary
from interlook.tasks.removed import removed_participants
from interlook.trial.amendments import is_same_outcome
from interlook.trial.analysis import OutcomeData, Unavailable, unless_unavailable
from interlook.trial.continuity import (
    acknowledgement,
    change_findings,
    removal_findings,
    secondary_change_findings,
)
from interlook.trial.exclusions import Exclusions
from interlook.trial.margin_admission import require_possible_new_margins
from interlook.trial.pending import PendingLook
from interlook.trial.populations import require_members
from interlook.trial.protocol import PRIMARY
from interlook.trial.reference_arm import MaskedArms, from_todays_reference

_MOST_VERSIONS = 10


@dataclass(frozen=True)
class Validated:
    """A checked snapshot: each outcome's data by name, the primary first, and all `findings`.

    `baseline` names the participants' covariates known at entry, and `poolable` those of them that
    the open report may show. `acknowledged` is the reason given for changes of data, and
    `spellings` are each outcome's labels. `exclusions` count any randomised who are left out.
    """

    outcomes: Mapping[str, OutcomeData | Unavailable]
    findings: list[Finding]
    record: Validation
    baseline: list[str]
    poolable: list[str]
    safety: Safety | None
    mask: Mask | None
    acknowledged: str | None
    spellings: dict[str, dict[str, dict[str, list[str]]]]
    exclusions: Exclusions | None

    @property
    def primary(self) -> OutcomeData:
        primary = next(iter(self.outcomes.values()))
        assert isinstance(primary, OutcomeData)
        return primary

    @property
    def cohort(self) -> Cohort:
        return self.primary.everyone

    @property
    def is_masked(self) -> bool:
        """Whether the mask also hides which arm is the control."""
        return self.mask is not None and self.mask.kind == "full"

    @property
    def masked_arms(self) -> MaskedArms | None:
        return _masked_arms(self.mask, self.cohort) if self.mask else None

    def restated(self, look: PendingLook) -> PendingLook:
        """The look, with the earlier ones seen from the reference arm that these data have."""
        return from_todays_reference(look, self.masked_arms) if self.masked_arms else look


def validate(
    files: Mapping[str, bytes], look: PendingLook, engine: Engine | None = None
) -> Validated:
    """By default Great Expectations runs the checks, as it does for every look that is filed."""
    snapshot, then = parse_after_earlier_looks(files, look)
    return examine(snapshot, look, then, engine or run_with_great_expectations)


def parse_after_earlier_looks(
    files: Mapping[str, bytes], look: PendingLook
) -> tuple[Snapshot, Mapping[str, Seen]]:
    """The snapshot with its labels spelt as before, and what was last seen of each outcome."""
    plan = look.protocol.plan
    then = last_seen(look.earlier.looks, look.earlier.evidence, look.protocol.analyses)
    if then:
        last = look.earlier.looks[-1]
        then[PRIMARY] = with_safety_rows(then[PRIMARY], last, look.earlier.evidence)
    earlier = then[PRIMARY].snapshot.spellings if then else None
    return parse_snapshot(plan, read_tables(plan, files), look.cutoff, earlier), then


def examine(
    snapshot: Snapshot,
    look: PendingLook,
    then: Mapping[str, Seen] | None,
    engine: Engine,
    *,
    only_list_changes: bool = False,
) -> Validated:
    """Check and cut a parsed snapshot, and ready each outcome's data.

    `then` is what was last seen of each outcome, if this snapshot is to be held against that. With
    `only_list_changes` the differences are recorded, but neither refused nor warned of.
    """
    if look.is_attended:
        plans = (look.history.evidence.protocol(last).plan for last in look.history.looks[-1:])
        require_fitting(snapshot.overrides, [known for old in plans for known in old.override])
    with pointing_to_overrides(snapshot.overrides):
        return _examine(snapshot, look, then, engine, only_list_changes=only_list_changes)


def _examine(
    snapshot: Snapshot,
    look: PendingLook,
    then: Mapping[str, Seen] | None,
    engine: Engine,
    *,
    only_list_changes: bool,
) -> Validated:
    protocol, plan, then = look.protocol, look.protocol.plan, then or {}
    if not snapshot.is_dummy:  # A preview has no filings, and checks the margins itself.
        require_possible_new_margins(look)
    checks, unmasked = check_snapshot(snapshot, engine), cut(snapshot)
    require_credible_outcomes(snapshot, unmasked)
    seen = _read_outcomes(look, Seen(snapshot, unmasked, look.look), then)
    for name, own in seen.items():
        if isinstance(own, Seen):
            require_members(look, protocol.analyses[name], own.cohort)
    changes = _changes(look, then, seen) if then else None
    judged = None if only_list_changes else changes
    reason = acknowledgement(judged, look, unmasked)

    columns = snapshot.tables["subjects"].columns.values()
    covariates = [column.name for column in columns if column.is_covariate and not column.dated_by]
    cohort, mask, safety = unmasked, None, safety_of(plan, snapshot, unmasked, then.get(PRIMARY))
    if plan.report.mask_arms:
        shown = [*covariates, *plan.report.subgroups]
        cohort, mask = masked(protocol, cohort, look.arm_key, shown, look.mask_secret)
        safety = safety and safety.renamed(mask.letters, cohort.arms)
        look = from_todays_reference(look, _masked_arms(mask, cohort))
    primary_spec, *secondary_specs = protocol.analyses.values()
    with without_more_data(look.wants_no_more_data):
        can_wait = bool(look.review or plan.due.reviews)
        primary = look.prepare(primary_spec, cohort, stored_as_text(snapshot), can_wait=can_wait)

    names = ArmNames(unmasked.arms if mask else ())
    letters = mask.letters if mask else {}
    removed = list(removed_participants(look, cohort, judged, reason, letters)) if then else []
    findings = [*change_findings(judged, reason, cohort), *removal_findings(removed, look.look)]
    findings += data_findings(snapshot, cohort)
    cutoffs = [Cutoff.parse(earlier.cutoff) for earlier in look.earlier.looks]
    findings = [*override_findings(plan, snapshot, cutoffs), *findings]
    findings += _changed_software(look) if judged else []
    findings += about(primary_spec.name, primary.findings)
    findings += safety.findings if safety else []
    others: dict[str, SecondaryData | Unavailable] = {}
    for spec in secondary_specs:
        if isinstance(own := seen[spec.name], Unavailable):
            others[spec.name] = own
        else:
            ready = partial(prepare_secondary, spec, look, own, mask, findings)
            others[spec.name] = unless_unavailable(protocol, spec, ready)
    findings += [other.finding for other in others.values() if isinstance(other, Unavailable)]
    findings += _over_enrolment(look, cohort)

    read = [other for other in others.values() if isinstance(other, SecondaryData)]
    tables = summaries(snapshot, cohort, safety.rows_used if safety else {})
    record = Validation(
        tables=_merged(plan, [*tables, *(table for other in read for table in other.tables)]),
        checks=checks,
        warnings=texts(findings),
        remarks=texts(finding for finding in findings if finding.severity == "remark"),
        since_last_look=changes and _without(names, changes),
        removed=removed,
        labels={name: names.hidden(text) for name, text in _labels(plan, snapshot, read).items()},
        overrides=listed_overrides(plan, snapshot),
    )
    corrected = snapshot.corrected.union(safety.corrected if safety else ())
    outcomes = {
        primary_spec.name: replace(primary, corrected=corrected),
        **{name: o if isinstance(o, Unavailable) else o.data for name, o in others.items()},
    }
    if judged:
        findings += [found for name in others for found in secondary_change_findings(judged, name)]
    findings += [finding for other in read for finding in other.findings]
    poolable = _poolable(plan, unmasked, covariates)
    spelt = {name: own.snapshot.spellings for name, own in seen.items() if isinstance(own, Seen)}
    left_out = exclusions(snapshot, unmasked, letters)
    return Validated(
        outcomes, findings, record, covariates, poolable, safety, mask, reason, spelt, left_out
    )


def _read_outcomes(
    look: PendingLook, primary: Seen, then: Mapping[str, Seen]
) -> dict[str, Seen | Unavailable]:
    protocol, seen = look.protocol, dict[str, Seen | Unavailable]({PRIMARY: primary})
    for name, spec in protocol.analyses.items():
        if name != PRIMARY:
            read = partial(read_secondary, spec, protocol.plan, primary, then.get(name))
            seen[name] = unless_unavailable(protocol, spec, read)
    return seen


def _changes(
    look: PendingLook, then: Mapping[str, Seen], now: Mapping[str, Seen | Unavailable]
) -> Changes:
    """An outcome that an amendment has defined anew has nothing to be compared with."""
    readable = {name: own for name, own in now.items() if isinstance(own, Seen)}
    comparable = {
        name: old
        for name, old in then.items()
        if name == PRIMARY
        or is_same_outcome(old.snapshot.plan, look.protocol.analyses[name].outcome)
    }
    return changes_since(comparable, readable, now)


def _without(names: ArmNames, changes: Changes) -> Changes:
    tables = [
        table.model_copy(
            update={
                "title": names.hidden(table.title),
                "serious": [
                    x.model_copy(update={"what": names.hidden(x.what)}) for x in table.serious
                ],
            }
        )
        for table in changes.tables
    ]
    return changes.model_copy(update={"tables": tables})


def _masked_arms(mask: Mask, cohort: Cohort) -> MaskedArms:
    return MaskedArms(mask.order, mask.control, str(cohort.arm_column))


def _over_enrolment(look: PendingLook, cohort: Cohort) -> list[Finding]:
    planned = max(look.protocol.plan.trial.max_subjects, look.protocol.information.trial_size)
    if len(cohort) <= planned:
        return []
    text = (
        f"{len(cohort)} {cohort.unit}s are enrolled, more than the planned "
        f"{planned}. All of them are analysed."
    )
    return [Finding("over-enrolment", text)]


def _merged(plan: Plan, tables: list[TableSummary]) -> list[TableSummary]:
    """A table that several outcomes share is listed once, with all their columns."""
    merged: dict[str, TableSummary] = {}
    for table in tables:
        alike = (name for name in merged if plan.files[name] == plan.files[table.table])
        name = next(alike, table.table)
        first = merged.get(name, table)
        more = {
            column: kind for column, kind in table.read_as.items() if column not in first.read_as
        }
        merged[name] = first.model_copy(update={"read_as": first.read_as | more})
    return list(merged.values())


def _changed_software(look: PendingLook) -> list[Finding]:
    last = look.earlier.looks[-1]
    changes = version_differences(look.earlier.evidence.environment(last))
    if len(changes) > _MOST_VERSIONS:
        changes[_MOST_VERSIONS:] = [
            f"and {len(changes) - _MOST_VERSIONS} more, as environment.json shows"
        ]
    text = (
        f"The software differs from that of look {last.look}: {'; '.join(changes)}. "
        "`interlook reproduce` shows whether that changes its figures."
    )
    return [Finding("software-changed", text, "remark")] if changes else []


def _poolable(plan: Plan, cohort: Cohort, covariates: list[str]) -> list[str]:
    """Those that neither follow from an arm or an outcome, nor hold the arms' names."""
    closed = {c.name for c in plan.columns if c.is_outcome or c.is_conduct or c.kind == "time"}
    closed.add(str(plan.analysis.grouping(plan.subjects)))
    closed -= {plan.subjects.entry, plan.conduct.site if plan.conduct else None}
    frame, arms = cohort.subjects.frame, set(cohort.arms)
    return [
        name
        for name in covariates
        if not (closed & plan.behind([name]) or arms & set(frame[name].unique()))
    ]


def _labels(plan: Plan, snapshot: Snapshot, others: list[SecondaryData]) -> dict[str, str]:
    """The plan's own, in any letter case, and else the files'."""
    outcomes = plan, *(other.data.spec.outcome for other in others)
    names = {name for o in outcomes for source in o.sources for name in o.names_in(source)}
    own = {
        name: plan.labels[alike[0]]
        for name in sorted(names)
        if (alike := matches(name, plan.labels))
    }
    return {k: v for other in others for k, v in other.labels.items()} | {**snapshot.labels, **own}
