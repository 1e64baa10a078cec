"""Whatever is asked, in whatever order, a trial keeps its promises. Nothing is rendered here.

Most courses draw their statistics, which go through admission, the fold and the step. A few have
real data, so that the analysis and the record are held to the same promises.
"""

from contextlib import suppress
from datetime import date
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from scipy import stats

from interlook.archive.environment import environment
from interlook.errors import InterlookError, TooFewData
from interlook.flows.look import compute
from interlook.methods.follow_up_status import FollowUpStatus
from interlook.methods.monitoring.monte_carlo import ROUGH_DRAWS
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import parse_plan
from interlook.schemas.stored.estimates import EstimateResult, StatisticResult
from interlook.schemas.stored.record import AnalysisRecord, LookRecord, OutcomeRecord
from interlook.schemas.stored.versions import METHODS_VERSION
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.tasks.record import LookResult, with_adjusted_inference
from interlook.tasks.validate import validate
from interlook.trial.admission import admit
from interlook.trial.analysis import OutcomeData
from interlook.trial.history import History
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.options import LookOptions
from interlook.trial.protocol import PRIMARY, compile_protocol
from interlook.trial.records import hypothesis_record
from interlook.trial.results_json import results_of
from interlook.trial.step import StepRequest, step
from interlook.trial.watching import if_due
from tests.decisions import statistic
from tests.small_trial import PLAN, subjects

TODAY, ENVIRONMENT = date(2026, 1, 1), environment().to_json()
# Each key's text in the plan, and what may stand for it.
AMENDABLE = {
    "max_subjects = 200": [f"max_subjects = {n}" for n in (150, 200, 400)],
    "alpha = 0.025": [f"alpha = {alpha}" for alpha in (0.005, 0.025, 0.05)],
    "looks = [0.4, 0.7, 1.0]": [
        "looks = [0.4, 0.7, 1.0]",
        "looks = [1.0]",
        "looks = [0.2, 0.9, 1.0]",
    ],
    'boundary = "spending-pocock"': [
        'boundary = "spending-obrien-fleming"',
        'boundary = "pocock"',
        'boundary = "obrien-fleming"\nupdate = "static"',
        'boundary = "pocock"\nupdate = "static"',
    ],
    'better = "higher"': ['better = "higher"', 'baseline = "x"'],
}
CHANGES = st.sampled_from([(key, new) for key, each in AMENDABLE.items() for new in each])
DAYS, EFFECTS = st.sampled_from([1, 15, 40, 90]), st.sampled_from([-0.3, 0.2, 0.2, 0.7])


class InMemory:
    place = "the trial"

    def __init__(self):
        self.filed = {}

    def __getattr__(self, name):
        return lambda look, *_: getattr(self.filed[look.look, look.revision], name)


@cache
def compiled(text):
    return compile_protocol(parse_plan(text.encode(), "plan"))


@cache
def chance_of_crossing(sizes, limits):
    """By scipy's multivariate normal, for independent increments."""
    sizes = np.maximum.accumulate(sizes)
    correlation = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))
    return 1 - stats.multivariate_normal(cov=correlation, allow_singular=True, seed=0).cdf(limits)


