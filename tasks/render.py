"""Render the open and the closed report, each as PDF, as HTML and as CSV tables."""

from collections import Counter

from interlook.archive.environment import environment
from interlook.clock import now
from interlook.report.closed import closed_report
from interlook.report.context import ClosedContext, Cover, OpenContext
from interlook.report.layout import laid_out
from interlook.report.model import Report
from interlook.report.open import open_report
from interlook.report.render.csv_tables import to_csv_files
from interlook.report.render.html import to_html
from interlook.report.render.pdf import to_pdf
from interlook.report.sections.baseline import characteristics
from interlook.report.sections.enrolment import sites_of
from interlook.report.wording import Wording
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.stored.results import SizeReview
from interlook.tasks.record import LookResult
from interlook.tasks.validate import Validated
from interlook.trial.pending import PendingLook
from interlook.trial.results_json import results_of


def render(
    cover: Cover, data: Validated, look: PendingLook, result: LookResult
) -> dict[str, bytes]:
    """The reports' files, by their paths in the look's folder."""
    files = {}
    for side, report in reports(cover, data, look, result).items():
        printed = laid_out(report)
        files[f"{side}/report.pdf"] = to_pdf(printed, cover.time)
        files[f"{side}/report.html"] = to_html(printed)
        files |= {f"{side}/tables/{name}": table for name, table in to_csv_files(report).items()}
    return files


def reports(
    cover: Cover, data: Validated, look: PendingLook, result: LookResult
) -> dict[str, Report]:
    """What the open and the closed report say, before any of it is typeset."""
    plan, primary = look.protocol.plan, look.protocol.primary.name
    unblinded = ClosedContext(
        cover,
        look.protocol,
        list(map(results_of, [*look.earlier_records, result.record])),
        result.primary.ahead if result.primary else (),
        data.record,
        environment(),
        data.cohort,
        data.baseline,
        data.safety,
        look.commentary,
        result.record,
        [finding for finding in data.findings if finding.outcome in (None, primary)],
    )
    pooled = _pooled(cover, plan, data, result.record.size_review)
    return {"open": open_report(pooled), "closed": closed_report(unblinded)}


def cover_of(look: PendingLook, data: Validated, signer: str | None) -> Cover:
    """Without a `signer` it is a preview's."""
    return Cover(
        look.protocol.plan.trial,
        look.look,
        look.cutoff,
        signer or "",
        now(),
        look.revision,
        data.cohort.unit,
        is_preview=signer is None,
        is_review=look.review,
    )


def _pooled(cover: Cover, plan: Plan, data: Validated, size: SizeReview | None) -> OpenContext:
    words, frame = Wording(data.record.labels), data.cohort.subjects.frame
    progress = dict(data.primary.prepared.progress)
    if data.safety and plan.conduct and plan.conduct.treatment_start:
        progress = {"Started treatment": sum(data.safety.treated)} | progress
    return OpenContext(
        cover,
        data.cohort.entry,
        progress,
        missing=[(words.column(name), int(frame[name].isna().sum())) for name in data.baseline],
        checks=Counter(check.title for check in data.record.checks),
        baseline=characteristics(plan, frame, data.poolable, words),
        sites=sites_of(plan, data.safety),
        size=size if plan.report.size_in_open else None,
    )
