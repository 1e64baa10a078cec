"""The closed report's first page, which stands alone."""

from interlook.report.context import ClosedContext
from interlook.report.figures.boundaries import boundary_plot, each_z_plot
from interlook.report.layout import shortened
from interlook.report.model import Block, Bullets, Callout, Paragraph, Section, Table
from interlook.report.sections import commentary
from interlook.report.sections.adverse_events import at_a_glance
from interlook.report.sections.advice import advice, without_estimate
from interlook.report.sections.comparisons import comparison_table, decisions_differ
from interlook.report.sections.methods.method_report import MethodReport
from interlook.report.sections.secondary import tested_table
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.record import LookRecord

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
    if (
        text
        := f"{_follow_up_status(record, context.cover.unit) if method else ''} {masking}".strip()
    ):
        blocks.append(Paragraph(text))
    if not record.review:
        blocks.append((each_z_plot if decisions_differ(primary.latest) else boundary_plot)(primary))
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
    return [*comparison_table(context.primary, method), *method.effect, *tested_table(context)]


def _warnings(context: ClosedContext) -> list[str]:
    """The findings that bear on the decision, in words, the weightiest first."""
    findings = context.primary.findings
    return [context.words.finding(found) for found in findings if found.severity == "warning"]


def _to_bear_in_mind(context: ClosedContext) -> list[str]:
    record, warnings = context.record, _warnings(context)
    shown = warnings[:_WARNINGS_ON_PAGE_ONE]
    if len(warnings) > len(shown):
        shown.append(f"See “All warnings” for {len(warnings) - len(shown)} more.")
    if record.revision > 1:
        shown.append(_replacement(record))
    if record.amendments:
        shown.append("The plan has been amended; see “All looks so far”.")
    if context.commentary:
        shown.append(f"See also “{commentary.TITLE}”.")
    if remarks := sum(finding.severity == "remark" for finding in context.data_findings):
        noun = "remarks" if remarks > 1 else "remark"
        shown.append(f"“Data checks” has {remarks} {noun} on the files.")
    return shown


def _shortened(block: Block) -> Block:
    if isinstance(block, Table) and len(block.rows) > _ROWS_ON_PAGE_ONE:
        return shortened(block, _ROWS_ON_PAGE_ONE, f"“{_EVERYTHING}”")
    return block


def _follow_up_status(record: LookRecord, unit: str) -> str:
    assert record.currency
    data, cutoff = record.currency, Cutoff.parse(record.cutoff)
    latest = "No outcome on file has a date"
    if data.last_outcome is not None:
        last = Cutoff.parse(data.last_outcome)
        gap = round(cutoff.time - last.time, 6)
        days = (" day" if gap == 1 else " days") if cutoff.is_date else ""
        when = f"{gap:,g}{days} before the cutoff" if gap else "the cutoff itself"
        dated = last if last.is_date else f"time {last}"
        latest = f"The latest outcome on file is from {dated}, {when}"
    counts = {
        "still in follow-up": data.awaited,
        "with an outcome overdue": data.overdue,
        "lost to follow-up": data.lost,
    }
    said = [f"{count:,} {what}" for what, count in counts.items() if count]
    if not said:
        return f"{latest}. No outcome is awaited or overdue." if data.awaited == 0 else f"{latest}."
    return f"{latest}. Of {record.enrolled:,} {unit}s: {', '.join(said)}."


def _replacement(record: LookRecord) -> str:
    old, changes = record.corrections[-1], []
    if old.cutoff_was not in (None, record.cutoff):
        changes.append(f"had the cutoff {old.cutoff_was}")
    if old.final_was not in (None, record.final):
        changes.append(f"was {'the final' if old.final_was else 'an interim'} look")
    if old.dropped_was not in (None, record.dropped):
        changes.append(f"dropped {', '.join(old.dropped_was or ['no arm'])} from the test")
    which = f", which {' and '.join(changes)}" if changes else ""
    return f"This report replaces an earlier one{which}: {old.reason}"
