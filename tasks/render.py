"""Render the open and the closed report, each as PDF and as HTML."""

from collections import Counter
from collections.abc import Sequence

from interlook.report.closed import closed_report
from interlook.report.context import ClosedContext, Cover, OpenContext
from interlook.report.html import to_html
from interlook.report.open import open_report
from interlook.report.pdf import to_pdf
from interlook.schemas.plan import Plan
from interlook.schemas.results import Results
from interlook.tasks.environment import environment
from interlook.tasks.monitor import Monitored
from interlook.tasks.validate import Validated


def render(
    cover: Cover, plan: Plan, data: Validated, earlier: Sequence[Results], look: Monitored
) -> dict[str, bytes]:
    """The reports, by their paths in the look's folder."""
    looks = [*earlier, look.results]
    checks = Counter(check.title for check in data.record.checks)
    pooled = OpenContext(cover, data.cohort.entry, data.prepared.progress, data.missing, checks)
    unblinded = ClosedContext(cover, plan, looks, look.ahead, data.record, environment())
    files = {}
    for side, report in (("open", open_report(pooled)), ("closed", closed_report(unblinded))):
        files[f"{side}/report.pdf"] = to_pdf(report, cover.time)
        files[f"{side}/report.html"] = to_html(report)
    return files