class AnyCourse(RuleBasedStateMachine):
    """A subclass gives the `files` of a snapshot, and makes a look's result from them."""

    @initialize(
        first=st.lists(CHANGES, max_size=3),
        effect=EFFECTS,
        futility=st.sampled_from(["", "futility = 0.1", "futility = 0.1\nbinding = true"]),
        due=st.sampled_from(
            ["", "[due]\nfinal = { outcomes = 200 }", "[due]\nfinal = { date = 400 }"]
        ),
        noise=st.lists(st.floats(-2, 2), min_size=1, max_size=7),
    )
    def start(self, first, effect, futility, due, noise):
        self.texts, self.tail, self.effect = dict(first), f"{futility}\n{due}", effect
        self.looks, self.evidence, self.time, self.lag = [], InMemory(), 60, 0
        self.filings, self.noise = [], noise

    def take(self, cutoff, changes=(), effect=None, **asked):
        texts, text, options = self.texts | dict(changes), PLAN + self.tail, LookOptions(**asked)
        for key, new in texts.items():
            text = text.replace(key, new)
        protocol, entered = compiled(text), cutoff - 29 - self.lag
        effect = self.effect if effect is None else effect
        files, history = self.files(effect, entered), History(list(self.filings), self.evidence)
        look = admit(history, protocol, files, Cutoff.parse(cutoff), options, TODAY)
        if isinstance(look, LookRecord):
            return results_of(look)
        found, influence, spellings = self.result(look, files, options)
        plan = protocol.plan
        self.check(plan, options, found, is_all_in=entered >= 200 >= plan.trial.max_subjects)
        self.looks[look.look - 1 :] = [results_of(found.record)]
        self.filings.append(found.record)
        self.texts, self.effect = texts, effect
        self.evidence.filed[look.look, look.revision] = SimpleNamespace(
            environment=ENVIRONMENT,
            protocol=protocol,
            plan_path="plan",
            snapshot=files,
            arm_key={},
            changes=None,
            commentary={},
            filed_on=TODAY,
            size_under=None,
            influence=influence,
            spellings=spellings,
        )
        return self.looks[-1]

    def check(self, plan, options, found, is_all_in):
        now, before = results_of(found.record), self.looks[: found.record.look - 1]
        used = [
            (each.value, each.alpha_spent, each.futility_bound)
            for each in found.primary.boundaries[:-1]
        ]
        assert used == [(x.boundary, x.alpha_spent, x.futility_boundary) for x in before]
        assert all(x.alpha_spent <= now.alpha_spent for x in before)
        if now.final:
            final = plan.due.final
            is_due = (
                is_all_in
                if not final
                else self.time >= 400
                if final.date
                else self.time - self.lag >= 229
            )
            was_final = options.correct and self.looks[-1].final and not options.interim
            assert options.final or was_final or (options.unattended and is_due)
        if now.boundary is not None:
            assert now.alpha_spent <= plan.monitoring.alpha
            if not plan.monitoring.binding:
                crosses = now.test.statistic >= now.boundary
                assert (now.guidance.repeated_p_value < plan.monitoring.alpha) == crosses
        if first := next((x for x in before if x.decision in ("reject", "not-rejected")), None):
            assert now.decided_at is not None
            assert now.decided_at < first.look or now.decision == first.decision

    def attempt(self, *arguments, **asked):
        with suppress(InterlookError):
            self.take(*arguments, **asked)

    @rule(days=DAYS, kind=st.sampled_from(["", "", "final", "interim", "unattended", "unattended"]))
    def look(self, days, kind):
        self.time += days
        self.attempt(self.time, **({kind: True} if kind else {}))

    @rule(cutoff=st.sampled_from([228, 229, 260, 400]))
    def the_watcher_looks_near_the_end(self, cutoff):
        self.time = max(self.time + 1, cutoff)
        self.attempt(self.time, unattended=True)

    @precondition(lambda self: self.looks)
    @rule(days=DAYS, change=CHANGES)
    def amend(self, days, change):
        self.time += days
        self.attempt(self.time, [change], amend="Protocol 2")

    @precondition(lambda self: self.looks and self.looks[-1].decision == "continue")
    @rule(days=DAYS)
    def amend_the_estimator(self, days):
        """Among all the other changes it is too seldom drawn while a trial still goes on."""
        key = 'better = "higher"'
        (other,) = set(AMENDABLE[key]) - {self.texts.get(key, key)}
        self.time += days
        self.attempt(self.time, [(key, other)], amend="Protocol 2")

    @precondition(lambda self: self.looks)
    @rule(effect=EFFECTS, interim=st.booleans())
    def correct(self, effect, interim):
        self.attempt(self.looks[-1].cutoff, effect=effect, correct="Errors", interim=interim)

    @precondition(lambda self: any(look.decision != "continue" for look in self.looks))
    @rule(days=DAYS, asked=st.sampled_from([{"go_on": "More safety data"}, {"overrun": True}]))
    def answer_a_stop(self, days, asked):
        self.time += days
        self.attempt(self.time, **asked)

    @rule(lag=st.sampled_from([0, 20, 60]))
    def entry_of_data_lags(self, lag):
        self.lag = lag

    @invariant()
    def the_boundaries_spend_what_they_say(self):
        """Wherever the increments are independent."""
        tests = [look for look in self.looks if look.boundary is not None]
        changes = (x.key for look in self.looks for each in look.amendments for x in each.changes)
        if not tests or "binding" in self.tail or "analysis.baseline" in changes:
            return
        sizes, limits = zip(*((x.test.effective_n, x.boundary) for x in tests), strict=True)
        assert chance_of_crossing(sizes, limits) <= tests[-1].alpha_spent + 5e-5

    def teardown(self):
        """The trial has ended, or a final look can end it."""
        if not hasattr(self, "looks") or any(look.final or look.overrun for look in self.looks):
            return
        self.lag, has_stopped = 0, bool(self.looks) and self.looks[-1].decision != "continue"
        last = self.take(self.time + 300, final=True, go_on="To the end" if has_stopped else None)
        assert last.final
        assert last.decision != "continue"


