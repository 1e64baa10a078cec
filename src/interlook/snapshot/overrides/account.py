"""What a look says of its overrides: their list, their findings, and its refusals' advice."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

from interlook.errors import DataError, TooFewData, name_ids, names_records
from interlook.findings import Finding
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.overrides import Override
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.stored.validation import ListedOverride
from interlook.snapshot.names import distinct_ids, folded
from interlook.snapshot.overrides.application import Application
from interlook.snapshot.tables import Snapshot

_WITHHELD = "withheld"
POINTER = (
    "If a record is wrong and the snapshot cannot be mended in time, add an [[override]] to the "
    "plan with its file, id and reason, and either column, was and now, or "
    'rows = "duplicates". docs/wrong-records.md has more.'
)
_UNFITTING = ("no-match", "changed", "ambiguous")


@contextmanager
def pointing_to_overrides(applications: Sequence[Application] = ()) -> Iterator[None]:
    """Add the way out to a refusal of single records, and say what the overrides so far did."""
    try:
        yield
    except TooFewData:
        raise
    except DataError as refusal:
        if not names_records(refusal) or POINTER in str(refusal):
            raise
        lines = [_not_applied(entry) for entry in applications if entry.status != "applied"]
        if any(entry.rows for entry in applications):
            lines.append("The values above are those that the plan's overrides leave.")
        raise DataError("\n  ".join([str(refusal), *lines, POINTER])) from None


def require_fitting(applications: Iterable[Application], earlier: Collection[Override]) -> None:
    """Refuse a new override that does not fit, as a slip, and any that could mean several rows.

    One of the `earlier` look's that no longer fits has been overtaken by the sponsor's changes.
    """
    if faults := [
        _not_applied(entry)
        for entry in applications
        if entry.status == "ambiguous"
        or (entry.status in _UNFITTING and entry.override not in earlier)
    ]:
        fix = "  Fix: Correct the override or, if the sponsor has mended the record, remove it."
        raise DataError("\n".join([*faults, fix]))


def override_findings(
    plan: Plan, snapshot: Snapshot, earlier_cutoffs: Collection[Cutoff]
) -> list[Finding]:
    """The warnings first. None quotes a value or a reason, either of which may name an arm."""
    applied, findings = [entry for entry in snapshot.overrides if entry.rows], []
    if weighty := [
        entry for entry in applied if _changes_allocation(plan, snapshot, entry.override)
    ]:
        text = (
            "The statistician has overridden the arm, treatment, id or inclusion in the trial for "
            f"{name_ids(_ids(weighty))}. Check that everyone is still analysed as randomised."
        )
        findings.append(Finding("allocation-overridden", text, participants=_ids(weighty)))
    for entry in (entry for entry in snapshot.overrides if not entry.rows):
        text, ids, cutoff = _not_applied(entry), _ids([entry]), entry.override.cutoff
        if entry.status == "mended":
            text += " It can be removed from the plan."
            findings.append(Finding("override-not-needed", text, "remark", participants=ids))
        elif entry.status in _UNFITTING or Cutoff.parse(cutoff or 0) not in earlier_cutoffs:
            text += " The record counts as the snapshot has it."
            findings.append(Finding("override-not-applied", text, participants=ids))
    if applied:
        text = (
            f"Overrides that replace or set aside records of the snapshot: {len(applied)}, for "
            f"{name_ids(_ids(applied))}."
        )
        findings.append(Finding("overrides-applied", text, "remark", participants=_ids(applied)))
    return findings


def listed_overrides(plan: Plan, snapshot: Snapshot) -> list[ListedOverride]:
    """For the closed report. Under a mask, and in a preview, nothing in them names an arm."""
    hides_arms = plan.report.mask_arms or snapshot.is_dummy
    listed = [_listed(application) for application in snapshot.overrides]
    if not (listed and hides_arms):
        return listed
    arms = _names_of_arms(plan, snapshot)
    return [_without_arms(plan, arms, override) for override in listed]


def _listed(application: Application) -> ListedOverride:
    keys = {"file", "id", "where", "column", "was", "now", "reason"}
    return ListedOverride(
        **application.override.model_dump(include=keys),
        number=application.number,
        of_duplicates=application.override.rows == "duplicates",
        status=application.status,
        rows=list(application.rows),
        cause=application.cause,
        found=application.found,
    )


def _without_arms(plan: Plan, arms: Collection[str], listed: ListedOverride) -> ListedOverride:
    # A column that the plan does not use could be anything, such as the arm's code.
    plans = plan, *plan.secondary_outcomes.values()
    used = {folded(name) for own in plans for table in own.sources for name in own.names_in(table)}
    for visits in filter(None, (own.visits for own in plans)):
        used |= {folded(name) for wide in visits.wide_columns.values() for name in wide.values()}
    harmless = used - _columns_of_arms(plan)
    where = {
        name: value if folded(name) in harmless and not _mentions(value, arms) else _WITHHELD
        for name, value in listed.where.items()
    }
    update: dict[str, object] = {"where": where}
    may_be_an_arm = listed.column and folded(listed.column) not in harmless
    for key in ("was", "now", "found", "reason"):
        text = getattr(listed, key)
        if text is not None and (may_be_an_arm or _mentions(text, arms)):
            update[key] = _WITHHELD
    return listed.model_copy(update=update)


def _columns_of_arms(plan: Plan) -> set[str]:
    """Those that give an arm or a SMART's treatment, and all that these are made from."""
    keys = (".arm", ".treatment", ".treated_arm")
    names = plan.behind(column.name for column in plan.columns if column.key.endswith(keys))
    return set(map(folded, names))


def _names_of_arms(plan: Plan, snapshot: Snapshot) -> set[str]:
    """The arms' labels in the plan and in the files. A bare number says nothing in a sentence."""
    of_arms, spec = _columns_of_arms(plan), plan.subjects
    names = {spec.control or "", *(spec.arms or ()), *spec.recode.get(spec.arm or "", ())}
    for table in snapshot.raw.values():
        for column, cells in table.cells.items():
            if folded(str(column)) in of_arms:
                names.update(cells.unique(), table.value_labels.get(str(column), {}).values())
    return {_in_words(name) for name in names if any(map(str.isalpha, name))}


def _mentions(text: str, names: Iterable[str]) -> bool:
    return any(name in _in_words(text) for name in names)


def _in_words(text: str) -> str:
    """Between spaces and without punctuation, so that a name is only found as whole words."""
    return f" {folded(''.join(sign if sign.isalnum() else ' ' for sign in text))} "


def _changes_allocation(plan: Plan, snapshot: Snapshot, override: Override) -> bool:
    if not override.column:
        is_enrolled = override.id in snapshot.tables["subjects"].ids
        return override.concerns(plan.subjects) and not is_enrolled
    choosing = [name for table in (plan.subjects, *plan.subjects.join) for name in table.keep]
    choosing += [name for join in plan.subjects.join for name in join.on or join.id]
    telling = _columns_of_arms(plan) | set(map(folded, plan.behind(choosing)))
    tables = filter(override.concerns, plan.files.values())
    return folded(override.column) in telling or any(map(override.changes_the_id_of, tables))


def _not_applied(application: Application) -> str:
    override, cause = application.override, application.cause
    stop = "" if cause.endswith("?") else "."
    return (
        f"{override.file}: override[{application.number}], for {name_ids([override.id])}, is not "
        f"applied, as {cause}{stop}"
    )


def _ids(applications: Iterable[Application]) -> tuple[str, ...]:
    return distinct_ids(application.override.id for application in applications)
