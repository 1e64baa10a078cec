"""Whatever is asked, in whatever order, a trial keeps its promises. Nothing is rendered here."""

from contextlib import suppress
from datetime import date
from types import SimpleNamespace

import numpy as np
from hypothesis import settings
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
from interlook.errors import InterlookError
from interlook.flows.look import compute
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import parse_plan
from interlook.schemas.stored.record import LookRecord
from interlook.tasks.validate import validate
from interlook.trial.admission import admit
from interlook.trial.history import History
from interlook.trial.options import LookOptions
from interlook.trial.protocol import PRIMARY, compile_protocol
from interlook.trial.results_json import results_of
from interlook.trial.watching import if_due
from tests.small_trial import PLAN, subjects

TODAY = date(2026, 1, 1)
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
STEPS, EFFECTS = st.sampled_from([1, 15, 40, 90]), st.sampled_from([-0.3, 0.2, 0.2, 0.7])


class InMemory:
    place = "the trial"

    def __init__(self):
        self.filed = {}

    def __getattr__(self, name):
        return lambda look, *_: getattr(self.filed[look.look, look.revision], name)


class Course(RuleBasedStateMachine):
    @initialize(
        first=st.lists(CHANGES, max_size=3),
        effect=EFFECTS,
        futility=st.sampled_from(["", "futility = 0.1", "futility = 0.1\nbinding = true"]),
        due=st.sampled_from(
            ["", "[due]\nfinal = { outcomes = 200 }", "[due]\nfinal = { date = 400 }"]
        ),
    )
    def start(self, first, effect, futility, due):
        self.texts, self.tail, self.effect = dict(first), f"{futility}\n{due}", effect
        self.looks, self.evidence, self.time, self.lag = [], InMemory(), 60, 0
        self.filings = []

    def take(self, cutoff, changes=(), effect=None, **asked):
        texts, text, options = self.texts | dict(changes), PLAN + self.tail, LookOptions(**asked)
        for key, new in texts.items():
            text = text.replace(key, new)
        plan, entered = parse_plan(text.encode(), "plan"), cutoff - 29 - self.lag
        effect = self.effect if effect is None else effect
        files = {"subjects.csv": subjects(effect, entered).to_csv(index=False).encode()}
        history, protocol = History(list(self.filings), self.evidence), compile_protocol(plan)
        look = admit(history, protocol, files, Cutoff.parse(cutoff), options, TODAY)
        if isinstance(look, LookRecord):
            return results_of(look)
        data = validate(files, look)
        if options.unattended:
            look = if_due(look, data.primary)
        found = compute(look, data, lambda _, step: step())
        self.check(plan, options, found, is_all_in=entered >= 200 >= plan.trial.max_subjects)
        self.looks[look.look - 1 :] = [results_of(found.record)]
        self.filings.append(found.record)
        self.texts, self.effect = texts, effect
        self.evidence.filed[look.look, look.revision] = SimpleNamespace(
            environment=environment().to_json(),
            protocol=protocol,
            plan_path="plan",
            snapshot=files,
            arm_key={},
            changes=data.record.since_last_look,
            filed_on=TODAY,
            size_under=None,
            influence=found.influence[PRIMARY],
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

    @rule(
        step=STEPS, kind=st.sampled_from(["", "", "final", "interim", "unattended", "unattended"])
    )
    def look(self, step, kind):
        self.time += step
        self.attempt(self.time, **({kind: True} if kind else {}))

    @precondition(lambda self: self.looks)
    @rule(step=STEPS, change=CHANGES)
    def amend(self, step, change):
        self.time += step
        self.attempt(self.time, [change], amend="Protocol 2")

    @precondition(lambda self: self.looks)
    @rule(effect=EFFECTS, interim=st.booleans())
    def correct(self, effect, interim):
        self.attempt(self.looks[-1].cutoff, effect=effect, correct="Errors", interim=interim)

    @precondition(lambda self: any(look.decision != "continue" for look in self.looks))
    @rule(step=STEPS, asked=st.sampled_from([{"go_on": "More safety data"}, {"overrun": True}]))
    def answer_a_stop(self, step, asked):
        self.time += step
        self.attempt(self.time, **asked)

    @rule(lag=st.sampled_from([0, 20, 60]))
    def entry_of_data_lags(self, lag):
        self.lag = lag

    @invariant()
    def the_boundaries_spend_what_they_say(self):
        """By scipy's multivariate normal, wherever the increments are independent."""
        tests = [look for look in self.looks if look.boundary is not None]
        changes = (x.key for look in self.looks for each in look.amendments for x in each.changes)
        if not tests or "binding" in self.tail or "analysis.baseline" in changes:
            return
        sizes = np.maximum.accumulate([look.test.effective_n for look in tests])
        correlation = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))
        law = stats.multivariate_normal(cov=correlation, allow_singular=True, seed=0)
        assert 1 - law.cdf([look.boundary for look in tests]) <= tests[-1].alpha_spent + 5e-5

    def teardown(self):
        """The trial has ended, or a final look can end it."""
        if not hasattr(self, "looks") or any(look.final or look.overrun for look in self.looks):
            return
        self.lag, has_stopped = 0, bool(self.looks) and self.looks[-1].decision != "continue"
        last = self.take(self.time + 300, final=True, go_on="To the end" if has_stopped else None)
        assert last.final
        assert last.decision != "continue"


def test_any_course():
    run_state_machine_as_test(Course, settings=settings(max_examples=100, stateful_step_count=10))
