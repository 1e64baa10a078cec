"""Render the open and the closed report, each as PDF, as HTML and as CSV tables."""

from collections import Counter
from collections.abc import Sequence

from interlook.archive.environment import environment
from interlook.report.closed import closed_report
from interlook.report.context import ClosedContext, Cover, OpenContext
from interlook.report.open import open_report
from interlook.report.render.csv_tables import to_csv_files
from interlook.report.render.html import to_html
from interlook.report.render.pdf import to_pdf
from interlook.report.wording import Wording
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.results import Results
from interlook.tasks.monitor import Monitored
from interlook.tasks.validate import Validated


def render(
    cover: Cover, plan: Plan, data: Validated, earlier: Sequence[Results], look: Monitored
) -> dict[str, bytes]:
    """The reports, by their paths in the look's folder."""
    looks = [*earlier, look.results]
    cohort, events = data.cohort, data.events.frame if data.events else None
    checks = Counter(check.title for check in data.record.checks)
    words, frame = Wording(data.record.labels), cohort.subjects.frame
    missing = [(words.column(name), int(frame[name].isna().sum())) for name in data.baseline]
    pooled = OpenContext(cover, cohort.entry, data.prepared.progress, missing, checks)
    unblinded = ClosedContext(
        cover,
        plan,
        looks,
        look.verdict.ahead,
        data.record,
        environment(),
        cohort,
        data.baseline,
        events,
    )
    files = {}
    for side, report in (("open", open_report(pooled)), ("closed", closed_report(unblinded))):
        files[f"{side}/report.pdf"] = to_pdf(report, cover.time)
        files[f"{side}/report.html"] = to_html(report)
        files |= {f"{side}/tables/{name}": table for name, table in to_csv_files(report).items()}
    return files
