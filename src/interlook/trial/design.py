"""Boundaries, power and sample size before any data."""

from dataclasses import replace
from math import ceil, sqrt

import numpy as np
from scipy.special import chdtrc, ndtr

from interlook.errors import PlanError
from interlook.methods.monitoring.power import PlannedDesign, Several, largest_z, plan_design
from interlook.methods.monitoring.rule import Rule
from interlook.methods.planning import Enrolment, Expected, stated_variance
from interlook.methods.table import expected
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.whole import Outline, Plan
from interlook.schemas.stored.design import DesignFigures, Scenario

_ONE_STATISTIC = (
    "These boundaries are for one z statistic. For a chi-square test give --df; for several arms "
    "or regimes, and for a sample size, add [design] to the plan."
)
_EXPECTED_SIZE = (
    "Expected sizes count the information used, in participants. Those still in follow-up at a "
    "stop make the number enrolled larger."
)
_NO_TIMES = (
    "For the looks' expected times, the plan needs both design.control_median and trial.enrolment."
)
_NEVER = (
    "The plan's {:,} participants cannot be expected ever to have {:,} events. Raise "
    "trial.max_subjects, or check design.dropout_rate, which is a hazard for each unit of time."
)
_OTHER_EVENTS = "The times are for the events that the power needs, and not for the plan's {:,}."


def design(plan: Plan | Outline, power: float | None, df: int | None) -> DesignFigures:
    rule, notes = plan.monitoring, []
    beta = rule.beta if power is None else 1 - power
    if isinstance(rule.futility, str) and not np.isclose(beta, rule.beta):
        notes.append(
            f"Looks will spend the plan's beta, {rule.beta:g}; set it to {beta:g} to match."
        )
    assumed = _assumed(plan)
    df, several = _kind_of_test(assumed, df)
    if df and rule.alternative != "two-sided":
        raise PlanError("monitoring.alternative: a chi-square test has no direction; remove it.")
    rule.require_suitable_futility(several=bool(several))
    planned = plan_design(rule, beta, df, several)
    once = rule.model_copy(
        update={"looks": (1.0,), "futility": None, "spent": rule.spent and rule.spent[-1:]}
    )
    inflation = (planned.drift / plan_design(once, beta, df, several).drift) ** 2
    unit = _drift_of_one(assumed, rule) if assumed else None
    size = (planned.drift / unit) ** 2 if unit else None
    information = (
        size / assumed.covariance[0, 0] if size and assumed and len(assumed.means) == 1 else None
    )
    values = [look.value for look in planned.boundaries]
    by_events = isinstance(plan, Plan) and plan.analysis.counts_events
    subjects = None if by_events else size
    times, more = _look_times(plan, assumed, size)
    return DesignFigures(
        scale="chi2" if df else "z",
        df=df,
        alpha=rule.alpha,
        power=1 - beta,
        fractions=list(rule.looks),
        boundaries=values,
        futility_boundaries=[b.floor for b in planned.boundaries[:-1] if rule.futility is not None],
        harm_boundaries=_harm_boundaries(plan, df),
        p_value_boundaries=[value and _nominal_p(value, rule, df) for value in values],
        effect_boundaries=_on_effect_scale(plan, values, information, df) if information else None,
        alpha_spent=[look.alpha_spent for look in planned.boundaries],
        inflation_factor=inflation,
        under_null=_scenario(planned, 0.0, subjects),
        under_effect=_scenario(planned, planned.drift, subjects),
        max_information=information,
        max_subjects=subjects and ceil(subjects),
        max_events=size if by_events else None,
        look_times=times,
        power_at_planned_size=_power_as_planned(plan, planned, unit, by_events=by_events),
        notes=notes
        + more
        + [_EXPECTED_SIZE] * bool(subjects)
        + [_ONE_STATISTIC] * (not assumed and not df),
    )


def size_needed(plan: Plan) -> float:
    """In participants, or in events where those are the information."""
    assumed, rule = _assumed(plan), plan.monitoring
    assert assumed
    planned = plan_design(rule, rule.beta, *_kind_of_test(assumed, None))
    return (planned.drift / _drift_of_one(assumed, rule)) ** 2


