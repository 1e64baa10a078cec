"""The closed report: a first page that stands alone, then the evidence and the record."""

from interlook.report.context import ClosedContext
from interlook.report.layout import in_part
from interlook.report.model import Report
from interlook.report.sections.appendix import methods_section, software_section
from interlook.report.sections.commentary import commentary_sections
from interlook.report.sections.guidance import guidance_sections
from interlook.report.sections.methods.table import method_report
from interlook.report.sections.page_one import page_one, what_page_one_cuts
from interlook.report.sections.population import population_sections
from interlook.report.sections.record import data_section, looks_section
from interlook.report.sections.safety.whole import safety_sections
from interlook.report.sections.secondary import secondary_sections
from interlook.report.sections.size import size_sections
from interlook.report.sections.subgroups import subgroup_sections


def closed_report(context: ClosedContext) -> Report:
    cover, record, primary = context.cover, context.record, context.primary
    method = method_report(primary) if primary.latest.is_analysed else None
    sections = [page_one(context, method), *(method.pictures if method else ())]
    sections += [*commentary_sections(context.commentary), *what_page_one_cuts(context, method)]
    sections += in_part(
        "participants", *population_sections(context), *(method.follow_up if method else ())
    )
    sections += in_part("safety", *safety_sections(context))
    if method:
        sections += secondary_sections(context)
        sections += subgroup_sections(primary, method.scale, context.plan.report.comparisons)
    if not (record.final or record.overrun):
        sections += size_sections(cover, record.size_review, "analyses")
    if method and not record.review:
        sections += [*guidance_sections(primary, method.scale), *method.analyses]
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
