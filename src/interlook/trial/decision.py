"""A look's boundary and decision, given the looks before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from interlook.errors import DataError, PlanError
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Analysis
from interlook.methods.currency import Currency
from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.monte_carlo import ROUGH_DRAWS
from interlook.methods.monitoring.power import futility_of
from interlook.methods.monitoring.rule import Boundary, Decision, Rule
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.errata import Erratum, errata_since
from interlook.trial.amendments import estimator_since, rule_since
from interlook.trial.finality import all_data_in, fraction_reached, has_planned_information
from interlook.trial.history import History, unanswered_stops
from interlook.trial.pending import PendingLook


@dataclass(frozen=True)
class Verdict:
    """`boundaries` are all those used, this look's last; `ahead` those of the planned looks.

    A look is `kept_interim` if it would have had to be final, had nobody asked for an interim.
    """

    final: bool
    kept_interim: bool
    rule: Rule
    tested: Sequence[Tested]
    boundaries: Sequence[Boundary]
    decision: Decision
    decided_at: int | None
    ahead: Sequence[Boundary] = ()

    @property
    def boundary(self) -> Boundary:
        return self.boundaries[-1]

    @property
    def goes_on(self) -> bool:
        """Whether a later look could still decide."""
        is_open = self.decision == "futility" and not self.rule.settings.binding
        return bool(self.ahead) and not self.decided_at and (is_open or self.decision == "continue")


def decide(
    plan: Plan, look: PendingLook, cohort: Cohort, currency: Currency, analysis: Analysis
) -> Verdict:
    statistic, settings, history = analysis.statistic, plan.monitoring, look.earlier
    settings.require_suitable_futility(several=len(statistic.tested.names) > 1)
    variances = statistic.tested.covariance.diagonal().tolist()
    fraction = fraction_reached(plan.trial, analysis.effective_size, variances)
    if look.review:
        idle = Boundary(fraction, None, history.alpha_spent)
        return Verdict(
            False, False, Rule(settings, statistic.df), (), [idle], *standing(plan, history)
        )
    final, kept_interim = _finality(plan, look, cohort, currency, fraction)
    tested, futility = (
        _tested(plan, look, cohort, analysis, fraction),
        futility_of(settings, settings.beta),
    )
    rule = Rule(settings, statistic.df, tested, plan.trial.seed, futility=futility)
    used = history.boundaries(rule_since(look.amendments, plan))
    deciding = history.deciding_look(futility_binds=settings.binding)
    if look.overrun:
        deciding = deciding or (unanswered_stops(history.looks) or history.looks)[-1]
        used.append(Boundary(fraction, None, used[-1].alpha_spent))
    else:
        used.append(rule.next(used, fraction, final=final))
    decision = (
        deciding.decision if deciding else rule.decision(statistic.value, used[-1], final=final)
    )
    ahead = []
    if not (final or look.overrun):
        ahead = Rule(settings, statistic.df, tested, plan.trial.seed, ROUGH_DRAWS, futility).ahead(
            used
        )
    return Verdict(
        final,
        kept_interim,
        rule,
        tested,
        used,
        decision,
        deciding.look if deciding else None,
        ahead,
    )


def standing(plan: Plan, history: History) -> tuple[Decision, int | None]:
    """What a review repeats: the decision that is taken, if any, and its look."""
    deciding = history.deciding_look(futility_binds=plan.monitoring.binding)
    return (deciding.decision, deciding.look) if deciding else ("continue", None)


def errata_after(
    version: int, plan: Plan, look: PendingLook, analysis: Analysis
) -> dict[str, Erratum]:
    """The corrections that set this look apart from one of that methods version."""
    return errata_since(version, plan, analysis.details, amended=bool(look.amendments))


def change_the_estimator(errata: dict[str, Erratum], analysis: Analysis) -> bool:
    return any(analysis.primary in each.moves for each in errata.values())


def _finality(
    plan: Plan, look: PendingLook, cohort: Cohort, currency: Currency, fraction: float
) -> tuple[bool, bool]:
    """Whether the look is final, and whether it is kept from being so."""
    if look.overrun or look.final:
        return not look.overrun, False
    is_full = has_planned_information(plan.trial, fraction)
    is_complete = all_data_in(plan.trial, len(cohort), currency)
    if look.interim:
        return False, is_full or is_complete
    if is_complete and not is_full:
        raise PlanError(
            f"All planned {cohort.unit}s are enrolled and past follow-up, so no more data are "
            "to come. Add --final, which spends the alpha that is left; or --interim, if more are."
        )
    return is_full, False


def _tested(
    plan: Plan, look: PendingLook, cohort: Cohort, analysis: Analysis, fraction: float
) -> list[Tested]:
    """Every look's tested quantities; none where the increments are known to be independent."""
    statistic, history = analysis.statistic, look.earlier
    now, before = statistic.tested, history.looks[-1].test.quantities if history.looks else None
    if before and set(before) - set(statistic.left_out) != set(now.names):
        raise DataError(
            f"The test covered {', '.join(before)} at the last look, and would now cover "
            f"{', '.join(now.names)}. A test may not change between looks; restore the arms and "
            "levels, or leave new ones out of the snapshot."
        )
    superseded = [
        each.look < estimator_since(look.amendments)
        or change_the_estimator(errata_after(each.methods_version, plan, look, analysis), analysis)
        for each in history.looks
    ]
    if statistic.independent_increments and not any(superseded):
        return []
    earlier = (
        replace(history.tested(each, now.names), superseded=is_superseded)
        for each, is_superseded in zip(history.looks, superseded, strict=True)
    )
    return [*earlier, Tested(fraction, now.covariance, now.rows(cohort.ids), statistic.imputed)]
