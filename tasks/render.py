"""Render the open and the closed report, each as PDF, as HTML and as CSV tables."""

from collections import Counter
from typing import NamedTuple

from interlook.archive.environment import environment
from interlook.clock import now
from interlook.report.closed import closed_report
from interlook.report.context import (
    ClosedContext,
    Cover,
    OpenContext,
    OutcomeAtLook,
    OutcomeContext,
)
from interlook.report.layout import laid_out
from interlook.report.model import Callout, Report
from interlook.report.open import open_report
from interlook.report.render.csv_tables import to_csv_files
from interlook.report.render.html import to_html
from interlook.report.render.pdf import to_pdf
from interlook.report.sections.baseline import characteristics
from interlook.report.sections.enrolment import screening_tables, sites_of
from interlook.report.sections.pooled_safety import pooled_safety_tables
from interlook.report.wording import Wording
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.stored.results import SizeReview
from interlook.tasks.record import LookResult
from interlook.tasks.validate import Validated
from interlook.tasks.wording import wording_of
from interlook.trial.analysis import OutcomeData
from interlook.trial.pending import PendingLook


class Rendered(NamedTuple):
    """The reports' `files`, by their paths in the look's folder, and page one's `advice`."""

    files: dict[str, bytes]
    advice: str


def render(cover: Cover, data: Validated, look: PendingLook, result: LookResult) -> Rendered:
    files, said = {}, reports(cover, data, look, result)
    for side, report in said.items():
        printed = laid_out(report)
        files[f"{side}/report.pdf"] = to_pdf(printed, cover.time)
        files[f"{side}/report.html"] = to_html(printed)
        files |= {f"{side}/tables/{name}": table for name, table in to_csv_files(report).items()}
    return Rendered(files, headline(said["closed"]))


def headline(closed: Report) -> str:
    return next(block for block in closed.sections[0].blocks if isinstance(block, Callout)).headline


def reports(
    cover: Cover, data: Validated, look: PendingLook, result: LookResult
) -> dict[str, Report]:
    """What the open and the closed report say, before any of it is typeset."""
    pooled = _pooled(cover, look.protocol.plan, data, result.record.size_review)
    unblinded = closed_context(cover, data, look, result)
    return {"open": open_report(pooled), "closed": closed_report(unblinded)}


def closed_context(
    cover: Cover, data: Validated, look: PendingLook, result: LookResult
) -> ClosedContext:
    """Gather all that the closed report may draw on."""
    primary, look = look.protocol.primary.name, data.restated(look)
    return ClosedContext(
        cover,
        look.protocol,
        records=[*look.earlier_records, result.record],
        outcomes=[_outcome_context(name, data, look, result) for name in result.record.outcomes],
        validation=data.record,
        data_findings=[finding for finding in data.findings if finding.outcome in (None, primary)],
        environment=environment(),
        cohort=data.cohort,
        baseline=data.baseline,
        safety=data.safety,
        commentary=look.commentary,
        recommendations=look.history.recommendations,
        target=look.target,
        exclusions=data.exclusions,
    )


def _outcome_context(
    name: str, data: Validated, look: PendingLook, result: LookResult
) -> OutcomeContext:
    outcome, monitored = data.outcomes[name], result.hypotheses.get(name)
    records, hypothesis = (*look.earlier_records, result.record), look.protocol.hypotheses.get(name)
    return OutcomeContext(
        look.protocol.analyses[name],
        hypothesis and hypothesis.at_share(result.state.latest.hypotheses[name].share),
        own_cohort=outcome.cohort if isinstance(outcome, OutcomeData) else None,
        history=[OutcomeAtLook(record, name) for record in records if name in record.outcomes],
        solve_ahead=lambda: monitored.ahead if monitored else (),
        state=result.state,
        cutoff=look.cutoff,
        words=wording_of(data),
    )


def cover_of(look: PendingLook, data: Validated, signer: str | None) -> Cover:
    """Without a `signer` it is a preview's."""
    plan, known = (
        look.protocol.plan,
        look.public_protocol.information,
    )  # The open report has it too.
    sizes = {"max_events": known.events, "max_subjects": known.trial_size}
    return Cover(
        plan.trial.model_copy(update=sizes),
        look.look,
        look.cutoff,
        signer or "",
        now(),
        look.revision,
        data.cohort.unit,
        is_preview=signer is None,
        is_review=look.review,
        first_outcome_subjects=known.subjects,
    )


def _pooled(cover: Cover, plan: Plan, data: Validated, size: SizeReview | None) -> OpenContext:
    words, frame = Wording(data.record.labels), data.cohort.subjects.frame
    # Its counts are of everyone enrolled, and none may be of some arms only.
    progress = dict(data.primary.prepared.progress) if plan.analysis.is_of_everyone else {}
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
        size=size if plan.report.size_in_open and plan.analysis.arm is None else None,
        screening=screening_tables(data.safety),
        safety=pooled_safety_tables(plan, data.safety, cover.unit),
    )
