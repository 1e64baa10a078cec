"""The checks of the snapshot: what was read, what was found, and what changed since last time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from interlook.report.context import ClosedContext
from interlook.report.model import Block, Bullets, Paragraph, Section, Table
from interlook.report.numbers import fixed
from interlook.report.sections.overrides import override_tables
from interlook.schemas.stored.validation import Changes
from interlook.trial.continuity import comparison_notes

_NOT_COMPARED = "The last contact and the end of treatment move on, and are not compared."
_MOST_CHANGES = 100
MASKED = "Not shown, as the arms are masked"


def data_section(context: ClosedContext) -> Section:
    validation, words = context.validation, context.words
    files = [
        [
            table.file,
            ", ".join(f"{words.column(name)} ({kind})" for name, kind in table.read_as.items()),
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
    if context.data_findings:
        blocks.append(Bullets(list(map(words.finding, context.data_findings))))
    blocks += override_tables(context)
    blocks.append(Table("Files of the snapshot", header, files, text_columns=2))
    if choices := [
        [t.file, " ".join(map(words.sentence, t.choices))] for t in validation.tables if t.choices
    ]:
        blocks.append(
            Table("How the files were read", ["File", "Read as"], choices, text_columns=2)
        )
    if rules := [
        [table.file, *_rule(*rule, context)] for table in validation.tables for rule in table.rules
    ]:
        header = ["File", "Column", "Rule"]
        blocks.append(Table("What the plan recodes and derives", header, rules, text_columns=3))
    if changes := validation.since_last_look:
        blocks += [
            _changes(changes, context),
            *_lost(changes),
            *map(Paragraph, comparison_notes(changes)),
        ]
    return Section("Data checks", [*blocks, checks_table(checks)])


def _rule(name: str, rule: str, context: ClosedContext) -> list[str]:
    if would_unmask([name], context):
        return [context.words.column(name), MASKED]
    return [context.words.column(name), rule if "→" in rule else context.words.expression(rule)]


def _changes(changes: Changes, context: ClosedContext) -> Block:
    unit, words = context.cohort.unit, context.words
    rows = [
        *(
            [participant, unit.capitalize(), "enrolled", "absent", "All"]
            for participant in changes.vanished
        ),
        *(
            [participant, "Arm or treatment", "one", "another", "All"]
            for participant in changes.changed_arm
        ),
        *(
            [
                change.id,
                words.column(change.column),
                change.was or "not known",
                change.now or "not known",
                "; ".join(context.protocol.analyses[name].title for name in change.outcomes),
            ]
            for change in changes.values
        ),
    ]
    if not rows:
        which = ", among the outcomes that were compared" if changes.not_compared else ""
        return Paragraph(
            f"No {unit}, arm, entry, outcome or covariate that the last look used has changed "
            f"since{which}. {_NOT_COMPARED}"
        )
    header = [
        "Id",
        "What",
        "Was",
        "Is now",
        *(["Outcomes"] if len(context.protocol.analyses) > 1 else []),
    ]
    note = f"These are the first {_MOST_CHANGES} of {len(rows)}; validation.json has them all."
    return Table(
        "Changes since the last look",
        header,
        [row[: len(header)] for row in rows[:_MOST_CHANGES]],
        f"{note} {_NOT_COMPARED}" if len(rows) > _MOST_CHANGES else _NOT_COMPARED,
        text_columns=len(header),
    )


def _lost(changes: Changes) -> Iterator[Table]:
    if rows := [
        [t.title, t.file, *(fixed(count, 0) for count in (t.rows, t.gone, t.changed, t.late))]
        for t in changes.tables[1:]  # The first is the primary outcome's, whose changes are listed.
    ]:
        header = ["Table", "File", "Rows at the last look", "Gone", "Changed", "Reported late"]
        note = "A row that is reported late is dated up to the last cutoff, but was not there then."
        yield Table("Safety records since the last look", header, rows, note, 2)
    if rows := [
        [x.id, x.what, x.date or "not known", "No longer serious" if x.is_downgraded else "Gone"]
        for x in changes.lost
    ]:
        caption = "Deaths and serious adverse events that the last look had"
        yield Table(caption, ["Id", "Event", "Date", "Now"], rows, text_columns=4)


def removed_tables(context: ClosedContext) -> list[Table]:
    rows = [[x.id, x.arm, x.last_known, str(x.look), x.reason] for x in context.validation.removed]
    header = ["Id", "Arm", "Last known", "Removed at look", "Reason"]
    note = "They were randomised, but are in no other table and in no analysis."
    return [Table("Removed from the data", header, rows, note, 5)] if rows else []


def checks_table(checks: Mapping[str, int]) -> Table:
    rows = [[title, str(count)] for title, count in checks.items()]
    return Table("Checks passed", ["What was checked", "Checks"], rows)


def would_unmask(names: Sequence[str], context: ClosedContext) -> bool:
    """Whether the arms are masked, and are derived from any of these columns."""
    plan = context.plan
    arms = filter(None, [plan.subjects.arm, plan.conduct.treated_arm if plan.conduct else None])
    return plan.report.mask_arms and bool(plan.behind(list(arms)) & set(names))
