"""The closed report's first page, which stands alone."""

from interlook.report.context import ClosedContext
from interlook.report.figures.boundaries import boundary_plot, each_z_plot
from interlook.report.layout import shortened
from interlook.report.model import Block, Bullets, Callout, Paragraph, Section, Table
from interlook.report.sections import commentary
from interlook.report.sections.advice import advice, without_estimate
from interlook.report.sections.courses import course_table, courses_differ
from interlook.report.sections.methods.contract import MethodReport
from interlook.report.sections.safety.whole import at_a_glance
from interlook.report.sections.secondary import tested_table
from interlook.report.sections.standing import currency_text, replacement_text

_ROWS_ON_PAGE_ONE, _WARNINGS_ON_PAGE_ONE = 8, 4
_EVERYTHING = "Everything that is tested"
_DUMMY = "This is a preview. The arms are drawn at random, so it says nothing of the treatments."
_MASKING = {
    None: "",
    "full": "The arms are masked; any of them may be the control.",
    "names": "The arms' names are masked. This test needs the true control, which is {}.",
}


def page_one(context: ClosedContext, method: MethodReport | None) -> Section:
    record, primary = context.record, context.primary
    callout = advice(primary, method) if method else without_estimate(primary)
    if context.cover.is_preview:
        said = f"With these dummy arms it would say: {callout.headline} {callout.text}"
        callout = Callout(_DUMMY, said, urgent=True)
    masking = _MASKING[record.masking].format(context.cohort.arms[0])
    blocks: list[Block] = [callout, *map(_shortened, _effects(context, method))]
    if text := f"{currency_text(record, context.cover.unit) if method else ''} {masking}".strip():
        blocks.append(Paragraph(text))
    if not record.review:
        blocks.append((each_z_plot if courses_differ(primary.latest) else boundary_plot)(primary))
    blocks += at_a_glance(context)
    if notes := _to_bear_in_mind(context):
        blocks.append(Bullets(notes, "To bear in mind"))
    return Section("This review" if record.review else "What the monitoring rule says", blocks)


def what_page_one_cuts(context: ClosedContext, method: MethodReport | None) -> list[Section]:
    warnings, sections = _warnings(context), []
    if len(warnings) > _WARNINGS_ON_PAGE_ONE:
        sections.append(Section("All warnings", [Bullets(warnings)]))
    if any(_shortened(block) is not block for block in _effects(context, method)):
        sections.append(Section(_EVERYTHING, _effects(context, method)))
    return sections


def _effects(context: ClosedContext, method: MethodReport | None) -> list[Block]:
    if method is None:
        return []
    return [*course_table(context.primary, method), *method.effect, *tested_table(context)]


def _warnings(context: ClosedContext) -> list[str]:
    """Those that bear on the decision, the weightiest first."""
    findings = context.primary.findings
    return [context.words.finding(found) for found in findings if found.severity == "warning"]


def _to_bear_in_mind(context: ClosedContext) -> list[str]:
    record, warnings = context.record, _warnings(context)
    shown = warnings[:_WARNINGS_ON_PAGE_ONE]
    if len(warnings) > len(shown):
        shown.append(f"See “All warnings” for {len(warnings) - len(shown)} more.")
    if record.revision > 1:
        shown.append(replacement_text(record))
    if record.amendments:
        shown.append("The plan has been amended; see “All looks so far”.")
    if context.commentary:
        shown.append(f"See also “{commentary.TITLE}”.")
    if remarks := sum(finding.severity == "remark" for finding in context.data_findings):
        shown.append(f"“Data checks” has {remarks} remark{'s' * (remarks > 1)} on the files.")
    return shown


def _shortened(block: Block) -> Block:
    if isinstance(block, Table) and len(block.rows) > _ROWS_ON_PAGE_ONE:
        return shortened(block, _ROWS_ON_PAGE_ONE, f"“{_EVERYTHING}”")
    return block
