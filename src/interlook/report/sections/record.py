"""The closed report's record: earlier looks, changes on the way, and the data's checks."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from interlook.report.context import ClosedContext, OutcomeAtLook, OutcomeContext
from interlook.report.leading import of_leading
from interlook.report.model import Block, Bullets, Paragraph, Section, Table
from interlook.report.numbers import fixed, percent, probability
from interlook.report.sections.courses import courses_differ
from interlook.report.wording import Wording
from interlook.schemas.stored.errata import ERRATA, RELEASES
from interlook.schemas.stored.manifest import Change
from interlook.schemas.stored.validation import Changes

_MOST_CHANGES = 100
_MASKED = "Not shown, as the arms are masked"
_OUTCOMES = {"reject": "Crossed", "futility": "Futile", "harm": "Harm"}


def looks_section(context: ClosedContext) -> Section:
    record = context.record
    blocks: list[Block] = [_looks(context.primary)]
    for amendment in record.amendments:
        rows = [_amended(change, context) for change in amendment.changes]
        caption, note = (
            f"The plan was amended at look {amendment.look}",
            f"Reason: {amendment.reason}",
        )
        blocks.append(Table(caption, ["Key", "Was", "Became"], rows, note, text_columns=3))
    blocks += [
        Paragraph(
            f"Look {each.look} was corrected; the old version is on file. Reason: {each.reason}"
        )
        for each in record.corrections
    ]
    errata = [ERRATA[name] for name in record.errata]
    for version in sorted({erratum.corrected_in for erratum in errata}):
        last = [look for look in context.records if look.methods_version < version][-1]
        titles = (erratum.title for erratum in errata if erratum.corrected_in == version)
        blocks.append(
            Paragraph(
                f"Up to look {last.look}, the figures are those of Interlook "
                f"{RELEASES[last.methods_version]}. Later looks apply corrections to "
                f"{'; '.join(titles)}."
            )
        )
    return Section("All looks so far", blocks)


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
    blocks.append(Table("Files of the snapshot", header, files, text_columns=2))
    if choices := [
        [t.file, " ".join(map(words.sentence, t.choices))] for t in validation.tables if t.choices
    ]:
        blocks.append(
            Table("How the files were read", ["File", "Read as"], choices, text_columns=2)
        )
    if rules := [[t.file, *_rule(*each, context)] for t in validation.tables for each in t.rules]:
        header = ["File", "Column", "Rule"]
        blocks.append(Table("What the plan recodes and derives", header, rules, text_columns=3))
    if validation.since_last_look:
        blocks.append(_changes(validation.since_last_look, context.cohort.unit, words))
    return Section("Data checks", [*blocks, checks_table(checks)])


def _rule(name: str, rule: str, context: ClosedContext) -> list[str]:
    if _would_unmask([name], context):
        return [context.words.column(name), _MASKED]
    return [context.words.column(name), rule if "→" in rule else context.words.expression(rule)]


def _amended(change: Change, context: ClosedContext) -> list[str]:
    def in_words(text: str) -> str:
        return re.sub(r"\w+", lambda found: context.words.column(found[0]), text)

    table, *rest = change.key.split(".")
    if table == "secondary" and context.plan.report.mask_arms:
        return [change.key, _MASKED, _MASKED]
    if table == "labels":
        return [f"The label of “{context.words.column('.'.join(rest))}”", change.was, change.now]
    if _would_unmask(rest, context) or (context.plan.report.mask_arms and rest[:1] == ["arms"]):
        return [".".join([table, *rest[:1]]), _MASKED, _MASKED]
    key = ".".join([table, *rest[:1], *map(context.words.column, rest[1:])])
    return [key, in_words(change.was), in_words(change.now)]


def _would_unmask(names: Sequence[str], context: ClosedContext) -> bool:
    plan = context.plan
    arms = filter(None, [plan.subjects.arm, plan.conduct.treated_arm if plan.conduct else None])
    return plan.report.mask_arms and bool(plan.behind(list(arms)) & set(names))


def _changes(changes: Changes, unit: str, words: Wording) -> Block:
    rows = [
        *([each, unit.capitalize(), "enrolled", "absent"] for each in changes.vanished),
        *([each, "Arm or treatment", "one", "another"] for each in changes.changed_arm),
        *(
            [x.id, words.column(x.column), x.was or "not known", x.now or "not known"]
            for x in changes.values
        ),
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


def _looks(outcome: OutcomeContext) -> Table:
    rows = list(map(_look, outcome.history))
    header = ["Look", "Cutoff", "Enrolled", "Information", "Statistic", "Boundary", "Alpha spent"]
    note = (
        f"Alpha spent is the chance of a false positive used up so far, of "
        f"{outcome.monitoring.alpha:g} in all. Information is measured against today's plan, "
        "each look's by the estimator that it used."
    )
    if outcome.latest.record.final:
        note += " The final look spends all that is left, and is drawn at 100%."
    return Table("Each look's test", [*header, "Result"], rows, note, 2, [len(rows) - 1])


def _look(look: OutcomeAtLook) -> list[str]:
    record, result = look.record, look.hypothesis
    kind = " (overrun)" if record.overrun else " (final)" if record.final else ""
    start = [f"{look.number}{kind}", str(record.cutoff), fixed(record.enrolled, 0)]
    spent = probability(result.alpha_spent)
    if record.review or not look.is_analysed:
        return [*start, "–", "–", "–", spent, "Review" if record.review else "No test"]
    statistic = fixed(look.test.statistic, 3) + of_leading(look.test, look.alternative)
    boundary = "none" if result.boundary is None else fixed(result.boundary, 3)
    return [*start, percent(look.fraction_reached), statistic, boundary, spent, _result(look)]


def _result(look: OutcomeAtLook) -> str:
    result = look.hypothesis
    if courses_differ(look):
        crossings = (
            f"{arm}: {_OUTCOMES[comparison.decision].lower()}"
            for arm, comparison in result.comparisons.items()
            if comparison.decision in _OUTCOMES and comparison.decided_at in (None, look.number)
        )
        return "; ".join(crossings) or "None newly crossed"
    if result.decided_at:
        return f"Decided at {result.decided_at}"
    return "No test" if result.boundary is None else _OUTCOMES.get(result.decision, "Not crossed")
