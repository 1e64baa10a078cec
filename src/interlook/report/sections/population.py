"""Who is in the trial: participant flow, enrolment and baseline characteristics."""

import numpy as np

from interlook.report.context import ClosedContext, OutcomeContext
from interlook.report.model import Paragraph, Section, Table
from interlook.report.numbers import count_and_share, fixed
from interlook.report.sections.baseline import baseline_table, characteristics
from interlook.report.sections.conduct import consort, leaving_sections
from interlook.report.sections.enrolment import enrolment_blocks, site_table, sites_of


def population_sections(context: ClosedContext) -> list[Section]:
    cover, entry = context.cover, context.cohort.entry
    enrolment = enrolment_blocks(cover, entry)
    if sites := sites_of(context.plan, context.safety):
        enrolment.append(site_table(cover, entry, sites, context.groups))
    return [
        _flow(context),
        Section("Enrolment", enrolment),
        _baseline(context),
        *leaving_sections(context),
    ]


def _flow(context: ClosedContext) -> Section:
    file, cohort, groups = context.validation.tables[0], context.cohort, context.groups
    listed = file.ids or file.rows
    left_out, later = listed - file.rows_kept, file.rows_kept - len(cohort)
    text = (
        f"{file.file} lists {listed:,} {cohort.unit}s. The plan leaves out "
        f"{left_out:,}, and {later:,} entered after the "
        f"cutoff. That leaves {len(cohort):,}, who are analysed as randomised."
    )
    text += _not_in_the_estimate(context.primary)
    rows = [["Enrolled", *(fixed(size, 0) for size in groups.sizes)]]
    if context.plan.subjects.last_contact:
        events = [c.name for c in context.plan.columns if c.is_outcome and c.kind == "time"]
        is_early = (cohort.followed_until < cohort.cutoff) & cohort.subjects.gaps(events).all(
            axis=1
        )
        ended = np.bincount(groups.of, is_early, len(groups.names))
        label = "Last contact before the cutoff" + ", without the event" * bool(events)
        rows.append([label, *map(count_and_share, ended, groups.sizes)])
    blocks = consort(context, left_out, later) or [Table("By arm", ["", *groups.names], rows)]
    return Section(f"{cohort.unit.capitalize()} flow", [Paragraph(text), *blocks])


def _not_in_the_estimate(outcome: OutcomeContext) -> str:
    if not outcome.latest.is_analysed:
        return ""
    tested, details = outcome.with_tested_arms().cohort.arms, outcome.latest.analysis.details
    waiting = (arm for arm in outcome.cohort.arms if arm not in tested)
    text = "".join(f" {arm} is not in the test yet." for arm in waiting)
    if any((counts := details.get("without_a_visit", {})).values()):
        use = "Their values are imputed" if "imputation" in details else "They add nothing to it"
        each = ", ".join(f"{count:,} on {arm}" for arm, count in counts.items())
        text += f" Some have no visit that the model can use: {each}. {use}."
    return text


def _baseline(context: ClosedContext) -> Section:
    frame = context.cohort.subjects.frame
    if not (shown := characteristics(context.plan, frame, context.baseline, context.words)):
        return Section(
            "Baseline", [Paragraph("The plan names no baseline column of the subjects.")]
        )
    return Section("Baseline", [baseline_table(shown, context.groups)])
