"""The participants: their flow and CONSORT diagram, enrolment, baseline and disposition."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from interlook.methods.common.event_times import EventTimes
from interlook.methods.safety.counts import has_left_early
from interlook.methods.safety.differences import Tally
from interlook.methods.safety.disposition import StatusCount, from_study, from_treatment
from interlook.methods.timeline import Status
from interlook.report.context import ClosedContext, OutcomeContext
from interlook.report.figures.flow_diagrams import consort_plot
from interlook.report.model import Block, Figure, Paragraph, Section, Table
from interlook.report.numbers import count_and_share, fixed, out_of
from interlook.report.sections.baseline import baseline_table, characteristics
from interlook.report.sections.by_arm import ByArm
from interlook.report.sections.conduct import conduct_sections
from interlook.report.sections.data_checks import removed_tables
from interlook.report.sections.differences import compared
from interlook.report.sections.enrolment import (
    enrolment_blocks,
    screening_tables,
    site_table,
    sites_of,
)
from interlook.report.sections.populations import members_in_words

_REASONS_IN_DIAGRAM = 5


def participant_sections(context: ClosedContext) -> list[Section]:
    cover, entry, flow = context.cover, context.cohort.entry, _flow(context)
    enrolment = [*enrolment_blocks(cover, entry), *screening_tables(context.safety)]
    if sites := sites_of(context.plan, context.safety):
        enrolment.append(site_table(cover, entry, sites, context.groups))
    return [
        replace(flow, blocks=[*flow.blocks, *removed_tables(context)]),
        Section("Enrolment", enrolment),
        _baseline(context),
        *_disposition_sections(context),
        *conduct_sections(context),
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
    if context.exclusions and context.exclusions.count:
        text += (
            f" Some of those left out were randomised: {context.exclusions.in_words}. No table "
            "counts them, even among the randomised or the deaths."
        )
    text += _not_in_the_estimate(context.primary)
    for outcome in context.outcomes:
        text += "".join(f" {said}" for said in members_in_words(outcome))
    rows = [["Enrolled", *(fixed(size, 0) for size in groups.sizes)]]
    if context.plan.subjects.last_contact:
        own = (c for c in context.plan.columns if "subjects" in c.tables)
        events = [c.name for c in own if c.is_outcome and c.kind == "time"]
        is_early = cohort.timeline.last_contact < cohort.cutoff
        is_early &= cohort.subjects.gaps(events).all(axis=1)
        ended = np.bincount(groups.of, is_early, len(groups.names))
        label = "Last contact before the cutoff" + (", without the event" if events else "")
        rows.append([label, *map(count_and_share, ended, groups.sizes)])
    blocks = _consort(context, left_out, later) or [
        Table("By arm", ["", *groups.names], rows, "Of all who were randomised.")
    ]
    return Section(f"{cohort.unit.capitalize()} flow", [Paragraph(text), *blocks])


def _not_in_the_estimate(outcome: OutcomeContext) -> str:
    if not outcome.latest.is_analysed:
        return ""
    tested, details = outcome.with_tested_arms().cohort.arms, outcome.latest.analysis.details
    waiting = (arm for arm in outcome.cohort.arms if arm not in tested)
    text = "".join(f" {arm} is not in the test yet." for arm in waiting)
    if any((counts := details.get("without_a_visit", {})).values()):
        use = "Their values are imputed" if "imputation" in details else "They add nothing to it"
        by_arm = ", ".join(f"{count:,} on {arm}" for arm, count in counts.items())
        text += f" Some have no visit that the model can use: {by_arm}. {use}."
    return text


def _baseline(context: ClosedContext) -> Section:
    frame = context.cohort.subjects.frame
    if not (shown := characteristics(context.plan, frame, context.baseline, context.words)):
        return Section(
            "Baseline", [Paragraph("The plan names no baseline column of the subjects.")]
        )
    return Section("Baseline", [baseline_table(shown, context.groups)])


def _consort(context: ClosedContext, left_out: int, later: int) -> list[Block]:
    conduct = context.plan.conduct
    if not conduct:
        return []
    arms, enrolled = ByArm(context, as_treated=False), len(context.cohort)
    stages = [
        status_rows(status.with_at_most(_REASONS_IN_DIAGRAM) for status in statuses)
        for statuses in _statuses(arms)
        if statuses
    ]
    if not stages:
        return []
    columns = [
        [
            [f"{name}: {arms.sizes[arm]:,}"],
            *([f"{what}: {counts[arm]:,}" for what, counts in stage] for stage in stages),
        ]
        for arm, name in enumerate(arms.names)
    ]
    listed = [
        f"In the file: {enrolled + left_out + later:,}",
        f"– left out by the plan: {left_out:,}",
    ]
    listed.append(f"– entered after the cutoff: {later:,}")
    if (screened := arms.safety.logs.get("screening")) is not None:
        listed = [f"Screened: {len(screened):,}", f"– not randomised: {len(screened) - enrolled:,}"]
    common = [
        listed,
        [f"Randomised, and analysed as randomised: {enrolled:,}"],
    ]
    described = ". ".join("; ".join(line for box in column for line in box) for column in columns)
    return [
        Figure("CONSORT diagram, at the cutoff", described, partial(consort_plot, common, columns))
    ]


def _disposition_sections(context: ClosedContext) -> list[Section]:
    if not (context.safety and context.plan.conduct):
        return []
    arms = ByArm(context, as_treated=False)
    people, (of_treatment, of_study), blocks = arms.people, _statuses(arms), list[Block]()
    if of_treatment:
        blocks.append(_status_table(arms, "Disposition from treatment", of_treatment))
    blocks += _crossover(arms)
    if not of_study:
        return [Section("Disposition", blocks)] if blocks else []
    blocks.append(_status_table(arms, "Disposition from the study", of_study))
    if (
        context.plan.conduct
        and context.plan.conduct.left_reason
        and (early := has_left_early(people) & people["death_on_study"].isna()).any()
    ):
        time = (people["left"].fillna(people["until"]) - people["entry"]).clip(lower=0)
        died = people["death_on_study"].notna().to_numpy()
        times = EventTimes(time.to_numpy(), early.to_numpy(), died if died.any() else None)
        why = "any reason but death" if died.any() else "any reason"
        blocks.append(
            arms.curves(f"Discontinuation of the study, for {why}", times, "Discontinued")
        )
    return [Section("Disposition and follow-up", [*blocks, _completeness(arms)])]


def _statuses(arms: ByArm) -> tuple[list[StatusCount], list[StatusCount]]:
    """The disposition from treatment, and from the study."""
    conduct = arms.context.plan.conduct
    is_known = bool(conduct and conduct.says_who_is_treated)
    return from_treatment(arms.safety, is_start_known=is_known), from_study(arms.safety)


def status_rows(statuses: Iterable[StatusCount]) -> list[tuple[str, list[int]]]:
    """Each status, followed by its parts after a dash."""
    rows = []
    for label, counts, parts in statuses:
        rows += [(label, counts), *((f"– {part}", of_part) for part, of_part in parts.items())]
    return rows


def _status_table(arms: ByArm, caption: str, statuses: list[StatusCount]) -> Table:
    tallies = [Tally(label, counts, arms.sizes) for label, counts in status_rows(statuses)]
    marked = [place for place, tally in enumerate(tallies) if not tally.label.startswith("–")]
    return compared(arms, caption, tallies, marked=marked if len(marked) < len(tallies) else [])


def _crossover(arms: ByArm) -> list[Block]:
    """Often only controls may cross over, so a mask gets the total alone."""
    if (crossed := arms.people.get("crossed_over")) is None:
        return []
    if arms.context.plan.report.mask_arms:
        text = (
            f"Crossed over to another arm's treatment: {out_of(crossed.sum(), len(crossed))}. "
            "The arms are pooled, since their counts could undo the mask."
        )
        return [Paragraph(text)]
    note = "They stay in their first arm in all analyses and tables, as do their later events."
    row = arms.row("Crossed over to another arm's treatment", crossed)
    return [arms.table("Crossover", [row], note)]


def _completeness(arms: ByArm) -> Table:
    people, cutoff, unit = arms.people, arms.cutoff.time, arms.cutoff.unit
    timeline, is_ongoing = arms.context.cohort.timeline, people["status"] == Status.ONGOING
    until = pd.Series(timeline.exit).fillna(people["until"])
    # A blank last contact counts as the cutoff, but says nothing of how current the data are.
    is_blank = np.isnan(timeline.last_contact)
    latest = {"contact": until.mask(is_blank)} if arms.context.plan.subjects.last_contact else {}
    for measured in arms.safety.measurements:
        day = measured.rows.groupby("owner")["day"].max().reindex(people.index)
        latest[f"value in “{measured.name}”"] = people["start"] + day
    rows = [arms.spread(f"Follow-up so far, {unit}", until - people["entry"])]
    rows += [
        arms.spread(
            f"Still in the study: {unit} since the last {what}",
            (cutoff - time).where(is_ongoing),
        )
        for what, time in latest.items()
        if time[is_ongoing].notna().any()
    ]
    return arms.table("How long and how current the follow-up is", rows)
