"""Efficacy boundaries: alpha spending, Wang–Tsiatis shapes, Haybittle–Peto, and nominal levels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import inf

from scipy.special import ndtr

from interlook.findings import Finding
from interlook.methods.monitoring.futility import FutilityRule
from interlook.methods.monitoring.null_law import ChiLaw, Solution, Stage
from interlook.methods.monitoring.quadrature import IndependentIncrements
from interlook.methods.monitoring.spending import (
    SPENDING_FUNCTIONS,
    SpendingFunction,
    piecewise_linear,
)
from interlook.methods.monitoring.stopping_rule import (
    LAST_INTERIM,
    Boundary,
    ComingLook,
    MonitoringSettings,
    StatisticScale,
    planned_after,
)

_LEAST_SPEND = 1e-250
# However much alpha is left, an estimate on the wrong side of the null hypothesis never crosses.
_LEAST_CRITICAL = 1e-6
# A total of alpha that is found by Monte Carlo may exceed the true one by this factor.
_SIMULATION_ERROR = 1.01

_NOT_GROWN = Finding(
    "information-not-grown",
    "The information has not grown since the last test, so this look spends no alpha and has no "
    "boundary.",
)
_BEHIND_THE_OLD_PLAN = Finding(
    "behind-the-old-plan",
    "Under the amended plan, this look's share of the final information is no larger than that for "
    "which an earlier look has spent alpha. So it spends none and has no boundary.",
)
_KEPT_FOR_FINAL = Finding(
    "alpha-kept-for-final",
    f"An earlier look already had {LAST_INTERIM:.0%} of the planned information. The alpha that "
    "is left is kept for the final look, so this look has no boundary.",
)
_TOO_MANY_LOOKS = Finding(
    "too-many-looks",
    "Another look at the constant boundary would leave no alpha for the final look, so this one "
    "has no boundary.",
)
_NOTHING_TO_SPEND = Finding(
    "nothing-to-spend",
    "The rule allows no alpha to be spent yet, so this look has no boundary for efficacy.",
)
_FINAL_WITHOUT_GROWTH = Finding(
    "final-without-growth",
    "The information has not grown since the last test. This final look spends the alpha that is "
    "left, treating the two statistics as almost perfectly correlated.",
)
TOO_FEW_PATHS = Finding(
    "held-at-no-effect",
    "The binding futility boundaries stop so many trials that the alpha left cannot be spent. The "
    "boundary is held at no effect.",
)
_STATIC_OVERSPENDS = Finding(
    "static-shape-solved-again",
    "The first look's boundary shape would have spent more than alpha by now, so it was solved "
    "again for the looks really taken.",
)


@dataclass(frozen=True)
class EfficacyRule(ABC):
    """A rule that spends `alpha` over the looks. The final look spends all that is left."""

    alpha: float

    @abstractmethod
    def at_interim(self, look: ComingLook) -> Boundary:
        """The efficacy bound of an interim look that has more information than any before it."""

    def add_bound(self, look: ComingLook, boundary: Boundary) -> Boundary:
        return self.solve(look)._replace(harm_spent=boundary.harm_spent)

    def add_loosest_bound(self, scale: StatisticScale, boundary: Boundary) -> Boundary:
        """No bound lies nearer than that of a trial with a single look."""
        return boundary._replace(value=scale.from_z(scale.law.quantile(self.alpha)))

    def solve(self, look: ComingLook) -> Boundary:
        """The efficacy boundary of the coming look, or a finding that says why it has none."""
        reached = max((stage.fraction for stage in look.stages), default=0.0)
        has_grown = look.fraction > reached
        if look.final:
            boundary = spend_up_to(self.alpha, look)
            if not has_grown and isinstance(look.null, IndependentIncrements):
                return boundary._replace(finding=_FINAL_WITHOUT_GROWTH)
            return boundary
        if not has_grown:
            is_amended = any(old.under_old_rule and old.fraction == reached for old in look.earlier)
            return _no_bound(look, _BEHIND_THE_OLD_PLAN if is_amended else _NOT_GROWN)
        if reached >= LAST_INTERIM and look.spending_time >= LAST_INTERIM:
            return _no_bound(look, _KEPT_FOR_FINAL)
        return self.at_interim(look)


@dataclass(frozen=True)
class AlphaSpending(EfficacyRule):
    """The alpha spending approach of Lan and DeMets (Biometrika 1983).

    Each look spends up to the `function`'s value at its spending time.
    """

    function: SpendingFunction

    def at_interim(self, look: ComingLook) -> Boundary:
        sides = look.scale.sides
        return spend_up_to(sides * self.function(self.alpha / sides, look.spending_time), look)


@dataclass(frozen=True)
class HaybittlePeto(EfficacyRule):
    """The Haybittle–Peto boundary: the same critical value `z` at every interim look.

    See Haybittle (British Journal of Radiology 1971). A chi-square gets the value with the same
    nominal p. The final look spends exactly the alpha that is left.
    """

    z: float

    def at_interim(self, look: ComingLook) -> Boundary:
        law, critical_value = look.scale.law, self.z
        if isinstance(law, ChiLaw):
            critical_value = law.quantile(2 * float(ndtr(-self.z)))
        boundary = at_critical_value(critical_value, look)
        if boundary.alpha_spent > LAST_INTERIM * self.alpha:
            return _no_bound(look, _TOO_MANY_LOOKS)
        return boundary


@dataclass(frozen=True)
class NominalLevels(EfficacyRule):
    """Boundaries at the protocol's nominal significance levels.

    They decide whatever the information, and whatever they spend in all. The k-th test has the k-th
    of the `levels`, further interim tests the last interim one, and the final test the last. A
    level of 0 is no test.
    """

    levels: Sequence[float]

    def solve(self, look: ComingLook) -> Boundary:
        return self._at(self.levels[-1], look) if look.final else self.at_interim(look)

    def at_interim(self, look: ComingLook) -> Boundary:
        interim = self.levels[:-1] or [0.0]
        return self._at(interim[min(look.number, len(interim)) - 1], look)

    def _at(self, level: float, look: ComingLook) -> Boundary:
        if not level:
            return _no_bound(look, _NOTHING_TO_SPEND)
        return at_critical_value(look.scale.law.quantile(level), look)


@dataclass(frozen=True)
class WangTsiatis(EfficacyRule):
    """The boundaries of Wang and Tsiatis (Biometrics 1987): critical values c × t^(delta − ½).

    A `delta` of 0 gives O'Brien and Fleming's boundary, and ½ gives Pocock's. The constant c allows
    for any `binding_futility` to come.
    """

    delta: float
    binding_futility: FutilityRule | None

    def shape(self, fraction: float) -> float:
        return float(fraction ** (self.delta - 0.5))

    def at_interim(self, look: ComingLook) -> Boundary:
        tested = (stage for stage in look.stages if stage.critical_value < inf)
        under_this_rule = (s for s in tested if not look.earlier[s.look - 1].under_old_rule)
        first, finding = next(under_this_rule, None), None
        if look.settings.update == "static" and first:
            shape = self.shape(min(look.fraction, LAST_INTERIM))
            kept = at_critical_value(
                first.critical_value * shape / self.shape(first.fraction), look
            )
            if kept.alpha_spent < self.alpha:
                return kept
            finding = _STATIC_OVERSPENDS
        boundary = self.with_planned_looks(look)[0]
        return boundary._replace(finding=boundary.finding or finding)

    def with_planned_looks(self, look: ComingLook) -> list[Boundary]:
        """This look, and perhaps those planned, with the constant that spends all that is left."""
        *interim, last = look.fraction, *planned_after(look.settings, look.number, look.fraction)
        coming = [
            Stage(number, fraction, self.shape(min(fraction, LAST_INTERIM)))
            for number, fraction in enumerate(interim, look.number)
        ]
        if futility := self.binding_futility:
            coming = [
                stage._replace(futility_bound=futility.planned_bound(stage.look, stage.fraction))
                for stage in coming
            ]
        coming.append(Stage(look.number + len(interim), last, self.shape(1.0)))
        solution = look.null.solve(look.stages, coming, self.alpha - look.alpha_spent)
        if solution.constant < _LEAST_CRITICAL:
            return [_held_at_no_effect(look)]
        totals = [look.alpha_spent + total for total in accumulate(solution.spends[: len(interim)])]
        if len(solution.spends) == len(coming):
            totals.append(self.alpha)
        return [
            _solved(look.scale, stage, solution, total)
            for stage, total in zip(coming, totals, strict=False)
        ]


def nominal_excess(total: float, alpha: float, *, is_simulated: bool = False) -> str:
    """What to say of nominal levels that spend this `total`, if that is visibly above alpha."""
    if float(f"{total:.3g}") <= alpha or (is_simulated and total < _SIMULATION_ERROR * alpha):
        return ""
    return (
        f"the nominal levels have a true type I error of {total:.3g}, which is more than alpha, "
        f"{alpha:g}. They decide all the same, as the protocol states them."
    )


def spend_up_to(allowed: float, look: ComingLook) -> Boundary:
    """The efficacy boundary that brings the cumulative alpha spent up to `allowed`."""
    if allowed - look.alpha_spent < _LEAST_SPEND:
        return _no_bound(look, _NOTHING_TO_SPEND)
    solution = look.null.solve(look.stages, [look.stage(1.0)], allowed - look.alpha_spent)
    if solution.constant < _LEAST_CRITICAL:
        return _held_at_no_effect(look)
    return _solved(look.scale, look.stage(1.0), solution, allowed)


def at_critical_value(critical_value: float, look: ComingLook) -> Boundary:
    """A bound that is given on the oriented Z scale, with the alpha that it really spends."""
    total = look.alpha_spent + look.null.crossing(look.stages, look.stage(critical_value))
    return Boundary(look.fraction, look.scale.from_z(critical_value), total)


def _no_bound(look: ComingLook, why: Finding) -> Boundary:
    return Boundary(look.fraction, None, look.alpha_spent, why)


def _held_at_no_effect(look: ComingLook) -> Boundary:
    return at_critical_value(_LEAST_CRITICAL, look)._replace(finding=TOO_FEW_PATHS)


def _solved(scale: StatisticScale, stage: Stage, solution: Solution, spent: float) -> Boundary:
    value, error = scale.from_z(solution.constant * stage.critical_value), solution.error
    if error is not None:
        error = abs(scale.from_z((solution.constant + error) * stage.critical_value) - value)
    return Boundary(stage.fraction, value, spent, error=error)


def _alpha_spending(settings: MonitoringSettings, _: FutilityRule | None) -> EfficacyRule:
    return AlphaSpending(settings.alpha, SPENDING_FUNCTIONS[settings.boundary](settings.parameter))


# By their names in a plan. Each entry takes the plan's [monitoring], and its futility rule if
# that binds.
EFFICACY_RULES: dict[str, Callable[[MonitoringSettings, FutilityRule | None], EfficacyRule]] = {
    "pocock": lambda plan, futility: WangTsiatis(plan.alpha, 0.5, futility),
    "obrien-fleming": lambda plan, futility: WangTsiatis(plan.alpha, 0.0, futility),
    "wang-tsiatis": lambda plan, futility: WangTsiatis(plan.alpha, plan.parameter, futility),
    **dict.fromkeys(SPENDING_FUNCTIONS, _alpha_spending),
    "spending-given": lambda plan, _: AlphaSpending(
        plan.alpha, piecewise_linear(plan.looks, plan.spent or ())
    ),
    "haybittle-peto": lambda plan, _: HaybittlePeto(plan.alpha, plan.parameter),
    "nominal": lambda plan, _: NominalLevels(plan.alpha, plan.levels or ()),
}
