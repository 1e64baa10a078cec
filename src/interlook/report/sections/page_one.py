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
    this = context.this
    if method:
        callout = advice(context.looks, method, binding=context.plan.monitoring.binding)
    else:
        callout = without_estimate(context.filed)
    if context.cover.is_preview:
        said = f"With these dummy arms it would say: {callout.headline} {callout.text}"
        callout = Callout(_DUMMY, said, urgent=True)
    masking = _MASKING[this.masking].format(context.cohort.arms[0])
    blocks: list[Block] = [callout, *map(_shortened, _effects(context, method))]
    if text := f"{currency_text(this, context.cover.unit) if method else ''} {masking}".strip():
        blocks.append(Paragraph(text))
    if not this.review:
        blocks.append((each_z_plot if courses_differ(this) else boundary_plot)(context))
    blocks += at_a_glance(context)
    if notes := _to_bear_in_mind(context):
        blocks.append(Bullets(notes, "To bear in mind"))
    return Section("This review" if this.review else "What the monitoring rule says", blocks)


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
    return [*course_table(context.looks, method), *method.effect, *tested_table(context)]


def _warnings(context: ClosedContext) -> list[str]:
    """Those that bear on the decision, the weightiest first."""
    findings = context.record.findings_on(context.protocol.primary.name)
    return [context.words.finding(found) for found in findings if found.severity == "warning"]


def _to_bear_in_mind(context: ClosedContext) -> list[str]:
    this, warnings = context.this, _warnings(context)
    shown = warnings[:_WARNINGS_ON_PAGE_ONE]
    if len(warnings) > len(shown):
        shown.append(f"See “All warnings” for {len(warnings) - len(shown)} more.")
    if this.revision > 1:
        shown.append(replacement_text(this))
    if this.amendments:
        shown.append("The plan has been amended; see “All looks so far”.")
    if context.commentary:
        shown.append(f"See also “{commentary.TITLE}”.")
    if remarks := len(context.validation.remarks):
        shown.append(f"“Data checks” has {remarks} remark{'s' * (remarks > 1)} on the files.")
    return shown


def _shortened(block: Block) -> Block:
    if isinstance(block, Table) and len(block.rows) > _ROWS_ON_PAGE_ONE:
        return shortened(block, _ROWS_ON_PAGE_ONE, f"“{_EVERYTHING}”")
    return block
