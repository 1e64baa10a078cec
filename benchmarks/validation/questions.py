"""The family-wise error with several questions, through the steps of a real look."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.validation.tables import markdown_table
from interlook.methods.cohort import Cohort, Participants
from interlook.methods.monitoring.monte_carlo import SIMULATION_DRAWS
from interlook.methods.records import Records
from interlook.methods.timeline import Timeline
from interlook.schemas.plan.plan_file import Plan
from interlook.trial.analysis import analyse, prepare
from interlook.trial.controls import closed_arms
from interlook.trial.events import ArmDropped, Looked
from interlook.trial.protocol import compile_protocol
from interlook.trial.schedule import Finality
from interlook.trial.state import TrialState, folded
from interlook.trial.statistic import statistic_of
from interlook.trial.step import StepRequest, step

REPLICATES, ALPHA, N, LAG = 10_000, 0.025, 360, 20
_OUTCOME = {"method": "lagged", "effect": "mean-difference", "estimator": "ipw", "follow_up": LAG}
_PLAN = {
    "format": 1,
    "trial": {"id": "QUESTIONS", "max_subjects": N},
    "subjects": {
        "file": "s",
        "id": "id",
        "entry": "entry",
        "arm": "arm",
        "control": "control",
        "controls": "all",
    },
    "analysis": _OUTCOME | {"outcome": "y", "outcome_date": "day"},
    "monitoring": {
        "alpha": ALPHA,
        "alternative": "greater",
        "looks": [0.5, 1],
        "boundary": "spending-pocock",
    },
}
_SECOND = _OUTCOME | {"name": "second", "tested": True, "outcome": "z", "outcome_date": "day"}
_WITH_SECONDARY = Plan.model_validate(_PLAN | {"secondary": [_SECOND]})
_SLOW_LAG = 150
_SLOW = _SECOND | {"follow_up": _SLOW_LAG, "outcome_date": "z_day"}
_WITH_SLOW = Plan.model_validate(_PLAN | {"secondary": [_SLOW]})
_WITH_EARLY = Plan.model_validate(_PLAN | {"secondary": [_SECOND | {"final_look": 1}]})
_PLAIN = Plan.model_validate(_PLAN)
_CONCURRENT = Plan.model_validate(
    _PLAN | {"subjects": _PLAN["subjects"] | {"controls": "concurrent"}}
)
_HALF, _END = N / 2 + LAG, N + LAG


class Course:
    """One trial's looks, each from its cohort to its decisions."""

    def __init__(self, plan: Plan, seed: int) -> None:
        self.protocol, self.seed, self.state = compile_protocol(plan), seed, TrialState()

    def take(
        self, frame: pd.DataFrame, cutoff: float, drop: tuple[str, ...] = (), *, final: bool = False
    ) -> Looked:
        """A hypothesis has its final analysis when its data are in, or if the look is `final`."""
        cohort, statistics, complete = _cohort(frame, cutoff), {}, set()
        for name, hypothesis in self.protocol.hypotheses.items():
            data = prepare(hypothesis.spec, cohort)
            analysis = analyse(data, "ipw")
            statistics[name] = statistic_of(hypothesis, data, analysis)
            if data.all_in(self.protocol.information):
                complete.add(name)
        self.effects = analysis.statistic.effects
        request = StepRequest(
            Finality(final, due=frozenset(complete)),
            closed_arms=closed_arms(data),
            seed=self.seed,
            draws=SIMULATION_DRAWS,
        )
        state = folded((ArmDropped(self.state.next_look, arm) for arm in drop), self.state)
        self.state = step(self.protocol, state, statistics, request)
        return self.state.tests[-1]


def _cohort(frame: pd.DataFrame, cutoff: float) -> Cohort:
    seen = frame[frame["entry"] <= cutoff]
    columns = {name: seen[name].where(seen["entry"] + LAG <= cutoff) for name in seen.columns[2:]}
    if "z_day" in seen:
        columns |= {name: seen[name].where(seen["z_day"] <= cutoff) for name in ("z", "z_day")}
    arms = ("control", *sorted(set(frame["arm"]) - {"control"}))
    participants = Participants(
        cutoff=cutoff,
        ids=seen.index,
        entry=seen["entry"].to_numpy(),
        timeline=Timeline.of_entries(seen["entry"].to_numpy(), cutoff),
        arm_column="arm",
        arms=arms,
        arm=pd.Index(arms).get_indexer(seen["arm"]),
    )
    records = Records.of("s", seen.assign(**columns))
    return participants.with_outcome(records, None, np.full(len(seen), np.nan))


def _frame(rng: np.random.Generator, arms: np.ndarray) -> pd.DataFrame:
    """The active arms have 1.5 times the control's SD."""
    entry, spread = np.arange(N, dtype=float), np.where(arms == "control", 1, 1.5)
    return pd.DataFrame(
        {"entry": entry, "arm": arms, "day": entry + LAG, "y": rng.normal(0, spread)}
    )


