"""Tested secondary outcomes: in order, and each against its own boundary at the full alpha.

Testing one at the nominal alpha when the primary crosses would not hold the family-wise error
(Glimm, Maurer and Bretz, Statistics in Medicine 2010).
"""

from dataclasses import replace
from typing import Any

import pandas as pd

from interlook.methods.analysis import Analysis
from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.rule import Boundary, Rule
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.questions import SecondaryResult
from interlook.schemas.stored.results import Results
from interlook.trial.finality import information_fraction
from interlook.trial.pending import PendingLook

# The key in `rejected` of a chi-square, which singles out no quantity.
JOINTLY = "jointly"


def is_wholly_rejected(primary: Results) -> bool:
    """With several arms, every one must be: a null that is left still has its claim on alpha."""
    each = [comparison.decision for comparison in primary.comparisons.values()]
    return set(each or [primary.decision]) == {"reject"}


def is_passed(outcome: SecondaryResult) -> bool:
    """Whether the next in order may be tested."""
    names = set(outcome.test.quantities) if outcome.test else set(outcome.rejected)
    return bool(outcome.rejected) and (
        JOINTLY in outcome.rejected or names <= set(outcome.rejected)
    )


def last_computed(look: PendingLook, name: str) -> SecondaryResult | None:
    return next((x.secondary[name] for x in reversed(_looks_with(look, name))), None)


def standing(
    look: PendingLook, name: str, primary: Results, rejected: dict[str, int]
) -> dict[str, Any]:
    """As keys of its result, with those quantities newly `rejected`."""
    last = last_computed(look, name)
    rejected = rejected | (last.rejected if last else {})
    is_barred = any(x.decided_at and x.decision != "reject" for x in primary.comparisons.values())
    is_over = primary.final or primary.overrun or is_barred
    return {
        "alpha_spent": last.alpha_spent if last else 0.0,
        "rejected": rejected,
        "decided_at": min(rejected.values(), default=None),
        "decision": "reject" if rejected else "not-rejected" if is_over else "continue",
    }


def sequential_test(
    plan: Plan,
    name: str,
    look: PendingLook,
    primary: Results,
    analysis: Analysis,
    ids: "pd.Index[str]",
    *,
    reached: bool,
) -> dict[str, Any]:
    """`plan` is the outcome's own. It spends alpha at every look, reached or not."""
    statistic, earlier = analysis.statistic, _looks_with(look, name)
    fraction = _fraction(plan, analysis.effective_size, primary)
    if look.review or look.overrun:
        return standing(look, name, primary, {}) | {"information_fraction": fraction}
    used = [
        Boundary(_fraction(plan, own.effective_size, x), own.boundary, own.alpha_spent)
        for x in earlier
        if (own := x.secondary[name])
    ]
    # Without its own clock, or after an amendment, only the influence rows tie its looks together.
    from_rows = (
        _has_no_clock(plan) or bool(look.amendments) or plan.subjects.controls == "concurrent"
    )
    now, tested = statistic.tested, []
    if not statistic.independent_increments or (from_rows and earlier):
        tested = [
            replace(
                look.earlier.tested(x, now.names, name),
                fraction=then.fraction,
                superseded=from_rows,
            )
            for x, then in zip(earlier, used, strict=True)
        ]
        places = tuple(k for k, x in enumerate(statistic.each) if x in _out_of_the_trial(primary))
        tested.append(
            Tested(fraction, now.covariance, now.rows(ids), statistic.imputed, closed=places)
        )
    rule = Rule(plan.monitoring, statistic.df, tested, plan.trial.seed, look.draws)
    boundary, each = (
        rule.next(used, fraction, final=primary.final),
        statistic.each or {JOINTLY: statistic.value},
    )
    rejected = {
        x: look.look for x, value in each.items() if reached and rule.crossed(value, boundary)
    }
    own_keys = {
        "information_fraction": fraction,
        "boundary": boundary.value,
        "alpha_spent": boundary.alpha_spent,
    }
    return standing(look, name, primary, rejected) | own_keys


def _looks_with(look: PendingLook, name: str) -> list[Results]:
    return [
        x for x in look.earlier.looks if (own := x.secondary.get(name)) and own.tested and own.test
    ]


def _out_of_the_trial(primary: Results) -> set[str]:
    """Arms whose primary comparison is decided may have been closed."""
    return {name for name, each in primary.comparisons.items() if each.decided_at}


def _has_no_clock(plan: Plan) -> bool:
    return plan.analysis.counts_events and not plan.trial.max_events


def _fraction(plan: Plan, size: float | None, primary: Results) -> float:
    if _has_no_clock(plan):
        return primary.fraction_reached
    return float(information_fraction(plan.trial, size, None))
