"""The closed report: a first page that stands alone, then the evidence and the record."""

from interlook.report.context import ClosedContext
from interlook.report.layout import in_part
from interlook.report.model import Report
from interlook.report.sections.adjusted_inference import inference_sections
from interlook.report.sections.adverse_events import adverse_event_sections
from interlook.report.sections.commentary import commentary_sections
from interlook.report.sections.data_checks import data_section
from interlook.report.sections.look_history import looks_section
from interlook.report.sections.measurements import measurement_sections
from interlook.report.sections.methods.registry import method_report
from interlook.report.sections.page_one import page_one, what_page_one_cuts
from interlook.report.sections.participants import participant_sections
from interlook.report.sections.sample_size import size_sections
from interlook.report.sections.secondary import secondary_sections
from interlook.report.sections.statistical_methods import methods_section, software_section
from interlook.report.sections.subgroups import subgroup_sections


def closed_report(context: ClosedContext) -> Report:
    cover, record, primary = context.cover, context.record, context.primary
    method = method_report(primary) if primary.latest.is_analysed else None
    sections = [page_one(context, method), *(method.pictures if method else ())]
    sections += [*commentary_sections(context.commentary), *what_page_one_cuts(context, method)]
    sections += in_part(
        "participants", *participant_sections(context), *(method.follow_up if method else ())
    )
    sections += in_part("safety", *adverse_event_sections(context), *measurement_sections(context))
    if method:
        sections += secondary_sections(context)
        sections += subgroup_sections(primary, method.scale, context.plan.report.comparisons)
    if not (record.final or record.overrun):
        sections += size_sections(cover, record.size_review, "analyses")
    if method and not record.review:
        sections += [*inference_sections(primary, method.scale), *method.analyses]
    methods = methods_section(primary, method.methods if method else [])
    sections += in_part(
        "record", looks_section(context), data_section(context), methods, software_section(context)
    )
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