class OnRealData(AnyCourse):
    def files(self, effect, entered):
        return {"subjects.csv": subjects(effect, entered).to_csv(index=False).encode()}

    def result(self, look, files, options):
        data = validate(files, look, run_with_pandas)
        if options.unattended:
            look = if_due(look, data.outcomes)
        found = compute(look, data, lambda _, work: work())
        return found, found.influence[PRIMARY], data.spellings


class OnDrawnStatistics(AnyCourse):
    """The small trial's calendar, with a Z that lies about its drift by the drawn `noise`."""

    def files(self, effect, entered):
        return {"subjects.csv": (effect, min(entered, 200))}

    def result(self, look, files, options):
        effect, known = files["subjects.csv"]
        if known < 4:
            raise TooFewData("Too few outcomes are entered.")
        time = int(look.cutoff.time)
        enrolled, due = min(time + 1, 200), min(time - 29, 200)
        status = FollowUpStatus(enrolled - due, known + 29, overdue=due - known)
        prepared = SimpleNamespace(follow_up_status=status, outcomes=np.zeros(known))
        data = OutcomeData(look.protocol.primary.spec, Enrolled(enrolled), prepared)
        if options.unattended:
            look = if_due(look, {PRIMARY: data})
        drawn = statistic(effect * np.sqrt(known / 8) + self.noise[known % len(self.noise)], known)
        complete = frozenset([PRIMARY] if data.all_in(look.protocol.information) else [])
        request = StepRequest(look.finality, look.overrun, complete=complete, draws=ROUGH_DRAWS)
        state = step(look.protocol, look.state, {PRIMARY: drawn}, request)
        monitored = MonitoredHypothesis(look.protocol.primary, data, as_analysis(drawn), state)
        found = LookResult(as_record(look, monitored, drawn), state, {PRIMARY: monitored})
        return with_adjusted_inference(look, found), pd.DataFrame(drawn.influence, drawn.ids), {}


class Enrolled:
    """As much of a cohort as the rules ask for. One enters a day."""

    def __init__(self, count):
        self.entry = np.arange(count, dtype=float)

    def __len__(self):
        return len(self.entry)


def as_analysis(drawn):
    return SimpleNamespace(
        statistic=SimpleNamespace(
            value=drawn.value, scale="z", each=drawn.comparisons, null_value=0.0
        ),
        description=SimpleNamespace(
            sensitivity=None, forecast=None, follow_up=30, size_tracks_precision=True
        ),
    )


def as_record(look, monitored, drawn):
    se, size = drawn.variance**0.5, drawn.effective_size
    fits = {"active": EstimateResult(estimate=drawn.value * se, se=se, effective_n=size, df=None)}
    test = StatisticResult(
        scale="z",
        statistic=drawn.value,
        df=None,
        quantities=fits,
        covariance=drawn.covariance.tolist(),
        imputed=False,
    )
    outcome = OutcomeRecord(
        title=PRIMARY,
        method="lagged",
        alternative="greater",
        analysis=AnalysisRecord(
            primary_estimator="aipw1", estimates={"aipw1": fits}, test=test, effective_size=size
        ),
        hypothesis=hypothesis_record(look.protocol.primary, monitored.state, monitored),
    )
    return LookRecord(
        trial="SMALL",
        look=look.look,
        revision=look.revision,
        cutoff=look.cutoff.json,
        final=monitored.final,
        ended=monitored.state.has_ended,
        final_requested=look.finality.ends_the_trial,
        due_for=sorted(look.finality.due),
        kept_interim=monitored.result.kept_interim,
        overrun=look.overrun,
        enrolled=len(monitored.data.cohort),
        methods_version=METHODS_VERSION,
        continued_because=look.go_on,
        amendments=look.amendments,
        corrections=look.corrections,
        masking=None,
        outcomes={PRIMARY: outcome},
        findings=[],
    )


@pytest.mark.parametrize(("course", "examples"), [(OnDrawnStatistics, 100), (OnRealData, 8)])
def test_any_course(course, examples):
    # Shrinking a course of ten steps would take minutes, and say little more.
    limits = settings(max_examples=examples, stateful_step_count=10, phases=[Phase.generate])
    run_state_machine_as_test(course, settings=limits)
