"""The closed report's record: earlier looks, changes on the way, and the data's checks."""

from collections import Counter
from collections.abc import Mapping

from interlook.report.context import ClosedContext
from interlook.report.leading import of_leading
from interlook.report.model import Block, Bullets, Paragraph, Section, Table
from interlook.report.numbers import fixed, percent, probability
from interlook.schemas.stored.errata import ERRATA, METHODS_VERSION, RELEASES
from interlook.schemas.stored.results import Results
from interlook.schemas.stored.validation import Changes

_MOST_CHANGES = 100
_OUTCOMES = {"reject": "Crossed", "futility": "Futile"}


def looks_section(context: ClosedContext) -> Section:
    results = context.results
    blocks: list[Block] = [_looks(context)]
    for amendment in results.amendments:
        rows = [[change.key, change.was, change.now] for change in amendment.changes]
        caption, note = (
            f"The plan was amended at look {amendment.look}",
            f"Reason: {amendment.reason}",
        )
        blocks.append(Table(caption, ["Key", "Was", "Became"], rows, note, text_columns=3))
    blocks += [
        Paragraph(
            f"Look {each.look} was corrected; the old version is on file. Reason: {each.reason}"
        )
        for each in results.corrections
    ]
    if results.errata:
        last = [look for look in context.looks if look.methods_version < METHODS_VERSION][-1]
        blocks.append(
            Paragraph(
                f"Up to look {last.look}, the figures are those of Interlook "
                f"{RELEASES[last.methods_version]}. Later looks apply corrections to "
                f"{'; '.join(ERRATA[name].title for name in results.errata)}."
            )
        )
    return Section("All looks so far", blocks)


def data_section(context: ClosedContext) -> Section:
    validation = context.validation
    files = [
        [
            table.file,
            ", ".join(f"{name} ({kind})" for name, kind in table.read_as.items()),
            fixed(table.rows, 0),
            fixed(table.rows_kept, 0),
            fixed(table.rows_by_cutoff, 0),
        ]
        for table in validation.tables
    ]
    checks = Counter(check.title for check in validation.checks)
    passed = f"The snapshot passed all {len(validation.checks)} checks of the plan."
    header = ["File", "Columns, as read", "Rows", "Kept by the plan", "Used at this cutoff"]
    blocks: list[Block] = [Paragraph(f"{passed} Nothing dated after the cutoff was used.")]
    if validation.warnings:
        blocks.append(Bullets(validation.warnings))
    blocks.append(Table("Files of the snapshot", header, files, text_columns=2))
    if choices := [[t.file, " ".join(t.choices)] for t in validation.tables if t.choices]:
        blocks.append(
            Table("How the files were read", ["File", "Read as"], choices, text_columns=2)
        )
    if validation.since_last_look:
        blocks.append(_changes(validation.since_last_look, context.cohort.unit))
    return Section("Data checks", [*blocks, checks_table(checks)])


def _changes(changes: Changes, unit: str) -> Block:
    rows = [
        *([each, unit.capitalize(), "enrolled", "absent"] for each in changes.vanished),
        *([each, "Arm or treatment", "one", "another"] for each in changes.changed_arm),
        *([x.id, x.column, x.was or "not known", x.now or "not known"] for x in changes.values),
    ]
    if not rows:
        return Paragraph(f"No {unit} or value that the last look used has changed since.")
    note = f"These are the first {_MOST_CHANGES} of {len(rows)}; validation.json has them all."
    return Table(
        "Changes since the last look",
        ["Id", "What", "Was", "Is now"],
        rows[:_MOST_CHANGES],
        note if len(rows) > _MOST_CHANGES else "",
        text_columns=4,
    )


def checks_table(checks: Mapping[str, int]) -> Table:
    rows = [[title, str(count)] for title, count in checks.items()]
    return Table("Checks passed", ["What was checked", "Checks"], rows)


def _looks(context: ClosedContext) -> Table:
    rows = [
        [
            f"{look.look}" + (" (overrun)" if look.overrun else " (final)" * look.final),
            str(look.cutoff),
            fixed(look.enrolled, 0),
            percent(look.fraction_reached),
            fixed(look.test.statistic, 3) + of_leading(look),
            "none" if look.boundary is None else fixed(look.boundary, 3),
            probability(look.alpha_spent),
            _result(look),
        ]
        for look in context.looks
    ]
    header = ["Look", "Cutoff", "Enrolled", "Information", "Statistic", "Boundary", "Alpha spent"]
    note = (
        f"Alpha spent is the chance of a false positive used up so far, of "
        f"{context.plan.monitoring.alpha:g} in all. Information is measured against today's plan."
    )
    if context.results.final:
        note += " The final look spends all that is left, and is drawn at 100%."
    return Table("Each look's test", [*header, "Result"], rows, note, 2, [len(rows) - 1])


def _result(look: Results) -> str:
    if look.decided_at:
        return f"Decided at {look.decided_at}"
    return "No test" if look.boundary is None else _OUTCOMES.get(look.decision, "Not crossed")
