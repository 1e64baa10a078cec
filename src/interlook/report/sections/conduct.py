"""What became of those who were randomised: the diagram, leaving, and how current follow-up is."""

from functools import partial

import numpy as np
import pandas as pd

from interlook.methods.common.event_times import EventTimes
from interlook.methods.safety.counts import has_left_early, left_by_reason
from interlook.report.context import ClosedContext
from interlook.report.figures.consort import consort_plot
from interlook.report.model import Block, Figure, Section, Table
from interlook.report.sections.by_arm import ByArm

Counted = dict[str, list[int]]

_REASONS_IN_DIAGRAM = 5


def consort(context: ClosedContext, left_out: int, later: int) -> list[Block]:
    conduct = context.plan.conduct
    if not (conduct and (conduct.left_date or conduct.treatment_start or conduct.treated_arm)):
        return []
    arms, enrolled = ByArm(context, as_treated=False), len(context.cohort)
    stages = [*filter(None, [_treatment(arms), _course(arms, _REASONS_IN_DIAGRAM)])]
    columns = [
        [
            [f"{name}: {arms.sizes[arm]:,}"],
            *([f"{what}: {counts[arm]:,}" for what, counts in stage.items()] for stage in stages),
        ]
        for arm, name in enumerate(arms.names)
    ]
    listed = [
        f"In the file: {enrolled + left_out + later:,}",
        f"– left out by the plan: {left_out:,}",
    ]
    common = [
        [*listed, f"– entered after the cutoff: {later:,}"],
        [f"Randomised, and analysed as randomised: {enrolled:,}"],
    ]
    described = ". ".join("; ".join(line for box in column for line in box) for column in columns)
    return [
        Figure("CONSORT diagram, at the cutoff", described, partial(consort_plot, common, columns))
    ]


def leaving_sections(context: ClosedContext) -> list[Section]:
    if not (context.safety and "left" in context.safety.people):
        return []
    arms = ByArm(context, as_treated=False)
    people, counted = arms.people, _treatment(arms) | _course(arms, None)
    rows = [arms.shares(what, counts) for what, counts in counted.items()]
    marked = [place for place, what in enumerate(counted) if not what.startswith("–")]
    blocks: list[Block] = [arms.table("At the cutoff, as randomised", rows, marked=marked)]
    if (
        context.plan.conduct
        and context.plan.conduct.left_reason
        and (early := has_left_early(people)).any()
    ):
        time = (people["left"].fillna(people["until"]) - people["entry"]).clip(lower=0)
        times = EventTimes(time.to_numpy(), early.to_numpy())
        blocks.append(arms.curves("Leaving early, for any reason", times, "Left early"))
    return [Section("Leaving and follow-up", [*blocks, _currentness(arms)])]


def _treatment(arms: ByArm) -> Counted:
    people, conduct, counted = arms.people, arms.context.plan.conduct, {}
    assert conduct
    if conduct.treatment_start or conduct.treated_arm:
        counted["Started treatment"] = arms.count(people["treated"])
        if conduct.treated_arm:
            counted["– that of another arm"] = arms.count(people["arm"] != people["randomised"])
        counted["Not started"] = arms.count(~people["treated"])
    return counted


def _course(arms: ByArm, most_reasons: int | None) -> Counted:
    people, conduct = arms.people, arms.context.plan.conduct
    if not (conduct and conduct.left_date):
        return {}
    counted = {"Still in the trial": arms.count(_is_in_trial(people))}
    if (unrecorded := people["left"].isna() & ~_is_in_trial(people)).any():
        counted["Died while in it"] = arms.count(unrecorded)
    if not conduct.left_reason:
        return counted | {"Left or completed": arms.count(people["left"].notna())}
    counted |= {
        "Completed": arms.count(people["completed"]),
        "Left early": arms.count(has_left_early(people)),
    }
    reasons = [x for x in left_by_reason(arms.safety).items() if not conduct.is_completion(x[0])]
    if most_reasons and len(reasons) > most_reasons + 1:
        rest = np.sum([counts for _, counts in reasons[most_reasons:]], axis=0).tolist()
        reasons[most_reasons:] = [("all other reasons", rest)]
    return counted | {f"– {reason}": counts for reason, counts in reasons}


def _is_in_trial(people: pd.DataFrame) -> "pd.Series[bool]":
    return people["left"].isna() & ~people.get("died", people["left"].notna())


def _currentness(arms: ByArm) -> Table:
    people, cutoff, unit = arms.people, arms.cutoff.time, arms.cutoff.unit
    latest = {"contact": people["until"]} if arms.context.plan.subjects.last_contact else {}
    for each in arms.safety.measurements:
        day = each.rows.groupby("owner")["day"].max().reindex(people.index)
        latest[f"value in “{each.name}”"] = people["start"] + day
    rows = [arms.spread(f"Follow-up so far, {unit}", people["until"] - people["entry"])]
    rows += [
        arms.spread(
            f"Still in the trial: {unit} since the last {what}",
            (cutoff - time).where(_is_in_trial(people)),
        )
        for what, time in latest.items()
        if _is_in_trial(people).any()
    ]
    return arms.table("How long and how current the follow-up is", rows)
