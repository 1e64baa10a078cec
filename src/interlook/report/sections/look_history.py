"""The history of the trial: each look's test, and the amendments, corrections and errata."""

import re

from interlook.report.context import ClosedContext, OutcomeAtLook, OutcomeContext
from interlook.report.model import Block, Paragraph, Section, Table
from interlook.report.numbers import fixed, percent, probability
from interlook.report.sections.comparisons import decisions_differ, newly
from interlook.report.sections.data_checks import MASKED, would_unmask
from interlook.report.sections.recommendations import recommendation_blocks
from interlook.schemas.stored.manifest import Change
from interlook.schemas.stored.versions import RELEASES
from interlook.trial.errata import CORRECTED_IN, ERRATA

_OUTCOMES = {"reject": "Crossed", "futility": "Futile", "harm": "Harm"}
_ON_ITS_LAST_TEST = "Rejected on its last test"
# These keys hold titles and values, in which a word that is also a column's name must stay.
_OF_VALUES = frozenset(
    {"name", "file", "sheet", "recode", "keep", "missing", "missing_in", "not_missing", "arms"}
)


def looks_section(context: ClosedContext) -> Section:
    record = context.record
    blocks: list[Block] = [] if context.withholds_efficacy else [table_of_looks(context.primary)]
    blocks += recommendation_blocks(context.recommendations)
    for amendment in record.amendments:
        rows = [_amended(change, context) for change in amendment.changes]
        caption, note = (
            f"The plan was amended at look {amendment.look}",
            f"Reason: {amendment.reason}",
        )
        blocks.append(Table(caption, ["Key", "Was", "Became"], rows, note, text_columns=3))
    blocks += [
        Paragraph(
            f"Look {correction.look} was corrected; the old version is on file. "
            f"Reason: {correction.reason}"
        )
        for correction in record.corrections
    ]
    for version in sorted({CORRECTED_IN[name] for name in record.errata}):
        last = [look for look in context.records if look.methods_version < version][-1]
        titles = (ERRATA[name].title for name in record.errata if CORRECTED_IN[name] == version)
        blocks.append(
            Paragraph(
                f"Up to look {last.look}, the figures are those of Interlook "
                f"{RELEASES[last.methods_version]}. Later looks apply corrections to "
                f"{'; '.join(titles)}."
            )
        )
    return Section("All looks so far", blocks or [Paragraph(f"This is look {record.look}.")])


def _amended(change: Change, context: ClosedContext) -> list[str]:
    def in_words(text: str) -> str:
        return re.sub(r"\w+", lambda found: context.words.column(found[0]), text)

    table, *rest = change.key.split(".")
    if table == "secondary" and context.plan.report.mask_arms:
        return [change.key, MASKED, MASKED]
    if table == "labels":
        return [f"The label of “{context.words.column('.'.join(rest))}”", change.was, change.now]
    if would_unmask(rest, context) or (context.plan.report.mask_arms and rest[:1] == ["arms"]):
        return [".".join([table, *rest[:1]]), MASKED, MASKED]
    key = ".".join([table, *rest[:1], *map(context.words.column, rest[1:])])
    if table == "trial" or _OF_VALUES.intersection(rest):
        return [key, change.was, change.now]
    return [key, in_words(change.was), in_words(change.now)]


def table_of_looks(outcome: OutcomeContext) -> Table:
    rows = list(map(_look, outcome.history))
    header = ["Look", "Cutoff", "Enrolled", "Information", "Statistic", "Boundary", "Alpha spent"]
    note = (
        f"Alpha spent is the chance of a false positive used up so far, of "
        f"{outcome.monitoring.alpha:g} in all. Information is measured against today's plan, "
        "each look's by the estimator that it used."
    )
    if any(look.hypothesis.timing == "final" for look in outcome.tests):
        note += " The final look spends all that is left, and is drawn at 100%."
    if filed := {look.number: look for look in outcome.tests_at_another_alpha}:
        note += " Boundaries are solved again for that alpha; in brackets is the one at the time."
        now = {look.number: look for look in outcome.tests}
        rows = [
            _look(now.get(look.number, look), filed.get(look.number)) for look in outcome.history
        ]
    return Table(
        outcome.captioned("Each look's test"), [*header, "Result"], rows, note, 2, [len(rows) - 1]
    )


def _look(look: OutcomeAtLook, as_filed: OutcomeAtLook | None = None) -> list[str]:
    record, result = look.record, look.hypothesis
    kind = " (overrun)" if record.overrun else " (final)" if look.is_final else ""
    start = [f"{look.number}{kind}", str(record.cutoff), fixed(record.enrolled, 0)]
    spent = probability(result.alpha_spent)
    if not look.is_tested:
        return [*start, "–", "–", "–", spent, result_of(look)]
    statistic = fixed(look.statistic, 3) + look.for_most_extreme
    boundary = "none" if result.boundary is None else fixed(result.boundary, 3)
    if as_filed and as_filed.hypothesis.boundary is not None:
        boundary += f" ({fixed(as_filed.hypothesis.boundary, 3)})"
    outcome = result_of(look) + (" at the time" if as_filed else "")
    return [*start, percent(look.fraction_reached), statistic, boundary, spent, outcome]


def result_of(look: OutcomeAtLook) -> str:
    """What a look decided of one hypothesis, in a few words."""
    result = look.hypothesis
    if look.record.review:
        return "Review"
    if not look.is_tested:
        return _ON_ITS_LAST_TEST if newly(look, "reject") else "No test"
    if decisions_differ(look):
        crossings = (
            f"{arm}: {_OUTCOMES[comparison.decision].lower()}"
            for arm, comparison in result.comparisons.items()
            if comparison.decision in _OUTCOMES and comparison.decided_at in (None, look.number)
        )
        return "; ".join(crossings) or "None newly crossed"
    if result.decided_at:
        return f"Decided at {result.decided_at}"
    if not result.alpha and result.decision != "harm":
        return "No alpha yet" if result.decision == "continue" else "No alpha reached it"
    if result.held_back:
        return "Crossed; a condition unmet"
    if result.awaits_the_others:
        return "Crossed; a co-primary did not"
    if result.boundary is None and result.decision == "reject":
        return _ON_ITS_LAST_TEST
    return _OUTCOMES.get(result.decision, "Not crossed") if result.has_a_bound else "No test"