def _kind_of_test(assumed: Expected | None, df: int | None) -> tuple[int | None, Several | None]:
    if assumed and len(assumed.means) > 1:
        if assumed.joint:
            return len(assumed.means), None
        return None, Several(assumed.means, assumed.covariance)
    if assumed and df not in (None, 1):
        raise PlanError(
            f"--df is {df}, but design.effect has one value. Give it {df}, or omit --df."
        )
    return df, None


def _harm_boundaries(plan: Plan | Outline, df: int | None) -> list[float | None]:
    """Without an [analysis] to say otherwise, a higher value is taken to be good."""
    if not (rule := plan.monitoring).harm:
        return []
    good = plan.analysis.good_side if isinstance(plan, Plan) else rule.sides - 1
    return [look.value for look in Rule(rule.for_harm(good * ((df or 1) == 1))).ahead()]


def _assumed(plan: Plan | Outline) -> Expected | None:
    """With the means oriented, so that positive is towards the alternative."""
    if plan.design is None:
        return None
    if isinstance(plan, Plan):
        found = expected(plan.analysis, plan.design, plan.visits.planned if plan.visits else {})
    else:
        found = Expected(np.array(plan.design.effect), stated_variance(plan.design), joint=True)
    sign = -1 if plan.monitoring.alternative == "less" else 1
    return replace(found, means=sign * found.means)


def _power_as_planned(
    plan: Plan | Outline, planned: PlannedDesign, unit: float | None, *, by_events: bool
) -> float | None:
    size = plan.trial and (plan.trial.max_events if by_events else plan.trial.max_subjects)
    return planned.power(unit * sqrt(size)) if unit and size else None


def _look_times(
    plan: Plan | Outline, assumed: Expected | None, size: float | None
) -> tuple[list[float | None] | None, list[str]]:
    """From the start of enrolment, under the design's effect; and notes."""
    if not (assumed and size and isinstance(plan, Plan)):
        return None, []
    if not (assumed.time_of and (period := plan.trial.enrolment_times)):
        return None, [_NO_TIMES] * bool(assumed.time_of or plan.analysis.counts_events)
    enrolment = Enrolment(plan.trial.max_subjects, period[1] - period[0])
    times = [assumed.time_of(fraction, size, enrolment) for fraction in plan.monitoring.looks]
    if times[-1] is None:
        return times, [_NEVER.format(plan.trial.max_subjects, ceil(size))]
    events = plan.trial.max_events
    return times, [_OTHER_EVENTS.format(events)] if events and events != ceil(size) else []


def _drift_of_one(assumed: Expected, rule: Monitoring) -> float:
    """The drift that one participant gives; it grows with the root of their number."""
    if assumed.joint and len(assumed.means) > 1:
        drift = sqrt(assumed.means @ np.linalg.pinv(assumed.covariance) @ assumed.means)
    else:
        z = assumed.means / np.sqrt(np.diag(assumed.covariance))
        drift = largest_z(z, rule.sides)
    if drift <= 1e-12:
        raise PlanError(
            "design.effect is not on the side of the null hypothesis that monitoring.alternative "
            "tests, so no sample size gives power. Correct one of them."
        )
    return drift


def _scenario(planned: PlannedDesign, drift: float, size: float | None) -> Scenario:
    futile, crossing = planned.stopping(drift)
    fractions = np.array([look.fraction for look in planned.boundaries])
    saved = float(np.add(futile, crossing) @ (1 - fractions))
    return Scenario(
        crossing=crossing,
        futility=futile[:-1],
        expected_fraction=1 - saved,
        expected_subjects=size and size * (1 - saved),
    )


def _nominal_p(value: float, rule: Monitoring, df: int | None) -> float:
    return float(chdtrc(df, value) if df else rule.sides * ndtr(-abs(value)))


def _on_effect_scale(
    plan: Plan | Outline, values: list[float | None], information: float, df: int | None
) -> list[float | None]:
    null = plan.analysis.null_value if isinstance(plan, Plan) else 0.0
    return [
        None if value is None else null + (sqrt(value) if df else value) / sqrt(t * information)
        for value, t in zip(values, plan.monitoring.looks, strict=True)
    ]
