"""The family-wise error with several questions, through the steps of a real look."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.validation.tables import markdown_table
from interlook.methods.analysis import run_estimators
from interlook.methods.cohort import Cohort
from interlook.methods.monitoring.monte_carlo import SIMULATION_DRAWS
from interlook.methods.periods import periods_of
from interlook.methods.records import Records
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.results import Results
from interlook.schemas.stored.validation import Validation
from interlook.tasks.monitor import monitor
from interlook.tasks.outcomes import Outcome, method_options
from interlook.tasks.secondary import secondary
from interlook.tasks.validate import Validated
from interlook.trial.controls import prepared_for
from interlook.trial.history import History, Unfiled
from interlook.trial.pending import PendingLook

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
_PLAIN = Plan.model_validate(_PLAN)
_CONCURRENT = Plan.model_validate(
    _PLAN | {"subjects": _PLAN["subjects"] | {"controls": "concurrent"}}
)
_HALF, _END = N / 2 + LAG, N + LAG
_LIMIT = ALPHA + 2 * (ALPHA * (1 - ALPHA) / REPLICATES) ** 0.5


class Looks:
    """One trial's, kept in memory."""

    def __init__(self, plan: Plan, seed: int) -> None:
        self.plan = plan.model_copy(update={"trial": plan.trial.model_copy(update={"seed": seed})})
        self.taken, self.evidence = [], Unfiled()

    def take(self, frame: pd.DataFrame, cutoff: float, drop: tuple[str, ...] = ()) -> Results:
        plan, cohort = self.plan, _cohort(frame, cutoff)
        look = PendingLook.after(History(self.taken, self.evidence), plan, Cutoff.parse(cutoff))
        look = replace(look, final=cutoff == _END, drop=drop, draws=SIMULATION_DRAWS)
        periods, others = periods_of(cohort), []
        for own in plan.secondary_plans.values():
            options = method_options(own, look)
            others.append(
                Outcome(own, prepared_for(own, cohort, periods, options), options, [], {})
            )
        prepared = prepared_for(plan, cohort, periods, method_options(plan, look))
        record = Validation(tables=[], checks=[], warnings=[], since_last_look=None)
        data = Validated(
            cohort, prepared, record, [], [], None, None, None, frozenset(), periods, others
        )
        found = secondary(
            plan,
            look,
            data,
            monitor(plan, look, data, None, run_estimators(prepared, None, prepared.estimators)),
        )
        self.taken.append(found.results)
        self.evidence.rows[found.results.look] = found.rows
        return found.results


def _cohort(frame: pd.DataFrame, cutoff: float) -> Cohort:
    seen = frame[frame["entry"] <= cutoff]
    columns = {name: seen[name].where(seen["entry"] + LAG <= cutoff) for name in seen.columns[2:]}
    arms = ("control", *sorted(set(frame["arm"]) - {"control"}))
    records = Records.of("s", seen.assign(**columns))
    times = seen["entry"].to_numpy(), np.full(len(seen), cutoff)
    place = pd.Index(arms).get_indexer(seen["arm"])
    return Cohort(cutoff, seen.index, *times, "arm", arms, place, records, None)


def _frame(rng: np.random.Generator, arms: np.ndarray) -> pd.DataFrame:
    """The active arms have 1.5 times the control's SD."""
    entry, spread = np.arange(N, dtype=float), np.where(arms == "control", 1, 1.5)
    return pd.DataFrame(
        {"entry": entry, "arm": arms, "day": entry + LAG, "y": rng.normal(0, spread)}
    )


def null_secondary(rng: np.random.Generator, number: int) -> bool:
    """The primary's effect is about that at which a naive test errs most."""
    frame, looks = _frame(rng, rng.choice(["control", "A"], N)), Looks(_WITH_SECONDARY, number)
    frame["z"] = 0.8 * frame["y"] + 0.6 * _frame(rng, frame["arm"].to_numpy())["y"]
    frame["y"] += 0.3 * (frame["arm"] == "A")
    return [looks.take(frame, time) for time in (_HALF, _END)][-1].secondary[
        "second"
    ].decision == "reject"


def worse_arm_dropped(rng: np.random.Generator, number: int) -> bool:
    """Its places go to the two arms that are left."""
    arms, looks = rng.choice(["control", "A", "B"], N), Looks(_PLAIN, number)
    first = looks.take(frame := _frame(rng, arms), _HALF)
    worse, better = sorted(first.test.quantities, key=lambda x: first.test.quantities[x].estimate)
    rest = _frame(rng, rng.choice(["control", better], N))
    frame = frame.where(frame["entry"] <= _HALF, rest)
    return first.decision == "reject" or looks.take(frame, _END, (worse,)).decision == "reject"


def late_arm(rng: np.random.Generator, number: int) -> bool:
    """It opens after a third, and the mean rises by three SDs over the trial."""
    arms = np.r_[
        rng.choice(["control", "A"], N // 3), rng.choice(["control", "A", "B"], N - N // 3)
    ]
    frame, looks = _frame(rng, arms), Looks(_CONCURRENT, number)
    frame["y"] += 3 * frame["entry"] / N
    return any(looks.take(frame, time).decision == "reject" for time in (_HALF, _END))


CELLS: dict[str, Callable[[np.random.Generator, int], bool]] = {
    "A true primary, and a null secondary correlated 0.8 with it": null_secondary,
    "Three arms without effect; the worse active one is dropped halfway": worse_arm_dropped,
    "Three arms without effect; one opens late, under a trend of 3 SDs": late_arm,
}


def family_wise_error() -> str:
    rows = []
    for name, errs in CELLS.items():
        rate = np.mean([errs(np.random.default_rng([19, k]), k) for k in range(REPLICATES)])
        rows.append([name, f"**{rate:.4f}**" if rate > _LIMIT else f"{rate:.4f}"])
        print(*rows[-1], sep="; ", flush=True)
    return markdown_table(["Scenario", "Any false rejection"], rows)