def null_secondary(rng: np.random.Generator, number: int) -> bool:
    """The primary's effect is about that at which a naive test errs most."""
    frame, looks = _frame(rng, rng.choice(["control", "A"], N)), Course(_WITH_SECONDARY, number)
    frame["z"] = 0.8 * frame["y"] + 0.6 * _frame(rng, frame["arm"].to_numpy())["y"]
    frame["y"] += 0.3 * (frame["arm"] == "A")
    return [looks.take(frame, time) for time in (_HALF, _END)][-1].hypotheses[
        "second"
    ].decision == "reject"


def _with_a_null_secondary(rng: np.random.Generator, lag: float) -> pd.DataFrame:
    """Two of three participants are on the active arm."""
    frame = _frame(rng, rng.choice(["control", "A", "A"], N))
    frame["z"] = 0.8 * frame["y"] + 0.6 * _frame(rng, frame["arm"].to_numpy())["y"]
    frame["y"] += 0.35 * (frame["arm"] == "A")
    return frame.assign(z_day=frame["entry"] + lag)


def slow_secondary(rng: np.random.Generator, number: int) -> bool:
    frame, looks = _with_a_null_secondary(rng, _SLOW_LAG), Course(_WITH_SLOW, number)
    tests = [looks.take(frame, time) for time in (_HALF + 40, _END, N + _SLOW_LAG)]
    return tests[-1].hypotheses["second"].decision == "reject"


def ended_after_a_crossing(rng: np.random.Generator, number: int) -> bool:
    """The trial is ended 20 days after an early crossing, and otherwise runs its course."""
    frame, looks = _with_a_null_secondary(rng, _SLOW_LAG), Course(_WITH_SLOW, number)
    has_crossed = looks.take(frame, _HALF + 40).primary.decision == "reject"
    for time in (_HALF + 60,) if has_crossed else (_END, N + _SLOW_LAG):
        last = looks.take(frame, time, final=has_crossed)
    return last.hypotheses["second"].decision == "reject"


def frozen_secondary(rng: np.random.Generator, number: int) -> bool:
    frame, looks = _with_a_null_secondary(rng, LAG), Course(_WITH_EARLY, number)
    tests = [looks.take(frame, time) for time in (_HALF, _END)]
    return tests[-1].hypotheses["second"].decision == "reject"


def worse_arm_dropped(rng: np.random.Generator, number: int) -> bool:
    """Its places go to the two arms that are left."""
    arms, looks = rng.choice(["control", "A", "B"], N), Course(_PLAIN, number)
    first = looks.take(frame := _frame(rng, arms), _HALF)
    worse, better = (looks.effects.names[k] for k in looks.effects.values.argsort())
    rest = _frame(rng, rng.choice(["control", better], N))
    frame = frame.where(frame["entry"] <= _HALF, rest)
    return (
        first.primary.decision == "reject"
        or looks.take(frame, _END, (worse,)).primary.decision == "reject"
    )


def late_arm(rng: np.random.Generator, number: int) -> bool:
    """It opens after a third, and the mean rises by three SDs over the trial."""
    arms = np.r_[
        rng.choice(["control", "A"], N // 3), rng.choice(["control", "A", "B"], N - N // 3)
    ]
    frame, looks = _frame(rng, arms), Course(_CONCURRENT, number)
    frame["y"] += 3 * frame["entry"] / N
    return any(looks.take(frame, time).primary.decision == "reject" for time in (_HALF, _END))


CELLS: dict[str, Callable[[np.random.Generator, int], bool]] = {
    "A true primary, and a null secondary correlated 0.8 with it": null_secondary,
    "The same at 2:1; the secondary is slower, and outlives the primary": slow_secondary,
    "The same, but `--final` ends the trial soon after an early crossing": ended_after_a_crossing,
    "The same at 2:1; the secondary's final analysis is the first look": frozen_secondary,
    "Three arms without effect; the worse active one is dropped halfway": worse_arm_dropped,
    "Three arms without effect; one opens late, under a trend of 3 SDs": late_arm,
}


def family_wise_error(replicates: int = REPLICATES) -> str:
    rows, limit = [], ALPHA + 2 * (ALPHA * (1 - ALPHA) / replicates) ** 0.5
    for name, errs in CELLS.items():
        rate = np.mean([errs(np.random.default_rng([19, k]), k) for k in range(replicates)])
        rows.append([name, f"**{rate:.4f}**" if rate > limit else f"{rate:.4f}"])
        print(*rows[-1], sep="; ", flush=True)
    return markdown_table(["Scenario", "Any false rejection"], rows)
