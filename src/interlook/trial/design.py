"""Boundaries, power and sample size before any data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from interlook.errors import PlanError
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.monitoring.harm import HarmSpending
from interlook.methods.monitoring.power import (
    PlannedDesign,
    SeveralComparisons,
    largest_z,
    plan_design,
)
from interlook.methods.planning import Enrolment, Expected, PlannedComparison, stated_variance
from interlook.methods.registry import expected
from interlook.schemas.plan.design import Assumptions
from interlook.schemas.plan.formula import variables_of
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.plan_file import Outline, Plan
from interlook.schemas.stored.design import DesignFigures, StoppingChances
from interlook.trial.effect_scale import EffectScale
from interlook.trial.information import PlannedInformation
from interlook.trial.protocol import AnalysisSpec, Hypothesis, compile_protocol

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
_PRECISION = "units of information"
_OTHER_EVENTS = "The times are for the events that the power needs, and not for the plan's {:,}."


@dataclass(frozen=True)
class _Basis:
    """What a design rests on. A plan that is only an outline has no analysis, and so no `spec`."""

    monitoring: Monitoring
    assumptions: Assumptions | None
    information: PlannedInformation | None = None
    spec: AnalysisSpec | None = None
    enrolment: Sequence[float] = ()

    @classmethod
    def of_hypothesis(cls, hypothesis: Hypothesis) -> "_Basis":
        rules, assumptions = hypothesis.monitoring, hypothesis.assumptions
        return cls(rules, assumptions, hypothesis.information, hypothesis.spec)

    @classmethod
    def of_plan(cls, plan: Plan | Outline) -> "_Basis":
        if isinstance(plan, Plan):
            basis = cls.of_hypothesis(compile_protocol(plan).primary)
            return replace(basis, enrolment=plan.trial.enrolment_times)
        information = PlannedInformation(plan.trial.max_subjects) if plan.trial else None
        return cls(plan.monitoring, plan.design, information)

    @property
    def counts_events(self) -> bool:
        return bool(self.spec and self.spec.settings.counts_events)


def design(plan: Plan | Outline, power: float | None, df: int | None) -> DesignFigures:
    """The planned boundaries of the primary hypothesis, their power, and the size that it takes."""
    basis = _Basis.of_plan(plan)
    rule, notes = basis.monitoring, []
    beta = rule.beta if power is None else 1 - power
    if isinstance(rule.futility, str) and not np.isclose(beta, rule.beta):
        notes.append(
            f"Looks will spend the plan's beta, {rule.beta:g}; set it to {beta:g} to match."
        )
    assumed = _assumed(basis)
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
    futility = [b.futility_bound for b in planned.boundaries[:-1] if rule.futility is not None]
    harm = _harm_boundaries(basis, df)
    efficacy = [value and sqrt(value) for value in values] if df else values
    subjects = None if basis.counts_events else size
    times, more = _look_times(basis, assumed, size)
    notes += more
    if subjects:
        notes.append(_EXPECTED_SIZE)
    if not (assumed or df):
        notes.append(_ONE_STATISTIC)
    return DesignFigures(
        scale="chi2" if df else "z",
        df=df,
        alpha=rule.alpha,
        power=1 - beta,
        fractions=list(rule.looks),
        boundaries=values,
        futility_boundaries=futility,
        harm_boundaries=harm,
        p_value_boundaries=[value and _nominal_p(value, rule, df) for value in values],
        **_on_effect_scale(basis, assumed, size, efficacy, futility, harm),
        alpha_spent=[look.alpha_spent for look in planned.boundaries],
        inflation_factor=inflation,
        under_null=_scenario(planned, 0.0, subjects),
        under_effect=_scenario(planned, planned.drift, subjects),
        max_information=information,
        max_subjects=subjects and ceil(subjects),
        max_events=size if basis.counts_events else None,
        look_times=times,
        power_at_planned_size=_power_as_planned(basis, planned, unit),
        notes=notes,
    )


def size_needed(hypothesis: Hypothesis) -> float:
    """In participants, or in events where those are the information."""
    assumed, rule = _assumed(_Basis.of_hypothesis(hypothesis)), hypothesis.monitoring
    assert assumed
    planned = plan_design(rule, rule.beta, *_kind_of_test(assumed, None))
    return (planned.drift / _drift_of_one(assumed, rule)) ** 2


def _kind_of_test(
    assumed: Expected | None, df: int | None
) -> tuple[int | None, SeveralComparisons | None]:
    if assumed and len(assumed.means) > 1:
        if assumed.joint:
            return len(assumed.means), None
        return None, SeveralComparisons(assumed.means, assumed.covariance)
    if assumed and df not in (None, 1):
        raise PlanError(
            f"--df is {df}, but design.effect has one value. Give it {df}, or omit --df."
        )
    return df, None


def _harm_boundaries(basis: _Basis, df: int | None) -> list[float | None]:
    """Without an [analysis] to say otherwise, a higher value is taken to be good."""
    if not (rule := basis.monitoring).harm:
        return []
    good = basis.spec.settings.benefit_side if basis.spec else rule.sides - 1
    harm = HarmSpending(rule.for_harm(good if (df or 1) == 1 else 0))
    return [look.harm_bound for look in GroupSequentialTest(rule, df, harm=harm).ahead()]


def _assumed(basis: _Basis) -> Expected | None:
    """With the means oriented, so that positive is towards the alternative."""
    if (assumptions := basis.assumptions) is None:
        return None
    if basis.spec:
        _require_a_test_of_the_arm(basis.spec, assumptions)
        visits = basis.spec.outcome.visits
        found = expected(basis.spec.settings, assumptions, visits.planned if visits else {})
    else:
        found = Expected(np.array(assumptions.effect), stated_variance(assumptions), joint=True)
    sign = -1 if basis.monitoring.alternative == "less" else 1
    return replace(found, means=sign * found.means)


def _require_a_test_of_the_arm(spec: AnalysisSpec, assumptions: Assumptions) -> None:
    """The variance of any other term of a formula does not follow from the allocation."""
    terms, arm = getattr(spec.settings, "test", None) or (), spec.outcome.subjects.arm
    if not assumptions.variance and any(variables_of(term).names != (arm,) for term in terms):
        raise PlanError(
            "design needs variance, to go with its effect, since analysis.test is not just the "
            "column of subjects.arm. Add it."
        )


def _power_as_planned(basis: _Basis, planned: PlannedDesign, unit: float | None) -> float | None:
    information = basis.information
    size = information and (information.events if basis.counts_events else information.subjects)
    return planned.power(unit * sqrt(size)) if unit and size else None


def _look_times(
    basis: _Basis, assumed: Expected | None, size: float | None
) -> tuple[list[float | None] | None, list[str]]:
    """From the start of enrolment, under the design's effect; and notes."""
    if not (assumed and size and basis.spec and basis.information):
        return None, []
    if not (assumed.time_of and (period := basis.enrolment)):
        return None, [_NO_TIMES] if assumed.time_of or basis.counts_events else []
    enrolment = Enrolment(basis.information.subjects, period[1] - period[0])
    times = [assumed.time_of(fraction, size, enrolment) for fraction in basis.monitoring.looks]
    if times[-1] is None:
        return times, [_NEVER.format(basis.information.subjects, ceil(size))]
    events = basis.information.events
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


