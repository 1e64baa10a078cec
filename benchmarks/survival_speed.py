"""The survival method against R's survival, and its simulator against rpact's."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.gee_speed import in_r
from benchmarks.timing import best_time, best_time_in_r, show
from interlook.examples import TEMPLATES
from interlook.methods.analysis import Options, run_estimators
from interlook.methods.cohort import Cohort
from interlook.methods.registry import prepare
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.described import described
from interlook.simulation.engine import replicate
from interlook.simulation.trial import Cutter
from interlook.tasks.plan import load_plan

_IN_RPACT = """getSimulationSurvival(
    getDesignGroupSequential(informationRates = c(.35, .7, 1), typeOfDesign = "asOF"),
    median2 = 400, hazardRatio = 0.7, plannedEvents = c(118, 236, 336), maxNumberOfSubjects = 520,
    accrualTime = c(0, 722), directionUpper = FALSE, maxNumberOfIterations = 10000)"""
_IN_SURVIVAL = """survdiff(Surv(time, event) ~ arm + strata(stage), d)
    coxph(Surv(time, event) ~ arm + strata(stage), d, ties = "breslow")"""


def _large(n: int) -> tuple[Plan, Cohort]:
    """The example at its second look."""
    plan = load_plan(TEMPLATES["survival"].plan).plan
    trial = plan.trial.model_copy(update={"max_subjects": n, "max_events": n * 336 // 520})
    plan = plan.model_copy(update={"trial": trial})
    drawn, _ = described(plan, null=False).trial(1, 0)
    return plan, Cutter(plan)(drawn, drawn.cutoffs[1])


def _analyse(plan: Plan, cohort: Cohort) -> None:
    prepared = prepare(cohort, plan.analysis, Options("less"))
    _ = run_estimators(prepared, None, prepared.estimators).description


def log_rank() -> Iterator[bool]:
    """Ours includes the adjusted estimator, the score intervals and the test of drift."""
    (plan, cohort), small = _large(200_000), _large(20_000)
    ours, tenth = (best_time(partial(_analyse, *each), 5) for each in ((plan, cohort), small))
    detail = f"{ours:.3f} s and {tenth:.3f} s"
    yield show("survival, 200,000 over 20,000", ours / tenth, detail, at_most=12)
    frame = cohort.subjects.frame
    end = np.fmin(frame["death"], cohort.followed_until)
    frame = frame.assign(time=end - cohort.entry, event=frame["death"].notna() * 1)
    if (theirs := in_r(frame, "library(survival)", _IN_SURVIVAL, 3)) is None:
        print("skipped: R with survival is not installed")
        return
    detail = f"{theirs:.2f} s and {ours:.2f} s"
    yield show("survdiff and coxph over ours", theirs / ours, detail, at_least=2)


def survival_simulation() -> Iterator[bool]:
    scenario = described(load_plan(TEMPLATES["survival"].plan).plan, null=False)
    if (theirs := best_time_in_r("library(rpact)", _IN_RPACT, 3)) is None:
        print("skipped: R with rpact is not installed")
        return
    ours = best_time(partial(replicate, scenario, 1, range(10_000)), 3)
    detail = f"{ours:.1f} s and {theirs:.1f} s, each on one core"
    yield show("10,000 survival trials, ours over rpact's", ours / theirs, detail, at_most=3)
