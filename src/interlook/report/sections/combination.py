"""The combination test's stages, and the size that the trial aims for."""

from collections.abc import Iterator

from interlook.errors import in_a_list
from interlook.report.context import ClosedContext, OutcomeContext
from interlook.report.model import Block, Paragraph, Section, Table
from interlook.report.numbers import fixed, percent
from interlook.schemas.plan.reestimation import Reestimation

_HEADER = ["Look", "Weight", "Information", "Ordinary Z", "The stage's own Z", "Combined Z"]
_LEVEL = (
    "The type I error holds for any size that is chosen from the tested Z alone. A size that is "
    "chosen with an eye to other results, such as early outcomes of those in follow-up, can "
    "inflate it."
)
_NOT_ASSURED = (
    "It was chosen after a review that showed results of the last stage, so the type I error is "
    "not assured."
)
_NOT_RELEASED = (
    "A new size reveals the interim effect, so the open report keeps the plan's until the "
    "committee releases it."
)


def on_the_size(context: ClosedContext) -> Iterator[str]:
    """Page one's sentences on the size that the rule asks for, or that the trial aims for."""
    rule, asked, target = context.plan.reestimation, context.record.reestimation, context.target
    unit, level = _unit(context), _NOT_ASSURED if target.is_informed else _LEVEL
    if rule and asked:
        low, high = map(percent, rule.promising)
        place = {"unfavourable": "below", "promising": "within", "favourable": "above"}[asked.zone]
        yield (
            f"With the planned {asked.planned:,} {unit}, conditional power under the current trend "
            f"is {percent(asked.power_as_planned, 1)}, which is {place} the promising zone of "
            f"{low} to {high}."
        )
        if asked.size > asked.planned:
            yield f"With {asked.size:,} it is {percent(asked.power, 1)}. {_NOT_RELEASED}"
        answers = [one for one in context.recommendations if one.look == context.record.look]
        if answers and (chosen := answers[-1].size or answers[-1].released_size):
            yield (
                f"On the report that this replaces, the committee settled on {chosen:,} {unit}. "
                "That stays in force unless it answers this one otherwise."
            )
        yield _LEVEL
    elif target.reason and target.size == context.record.planned_size:
        yield f"The committee chose to keep the planned size (“{target.reason}”). {level}"
    elif target.size and target.size != context.record.planned_size:
        why = f"the committee's choice (“{target.reason}”)" if target.reason else "the plan's rule"
        yield (
            f"By {why}, the size was changed from {context.record.planned_size:,} to "
            f"{target.size:,} {unit}."
        )
        yield from [level] if target.reason else []


def size_in_the_headline(context: ClosedContext) -> str:
    if (asked := context.record.reestimation) is None:
        return ""
    if context.record.decision != "continue":
        raised = f" If the trial goes on, the size rises to {asked.size:,} {_unit(context)}."
        return raised if asked.size > asked.planned else ""
    if asked.size == asked.planned:
        return " The size stays as planned."
    return f" The rule raises the size to {asked.size:,} {_unit(context)}."


def combination_sections(context: ClosedContext) -> list[Section]:
    blocks: list[Block] = [table for outcome in context.tested for table in _stages(outcome)]
    if blocks and context.plan.reestimation:
        blocks.append(Paragraph(_rule_in_words(context.plan.reestimation, _unit(context))))
    return [Section("The combination test", blocks)] if blocks else []


def _stages(outcome: OutcomeContext) -> Iterator[Table]:
    rows, planned = [], [0.0, *outcome.monitoring.looks] if outcome.hypothesis else []
    for look in outcome.tests:
        if stage := look.hypothesis.stage:
            weight = percent(stage.fraction - planned[stage.number - 1])
            figures = (fixed(z, 3) for z in (stage.z, stage.own_z, stage.tested_z))
            name = f"{look.number}{' (overrun)' if look.record.overrun else ''}"
            rows.append([name, weight, fixed(stage.information, 0), *figures])
    unit = "events" if outcome.spec.settings.counts_events else "effective participants"
    note = (
        "The combined Z is the one that is tested. It gives each stage the weight that the plan "
        f"fixed, whatever its size. Information is counted in {unit}. Elsewhere in this report, a "
        "test's share of the information is the planned one, and the 95% CI is the ordinary one."
    )
    if rows:
        yield Table(outcome.captioned("The stages"), _HEADER, rows, note, 1, [len(rows) - 1])


def _rule_in_words(rule: Reestimation, unit: str) -> str:
    low, high = map(percent, rule.promising)
    steps = (
        f", rounded up to the next of {in_a_list(list(map(str, rule.steps)))}" if rule.steps else ""
    )
    return (
        f"At test {rule.look}, if conditional power under the current trend is from {low} to "
        f"{high}, the size is raised to that which gives {percent(rule.power)}{steps}, and to "
        f"{rule.max_size:,} {unit} at most."
    )


def _unit(context: ClosedContext) -> str:
    return "events" if context.plan.analysis.counts_events else f"{context.cover.unit}s"