def _scenario(planned: PlannedDesign, drift: float, size: float | None) -> StoppingChances:
    futile, crossing = planned.stopping(drift)
    fractions = np.array([look.fraction for look in planned.boundaries])
    saved = float(np.add(futile, crossing) @ (1 - fractions))
    return StoppingChances(
        crossing=crossing,
        futility=futile[:-1],
        expected_fraction=1 - saved,
        expected_subjects=size and size * (1 - saved),
    )


def _nominal_p(value: float, rule: Monitoring, df: int | None) -> float:
    return float(chdtrc(df, value) if df else rule.sides * ndtr(-abs(value)))


def _on_effect_scale(
    basis: _Basis,
    assumed: Expected | None,
    needed: float | None,
    efficacy: Sequence[float | None],
    futility: Sequence[float | None],
    harm: Sequence[float | None],
) -> dict[str, Any]:
    """The keys of the design's figures that give these bounds on Z as estimates."""
    if not (assumed and needed and (comparison := _any_comparison(assumed))):
        return {"effect_boundaries": None}
    rule, (size, unit) = basis.monitoring, _planned_size(basis, needed)
    scale = EffectScale(comparison, rule.looks, size, is_precision=unit == _PRECISION)
    settings = basis.spec and basis.spec.settings
    null, opposite = settings.null_value if settings else 0.0, []
    if rule.sides == 2:
        side = (settings and settings.benefit_side) or (1 if assumed.means.sum() >= 0 else -1)
        efficacy = [z and side * z for z in efficacy]
        opposite = scale.estimates([z and -z for z in efficacy], null)
    return {
        "effect_boundaries": scale.estimates(efficacy, null),
        "opposite_effect_boundaries": opposite,
        "futility_effect_boundaries": scale.estimates(futility, null),
        "harm_effect_boundaries": scale.estimates(harm, 0.0),
        "effect_boundaries_for": f"{size:,.10g} {unit}",
    }


def _any_comparison(assumed: Expected) -> PlannedComparison | None:
    """None for a chi-square of several terms, and for comparisons that are not equally precise."""
    variances = np.diag(assumed.covariance)
    if assumed.joint and len(variances) > 1:
        return None
    if assumed.comparison or not np.allclose(variances, variances[0], atol=0):
        return assumed.comparison
    return PlannedComparison(lambda _: float(variances[0]))


def _planned_size(basis: _Basis, needed: float) -> tuple[float, str]:
    """What the plan counts its information against, or else the size that is `needed`."""
    if (information := basis.information) is None:
        return ceil(needed), "participants"
    if information.inverse_variance:
        return information.inverse_variance, _PRECISION
    if basis.counts_events:
        return information.events or ceil(needed), "events"
    return information.subjects, "participants"
