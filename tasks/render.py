"""Render the open and the closed report, each as PDF and as HTML."""

from collections import Counter
from collections.abc import Sequence

from interlook.methods.monitoring.rule import Rule
from interlook.report.closed import closed_report
from interlook.report.context import ClosedContext, Cover, OpenContext
from interlook.report.html import to_html
from interlook.report.open import open_report
from interlook.report.pdf import to_pdf
from interlook.schemas.plan import Plan
from interlook.schemas.results import Results
from interlook.tasks.environment import environment
from interlook.tasks.monitor import boundaries_used
from interlook.tasks.validate import Validated


def render(cover: Cover, plan: Plan, data: Validated, looks: Sequence[Results]) -> dict[str, bytes]:
    """The reports of the last of `looks`, by their paths in the look's folder."""
    ahead = []
    if looks[-1].decision == "continue":
        ahead = Rule(plan.monitoring, looks[-1].test.df).ahead(boundaries_used(looks))
    checks = Counter(check.title for check in data.record.checks)
    pooled = OpenContext(cover, data.cohort.entry, data.prepared.progress, data.missing, checks)
    unblinded = ClosedContext(cover, plan, looks, ahead, data.record, environment())
    files = {}
    for side, report in (("open", open_report(pooled)), ("closed", closed_report(unblinded))):
        files[f"{side}/report.pdf"] = to_pdf(report, cover.time)
        files[f"{side}/report.html"] = to_html(report)
    return files
