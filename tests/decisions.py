"""Trials that are only statistics: looks go straight to the pure step, with no data or files."""

import numpy as np
import pandas as pd

from interlook.schemas.plan.loading import parse_plan
from interlook.schemas.stored.manifest import Amendment
from interlook.trial.amendments import amended, plan_changes
from interlook.trial.events import Answered, ArmDropped, ArmRestored
from interlook.trial.options import LookOptions
from interlook.trial.protocol import PRIMARY, compile_protocol
from interlook.trial.schedule import Finality
from interlook.trial.state import TrialState, advance
from interlook.trial.statistic import LookStatistic
from interlook.trial.step import StepRequest, step
from tests.small_trial import PLAN

LAGGED = 'method = "lagged"\neffect = "mean-difference"\nfollow_up = 30\n'
LAGGED += 'outcome = "y"\noutcome_date = "y_day"\nestimator = "aipw1"\nbetter = "higher"'


def secondary(name, keys=LAGGED, *, tested=True):
    return f'[[secondary]]\nname = "{name}"\ntested = {str(tested).lower()}\n{keys}\n'


def protocol_of(*additions, text=PLAN, **edits):
    """The small trial's, with text added after [monitoring] and the lines of some keys replaced."""
    lines = text.splitlines()
    for key, value in edits.items():
        (position,) = (k for k, line in enumerate(lines) if line.startswith(f"{key} ="))
        lines[position] = f"{key} = {value}"
    return compile_protocol(parse_plan("\n".join([*lines, *additions]).encode(), "plan"))


def statistic(z, size, good_side=1):
    """Of arms that have `size` participants in all. `z` is one arm's, or a dict by arm.

    Participants join the arms in turn and weigh alike, so increments are independent and arms that
    share the control have the correlation ½.
    """
    by_arm = z if isinstance(z, dict) else {"active": z}
    arm = np.arange(size) % (len(by_arm) + 1)
    means = [(arm == k) / np.sum(arm == k) for k in range(len(by_arm) + 1)]
    rows = np.column_stack([mean - means[0] for mean in means[1:]])
    return LookStatistic(
        max(by_arm.values(), key=lambda value: good_side * value),
        size,
        tuple(by_arm),
        rows.T @ rows,
        by_arm,
        independent_increments=len(by_arm) == 1,
        influence=rows,
        ids=pd.RangeIndex(size),
        from_no_effect=by_arm,
        good_side=good_side,
        signs={name: np.sign(value) for name, value in by_arm.items()},
    )


class Course:
    """A trial's state, moved on by the events that a look's options stand for."""

    def __init__(self, protocol, draws=2**15):
        self.protocol, self.state, self.draws = protocol, TrialState(), draws

    def amend(self, protocol):
        changes = plan_changes(self.protocol.plan, protocol.plan)
        amendment = Amendment(look=self.state.next_look, reason="A reason", changes=changes)
        self.state = advance(self.state, amended(amendment, self.protocol, protocol))
        self.protocol = protocol

    def look(self, z, size, others=None, *, go_on=None, drop=(), restore=(), **asked):
        """The primary hypothesis's result. `others` has the further hypotheses' statistics."""
        state, number = self.state, self.state.next_look
        options = {key: asked.pop(key) for key in ("final", "interim", "final_for") if key in asked}
        asked.setdefault("finality", Finality.of(LookOptions(**options), self.protocol))
        if go_on:
            state = advance(state, Answered(number, go_on))
        for arm in restore:
            state = advance(state, ArmRestored(number, arm))
        for arm in drop:
            state = advance(state, ArmDropped(number, arm))
        side = self.protocol.primary.monitoring.tested_side or 1
        statistics = {PRIMARY: statistic(z, size, side), **(others or {})}
        self.state = step(self.protocol, state, statistics, StepRequest(draws=self.draws, **asked))
        return self.result()

    def result(self, name=PRIMARY):
        return self.state.latest.hypotheses[name]

    def decisions(self, name=PRIMARY):
        return {arm: state.decision for arm, state in self.result(name).comparisons.items()}

    def boundaries(self, name=PRIMARY):
        return [boundary.value for boundary in self.state.boundaries(name)]
