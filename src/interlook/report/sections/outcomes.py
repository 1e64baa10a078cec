"""Each outcome's own sections of the closed report. The primary one has no more than the others."""

from collections.abc import Iterable
from dataclasses import replace

from interlook.report.context import ClosedContext, OutcomeContext
from interlook.report.figures.boundaries import boundary_plot, each_z_plot
from interlook.report.model import Block, Figure, Paragraph, Section
from interlook.report.scales import Scale
from interlook.report.sections.adjusted_inference import inference_sections
from interlook.report.sections.assumptions import assumption_sections
from interlook.report.sections.comparisons import comparison_table, decisions_differ
from interlook.report.sections.look_history import table_of_looks
from interlook.report.sections.margins import margin_in_words
from interlook.report.sections.methods.method_report import MethodReport
from interlook.report.sections.populations import members_in_words
from interlook.report.sections.statistical_methods import methods_section


def plot_of_tests(outcome: OutcomeContext) -> list[Figure]:
    """The statistics against the boundary, once there has been a test."""
    if not outcome.tests:
        return []
    return [(each_z_plot if decisions_differ(outcome.tests[-1]) else boundary_plot)(outcome)]


def effect_of(outcome: OutcomeContext, method: MethodReport) -> list[Block]:
    first, *rest = method.effect
    if outcome.hypothesis and outcome.result.timing == "frozen":
        first, rest = Paragraph(_at_the_final_analysis(outcome, method.scale)), method.effect
    if isinstance(first, Paragraph):
        first = Paragraph(outcome.captioned(first.text))
    members = map(Paragraph, members_in_words(outcome))
    return [*comparison_table(outcome, method), *members, first, *margin_of(outcome), *rest]


def margin_of(outcome: OutcomeContext) -> list[Block]:
    """The hypothesis of its margin in words, if it has one and its data could be read."""
    if outcome.own_cohort is None:
        return []
    said = margin_in_words(outcome.spec, outcome.cohort.arms, outcome.words, outcome.cutoff.unit)
    return [Paragraph(outcome.captioned(text)) for text in said]


def _at_the_final_analysis(outcome: OutcomeContext, scale: Scale) -> str:
    """The estimates that were tested, ahead of those from newer data."""
    final = next(look for look in outcome.tests if look.is_final)
    effects = final.analysis.effects
    said = [
        "{}{} (95% CI {})".format(
            f"{scale.label(name)} " if len(effects) > 1 else "", *scale.written(fit)
        )
        for name, fit in effects.items()
    ]
    return (
        f"{scale.name} at its final analysis, look {final.number}: {'; '.join(said)}. What follows "
        "describes the newer data, which are not tested."
    )


def section_on_the_test(outcome: OutcomeContext, method: MethodReport) -> Section:
    """What page one says of a hypothesis on which it dwells."""
    return Section("The test", [*effect_of(outcome, method), *plot_of_tests(outcome)])


def inference_and_analyses(outcome: OutcomeContext, method: MethodReport) -> list[Section]:
    if outcome.latest.record.review:
        return []
    inference = inference_sections(outcome, method.scale)
    return [*inference, *method.analyses, *assumption_sections(outcome)]


def further_outcome_sections(outcome: OutcomeContext, method: MethodReport) -> list[Section]:
    """A descriptive outcome has its curves and its follow-up, and a tested one the rest too."""
    sections = [*method.pictures, *method.follow_up]
    if outcome.hypothesis is None:
        return sections
    test = section_on_the_test(outcome, method)
    return [
        replace(test, blocks=[*test.blocks, table_of_looks(outcome)]),
        *sections,
        *inference_and_analyses(outcome, method),
        methods_section(outcome, method.methods),
    ]


def titled(
    context: ClosedContext, outcome: OutcomeContext, sections: Iterable[Section]
) -> list[Section]:
    """Where there are several outcomes, each section says which one it is about."""
    if len(context.outcomes) == 1:
        return list(sections)
    title = outcome.latest.title
    return [
        replace(section, title=f"{title}: {section.title[0].lower()}{section.title[1:]}")
        for section in sections
    ]
