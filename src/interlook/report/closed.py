"""The closed report: a first page that stands alone, then the evidence and the record."""

from dataclasses import replace

from interlook.report.context import ClosedContext
from interlook.report.figures.boundaries import boundary_plot
from interlook.report.model import Block, Bullets, Callout, Paragraph, Report, Section, Table
from interlook.report.sections.advice import advice
from interlook.report.sections.appendix import appendix
from interlook.report.sections.guidance import guidance_sections
from interlook.report.sections.methods.contract import MethodReport
from interlook.report.sections.methods.table import REPORTS
from interlook.report.sections.population import population_sections
from interlook.report.sections.record import data_section, looks_section
from interlook.report.sections.safety import safety_section
from interlook.report.sections.standing import currency_text, replacement_text

_ROWS_ON_PAGE_ONE, _WARNINGS_ON_PAGE_ONE = 8, 4
_EVERYTHING = "Everything that is tested"
_DUMMY = "This is a preview. The arms are drawn at random, so it says nothing of the treatments."
_MASKING = {
    None: "",
    "full": "The arms are masked; any of them may be the control.",
    "names": "The arms' names are masked. This test needs the true control, which is {}.",
}


def closed_report(context: ClosedContext) -> Report:
    cover, results = context.cover, context.results
    method = REPORTS[results.method].report(context)
    warnings = list(
        map(context.words.sentence, results.warnings)
    )  # Those that bear on the decision come first.
    sections = [_summary(context, method, warnings), *method.pictures]
    if len(warnings) > _WARNINGS_ON_PAGE_ONE:
        sections.append(Section("All warnings", [Bullets(warnings)]))
    sections += _in_part("participants", *population_sections(context), *method.follow_up)
    if any(_shortened(block) is not block for block in method.effect):
        sections.append(Section(_EVERYTHING, method.effect))
    if results.guidance:
        sections += guidance_sections(results, results.guidance, method.scale)
    sections += method.analyses
    if context.events is not None and (table := context.plan.adverse_events):
        sections.append(
            safety_section(
                context.events, context.groups, cover.unit, has_serious=bool(table.serious)
            )
        )
    record = looks_section(context), data_section(context), appendix(context, method.methods)
    sections += _in_part("record", *record)
    return Report(
        heading=cover.heading("Closed"),
        title=cover.title,
        byline=cover.byline,
        audience=cover.audience(
            "CLOSED REPORT. Confidential: for the data monitoring committee only."
        ),
        is_preview=cover.is_preview,
        closed=True,
        sections=sections,
    )


def _in_part(part: str, *sections: Section) -> list[Section]:
    return [replace(section, part=part) for section in sections]


def _summary(context: ClosedContext, method: MethodReport, warnings: list[str]) -> Section:
    results, shown = context.results, warnings[:_WARNINGS_ON_PAGE_ONE]
    if len(warnings) > len(shown):
        shown.append(f"See “All warnings” for {len(warnings) - len(shown)} more.")
    if results.revision > 1:
        shown.append(replacement_text(results))
    if results.amendments:
        shown.append("The plan has been amended; see “All looks so far”.")
    masking = _MASKING[results.masking].format(context.cohort.arms[0])
    callout = advice(context.looks, method, binding=context.plan.monitoring.binding)
    if context.cover.is_preview:
        callout = Callout(
            _DUMMY, f"With these dummy arms it would say: {callout.headline} {callout.text}", True
        )
    blocks: list[Block] = [
        callout,
        *map(_shortened, method.effect),
        Paragraph(f"{currency_text(results, context.cover.unit)} {masking}".strip()),
        boundary_plot(context),
        *([Bullets(shown, "To bear in mind")] if shown else []),
    ]
    return Section("What the monitoring rule says", blocks)


def _shortened(block: Block) -> Block:
    """A long table's first rows, with the marked ones first."""
    if not isinstance(block, Table) or len(block.rows) <= _ROWS_ON_PAGE_ONE:
        return block
    order = sorted(range(len(block.rows)), key=lambda row: row not in block.marked)
    kept = sorted(order[:_ROWS_ON_PAGE_ONE])
    return replace(
        block,
        caption=f"{block.caption}: {len(kept)} of {len(block.rows)}; see “{_EVERYTHING}”",
        rows=[block.rows[row] for row in kept],
        marked=[place for place, row in enumerate(kept) if row in block.marked],
    )
