"""The mixed model against nlme, and as the trial grows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.gee_speed import in_r
from benchmarks.timing import best_time, show
from interlook.examples import TEMPLATES
from interlook.methods.analysis import Options, run_estimators
from interlook.methods.cohort import Cohort
from interlook.methods.registry import prepare
from interlook.schemas.plan.loading import parse_plan
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.described import described
from interlook.simulation.trial import Cutter

_IN_NLME = """gls(change ~ arm * factor(week) + baseline * factor(week), d,
    corSymm(form = ~ place | id), varIdent(form = ~ 1 | week))"""


def _six_visits(n: int) -> tuple[Plan, Cohort]:
    text = TEMPLATES["mmrm"].plan.read_text("utf-8").replace("= 260", f"= {n}")
    plan = parse_plan(text.replace("16 = 112,", "12 = 84, 16 = 112, 20 = 140,").encode(), "plan")
    return plan, Cutter(plan)(described(plan, null=False).trial(1, 0)[0], np.inf)


def _analyse(plan: Plan, cohort: Cohort) -> None:
    prepared = prepare(cohort, plan.analysis, Options("less"))
    _ = run_estimators(prepared, None, prepared.estimators).description


def mixed_model() -> Iterator[bool]:
    """Ours includes Kenward–Roger, the adjusted means and three sensitivity analyses."""
    trials = {n: _six_visits(n) for n in (400, 4000, 40_000)}
    times = {n: best_time(partial(_analyse, *trial), 5) for n, trial in trials.items()}
    for n in (400, 4000):
        detail = f"{times[10 * n]:.3f} s and {times[n]:.3f} s"
        yield show(f"mmrm, {10 * n:,} over {n:,}", times[10 * n] / times[n], detail, at_most=12)
    cohort = trials[400][1]
    visits, subjects = cohort.visits, cohort.subjects.frame
    rows = subjects.iloc[visits.owner].reset_index(drop=True)
    rows = rows.assign(
        id=visits.owner, place=visits.position + 1, week=visits.days[visits.position]
    )
    rows["change"] = visits.records.columns["change"]
    if (theirs := in_r(rows, "library(nlme)", _IN_NLME, 1)) is None:
        print("skipped: R with nlme is not installed")
        return
    detail = f"{theirs:.2f} s and {times[400]:.3f} s"
    yield show("400 × 6, nlme's gls over ours", theirs / times[400], detail, at_least=10)
