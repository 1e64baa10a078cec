"""A synopsis of the protocol, written from the plan, with the planned and the actual analyses."""

from collections.abc import Iterator

from interlook.errors import in_a_list
from interlook.methods.monitoring.stopping_rule import StatisticScale
from interlook.report.context import ClosedContext, OutcomeContext
from interlook.report.model import Block, Facts, Section, Table
from interlook.report.numbers import decimals_for, fixed, level, percent
from interlook.report.sections.look_history import result_of
from interlook.report.sections.margins import margin_in_words
from interlook.report.sections.methods.registry import REPORTS
from interlook.report.sections.multiplicity import procedure_in_brief, sides_of
from interlook.report.sections.populations import who_is_analysed
from interlook.report.sections.statistical_methods import rules_in_words
from interlook.trial.margins import Margin
from interlook.trial.protocol import PRIMARY

_NOTE = (
    "The level is the nominal significance level of the efficacy boundary. For an analysis still "
    "to come it is a forecast, and it will follow the information that is reached."
)


def synopsis_section(context: ClosedContext) -> Section:
    facts = [("Design", _design(context))]
    for outcome in context.tested:
        kind = "Primary" if outcome.spec.name in context.protocol.primaries else "Tested secondary"
        facts.append((f"{kind} outcome", " ".join(_outcome(context, outcome))))
    if described := [own.spec.title for own in context.outcomes if own.hypothesis is None]:
        facts.append(("Described, and not tested", in_a_list(described)))
    rules = context.plan.monitoring
    total = f"{level(rules.alpha)}, {sides_of(rules)}, over all analyses."
    if len(context.tested) > 1:
        total += f" {procedure_in_brief(context.protocol.graph)}"
    facts += [("Significance level", total), *rules_in_words(context.plan.primary_rules).items()]
    blocks: list[Block] = [Facts(facts)]
    if not context.withholds_efficacy:
        blocks += map(_planned_and_actual, context.tested)
    return Section("Synopsis of the protocol", blocks)


def _design(context: ClosedContext) -> str:
    plan, cohort, arms = context.plan, context.cohort, list(context.groups.names)
    text = f"{plan.trial.max_subjects:,} {context.cover.unit}s are planned"
    if plan.analysis.method == "smart":
        text += ", in a sequential multiple assignment randomised trial (SMART)"
    elif plan.subjects.arm:
        text += f", randomised to {in_a_list(arms)}"
    if cohort.strata:
        text += f", in strata of {in_a_list(list(map(context.words.column, cohort.strata)))}"
    text += ", and analysed as randomised"
    text += (
        ", but for those whom the plan leaves out"
        if context.exclusions
        else " (intention to treat)"
    )
    if len(arms) > 2 and plan.analysis.compares_each_arm:
        text += ". The active arms share one boundary, by a Dunnett-type test"
    is_known = plan.subjects.arm and context.record.masking != "full"
    return f"{text}. The control is {cohort.arms[0]}." if is_known else f"{text}."


def _outcome(context: ClosedContext, outcome: OutcomeContext) -> Iterator[str]:
    spec, words, unit = outcome.spec, context.words, context.cover.cutoff.unit
    arms = spec.arms_of(context.cohort.arms)
    if spec.settings.name:
        yield f"{spec.title}."
    if who := who_is_analysed(spec, words):
        yield f"It is analysed in {who}."
    yield from REPORTS[spec.settings.method].estimand(spec, arms, words, unit)
    yield from margin_in_words(spec, arms, words, unit)
    margin = Margin.of(spec)
    if margin and margin.is_for_non_inferiority and not context.plan.report.per_protocol:
        yield "The plan names no per-protocol population."
    if (planned := outcome.planned_information) and planned.events:
        yield f"Its final analysis is planned at {planned.events:,} events."


def _planned_and_actual(outcome: OutcomeContext) -> Table:
    planned, rows = outcome.monitoring.looks, []
    tests = [test for test in outcome.tests if not test.record.overrun]
    for number, test in enumerate(tests, start=1):
        share = planned[-1] if test.is_final else dict(enumerate(planned[:-1], 1)).get(number)
        to_beat = "none" if test.nominal_level is None else _level(test.nominal_level)
        when = f"{test.record.cutoff} (look {test.number})"
        reached = percent(test.fraction_reached)
        rows.append([_size(outcome, share), when, result_of(test), reached, to_beat])
    scale = StatisticScale(outcome.spec.alternative, tests[-1].test.df if tests else None)
    is_over = outcome.result.is_terminal or outcome.latest.record.ended
    if not (is_over or any(test.is_final for test in tests)):
        # The chi-square's degrees of freedom, and so its levels, are known once it has been tested.
        ahead = outcome.ahead if outcome.latest.is_tested else ()
        rows += [
            [
                _size(outcome, planned[-1] if boundary is ahead[-1] else boundary.fraction),
                "To come",
                "",
                "",
                "none" if boundary.value is None else _level(scale.p_value(boundary.value)),
            ]
            for boundary in ahead
        ] or [
            [_size(outcome, share), "To come", "", "", ""]
            for share in planned[min(len(tests), len(planned) - 1) :]
        ]
    header = ["Planned at", "Cutoff", "Result", "Information reached", "Level"]
    marked = [len(tests) - 1] if tests and tests[-1].number == outcome.latest.number else []
    return Table(outcome.captioned("Planned and actual analyses"), header, rows, _NOTE, 3, marked)


def _level(nominal: float) -> str:
    return fixed(nominal, decimals_for(nominal))


def _size(outcome: OutcomeContext, share: float | None) -> str:
    if share is None:
        return "Not planned"
    events = (planned := outcome.planned_information) and planned.events
    if share < 1 and outcome.monitoring.combination:  # Only the last stage can have another size.
        is_first = outcome.spec.name == PRIMARY
        events = events and is_first and outcome.latest.record.planned_size
    return percent(share) + (f" ({fixed(share * events, 0)} events)" if events else "")
