"""A look's boundary and decision, given the looks before it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from interlook.errors import DataError, PlanError
from interlook.methods.analysis import Analysis
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Statistic
from interlook.methods.currency import Currency
from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.monte_carlo import ROUGH_DRAWS
from interlook.methods.monitoring.power import futility_of
from interlook.methods.monitoring.rule import Boundary, Decision, Rule, overall
from interlook.methods.periods import periods_of
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.errata import Erratum, errata_since
from interlook.schemas.stored.estimates import Comparison
from interlook.trial.amendments import estimator_since, rule_since
from interlook.trial.comparisons import as_of, compared, settled
from interlook.trial.controls import closed_arms, require_a_choice
from interlook.trial.finality import all_data_in, fraction_reached, has_planned_information
from interlook.trial.harm import HarmTest, harm_test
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
    comparisons: Mapping[str, Comparison]
    harm: HarmTest
    ahead: Sequence[Boundary] = ()

    @property
    def boundary(self) -> Boundary:
        return self.boundaries[-1]

    @property
    def goes_on(self) -> bool:
        """Whether a later look could still decide."""
        if self.comparisons:
            return bool(self.ahead) and not all(x.decided_at for x in self.comparisons.values())
        return bool(self.ahead) and self.decision == "continue"


def decide(
    plan: Plan, look: PendingLook, cohort: Cohort, currency: Currency, analysis: Analysis
) -> Verdict:
    statistic, settings, history = analysis.statistic, plan.monitoring, look.earlier
    settings.require_suitable_futility(several=len(statistic.tested.names) > 1)
    variances = statistic.tested.covariance.diagonal().tolist()
    fraction = fraction_reached(plan.trial, analysis.effective_size, variances)
    names, periods = compared(plan, cohort, statistic), periods_of(cohort)
    out = settled(plan, look, names)
    require_a_choice(plan, periods, look.cutoff, out)
    if look.review:
        return _untested(plan, look, statistic, fraction, names, out)
    dropped = {*look.drop, *(name for each in history.looks for name in each.dropped)}
    tested = _tested(plan, look, cohort, analysis, fraction, dropped | closed_arms(periods))
    futility = futility_of(settings, settings.beta)
    rule = Rule(settings, statistic.df, tested, plan.trial.seed, look.draws, futility)
    if look.overrun:
        return replace(
            _untested(plan, look, statistic, fraction, names, out), rule=rule, tested=tested
        )
    final, kept_interim = _finality(plan, look, cohort, currency, fraction)
    used = history.boundaries(rule_since(look.amendments, plan))
    used.append(rule.next(used, fraction, final=final))
    harm = harm_test(plan, history.looks, analysis, fraction, final=final)
    harm = replace(harm, crossed=tuple(name for name in harm.crossed if name not in dropped))
    fresh = {
        name: rule.decision(value, used[-1], final=final, harmed=name in harm.crossed)
        for name, value in statistic.each.items()
        if name not in out
    }
    waiting: Decision = "not-rejected" if final else "continue"
    fresh = {name: fresh.get(name, waiting) for name in names if name not in out}
    decision, decided_at = standing(plan, history)
    if not decided_at:
        decision = overall(
            fresh.values() or [rule.decision(statistic.value, used[-1], final=final)]
        )
    each = as_of(plan, look.look, fresh) | out
    comparisons = {name: each[name] for name in names}
    rough = Rule(
        settings, statistic.df, tested, plan.trial.seed, min(look.draws, ROUGH_DRAWS), futility
    )
    ahead = [] if final else rough.ahead(used)
    return Verdict(
        final, kept_interim, rule, tested, used, decision, decided_at, comparisons, harm, ahead
    )


def _untested(
    plan: Plan,
    look: PendingLook,
    statistic: Statistic,
    fraction: float,
    names: Sequence[str],
    out: Mapping[str, Comparison],
) -> Verdict:
    """A review or an overrun spends nothing, and repeats what stands."""
    history, (decision, decided_at) = look.earlier, standing(plan, look.earlier)
    each = dict.fromkeys(names, Comparison(decision="continue"))
    if look.overrun:
        each |= history.looks[-1].comparisons
    if look.overrun and not decided_at:
        stop = (unanswered_stops(history.looks) or history.looks)[-1]
        decision, decided_at = stop.decision, stop.look
    used = history.boundaries(rule_since(look.amendments, plan))
    used.append(Boundary(fraction, None, history.alpha_spent))
    rule = Rule(plan.monitoring, statistic.df)
    harm = HarmTest(spent=history.looks[-1].harm_spent if history.looks else 0.0)
    return Verdict(False, False, rule, (), used, decision, decided_at, {**each, **out}, harm)


def standing(plan: Plan, history: History) -> tuple[Decision, int | None]:
    """What a review repeats: the decision that is taken, if any, and its look."""
    deciding = history.deciding_look(plan)
    return (deciding.decision, deciding.look) if deciding else ("continue", None)


def errata_after(
    version: int, plan: Plan, look: PendingLook, analysis: Analysis
) -> dict[str, Erratum]:
    """The corrections that set this look apart from one of that methods version."""
    return errata_since(version, plan, analysis.description.details, amended=bool(look.amendments))


def change_the_estimator(errata: dict[str, Erratum], analysis: Analysis) -> bool:
    return any(analysis.primary in each.moves for each in errata.values())


def _finality(
    plan: Plan, look: PendingLook, cohort: Cohort, currency: Currency, fraction: float
) -> tuple[bool, bool]:
    """Whether the look is final, and whether it is kept from being so."""
    if look.final:
        return True, False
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
    plan: Plan,
    look: PendingLook,
    cohort: Cohort,
    analysis: Analysis,
    fraction: float,
    closed: Collection[str],
) -> list[Tested]:
    """Every look's tested quantities; none where the increments are known to be independent."""
    statistic, history = analysis.statistic, look.earlier
    now, before = statistic.tested, history.looks[-1].test.quantities if history.looks else None
    is_concurrent = plan.subjects.controls == "concurrent"
    joining = set(now.names) - set(before or ()) if is_concurrent else set()
    if before and set(before) - set(statistic.left_out) != set(now.names) - joining:
        raise DataError(
            f"The test covered {', '.join(before)} at the last look, and would now cover "
            f"{', '.join(now.names)}. A test may not change between looks; restore the arms and "
            "levels, or leave new ones out of the snapshot. For an arm that opens late, amend "
            'subjects.controls to "concurrent".'
        )
    superseded = [
        is_concurrent
        or each.look < estimator_since(look.amendments)
        or change_the_estimator(errata_after(each.methods_version, plan, look, analysis), analysis)
        for each in history.looks
    ]
    if statistic.independent_increments and not any(superseded):
        return []
    earlier = (
        replace(history.tested(each, now.names), superseded=is_superseded)
        for each, is_superseded in zip(history.looks, superseded, strict=True)
    )
    places = tuple(k for k, name in enumerate(statistic.each) if name in closed)
    return [
        *earlier,
        Tested(fraction, now.covariance, now.rows(cohort.ids), statistic.imputed, closed=places),
    ]
