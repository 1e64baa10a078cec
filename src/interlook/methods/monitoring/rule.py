"""The monitoring rule: each look's boundary, conditional on the boundaries already used."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from math import inf
from typing import Literal

from scipy.special import ndtr

from interlook.methods.monitoring.families import Constant, Shape, Spending, family_of
from interlook.methods.monitoring.futility import Futility
from interlook.methods.monitoring.joint import Tested, joint_normal
from interlook.methods.monitoring.laws import Law, Normal, Radius
from interlook.methods.monitoring.monte_carlo import DRAWS, MonteCarlo
from interlook.methods.monitoring.null_law import NullLaw, Solution, Stage
from interlook.methods.monitoring.quadrature import IndependentIncrements
from interlook.methods.monitoring.settings import Settings

Decision = Literal["continue", "reject", "futility", "not-rejected", "harm"]

# An interim look spends as if at this fraction at most, so that the final look has alpha left.
LAST_INTERIM = 0.99
_LEAST_SPEND = 1e-250
# However much alpha is left, an estimate on the wrong side of the null hypothesis never crosses.
_LEAST_CRITICAL = 1e-6

_NOT_GROWN = (
    "The information has not grown since the last test, so this look spends no alpha and has no "
    "boundary."
)
_BEHIND_THE_OLD_PLAN = (
    "Under the amended plan, this look's share of the final information is no larger than that for "
    "which an earlier look has spent alpha. So it spends none and has no boundary."
)
_KEPT_FOR_FINAL = (
    f"An earlier look already had {LAST_INTERIM:.0%} of the planned information. The alpha that "
    "is left is kept for the final look, so this look has no boundary."
)
_TOO_MANY_LOOKS = (
    "Another look at the constant boundary would leave no alpha for the final look, so this one "
    "has no boundary."
)
_NOTHING_TO_SPEND = "The rule allows no alpha to be spent yet, so this look has no boundary."
_FINAL_WITHOUT_GROWTH = (
    "The information has not grown since the last test. This final look spends the alpha that is "
    "left, treating the two statistics as almost perfectly correlated."
)
TOO_FEW_PATHS = (
    "The binding futility boundaries stop so many trials that the alpha left cannot be spent. The "
    "boundary is held at no effect."
)
_STATIC_OVERSPENDS = (
    "The first look's boundary shape would have spent more than alpha by now, so it was solved "
    "again for the looks really taken."
)


@dataclass(frozen=True)
class Boundary:
    """`value` is on the statistic's scale, or None if the look spends nothing; `note` says why.

    `fraction` is the information really reached, and `alpha_spent` is cumulative. `error` is the
    Monte Carlo standard error of `value`, or None if that is exact. `floor` is the futility
    boundary, if there is one. A look `under_old_rule` came before an amendment of the rule.
    """

    fraction: float
    value: float | None
    alpha_spent: float
    note: str | None = None
    error: float | None = None
    floor: float | None = None
    under_old_rule: bool = False


class Rule:
    """`df` makes it the rule for a chi-square statistic; without it the statistic is z.

    `tested` describes every look so far, this one included, for a statistic whose increments need
    not be independent or that is the largest of several.
    """

    def __init__(
        self,
        settings: Settings,
        df: int | None = None,
        tested: Sequence[Tested] = (),
        seed: int = 0,
        draws: int = DRAWS,
        futility: Futility | None = None,
        covariance: str | None = None,
    ) -> None:
        self.settings, self.df, self.futility = settings, df, futility
        self.sign = -1 if settings.alternative == "less" else 1
        covariance = covariance or settings.covariance
        self.family = family_of(settings)
        self.sides = 2 if df is not None or settings.alternative == "two-sided" else 1
        is_radius = df is not None and df > 1
        self.law: Law = Radius(df) if df and is_radius else Normal(self.sides)
        self.null: NullLaw = IndependentIncrements(self.law)
        largest_of_several = bool(tested) and df is None and len(tested[-1].covariance) > 1
        from_rows = covariance == "observed" or any(look.superseded for look in tested)
        if largest_of_several or (len(tested) > 1 and from_rows):
            joint = joint_normal(tested, covariance, is_radius=is_radius, sides=self.sides)
            self.null = MonteCarlo(joint, self.law, seed, draws)

    @property
    def is_exact(self) -> bool:
        return isinstance(self.null, IndependentIncrements)

    def crossed(self, statistic: float, boundary: Boundary) -> bool:
        return boundary.value is not None and self.excess(statistic, boundary.value) >= 0

    def futile(self, statistic: float, boundary: Boundary) -> bool:
        return boundary.floor is not None and self.sign * (statistic - boundary.floor) <= 0

    def decision(
        self, statistic: float, boundary: Boundary, *, final: bool, harmed: bool = False
    ) -> Decision:
        if harmed:
            return "harm"
        if self.crossed(statistic, boundary):
            return "reject"
        if final:
            return "not-rejected"
        return "futility" if self.futile(statistic, boundary) else "continue"

    def could_stop(self, statistic: float) -> bool:
        """Without futility, no boundary lies nearer than that of a trial with a single look."""
        return self.futility is not None or self.excess(statistic, self._nearest) >= 0

    def excess(self, statistic: float, boundary: float) -> float:
        """How far beyond the boundary the statistic lies, on its own scale."""
        return abs(statistic) - boundary if self.sides == 2 else self.sign * (statistic - boundary)

    def distance(self, statistic: float, boundary: Boundary) -> float:
        """How far the statistic would have to move to change the decision."""
        distances = [] if boundary.floor is None else [statistic - boundary.floor]
        distances += [] if boundary.value is None else [self.excess(statistic, boundary.value)]
        return min(map(abs, distances), default=inf)

    def next(self, earlier: Sequence[Boundary], fraction: float, *, final: bool) -> Boundary:
        """The boundaries of a look at `fraction`, after all the `earlier` looks."""
        boundary = self._efficacy(earlier, fraction, final=final)
        if final or self.futility is None or boundary.value is None:
            return boundary
        *used, now = self.stages([*earlier, boundary], with_floors=True)
        floor = min(self.futility.floor(used, now), now.level)
        return boundary if floor == -inf else replace(boundary, floor=self.sign * floor)

    def stages(self, looks: Sequence[Boundary], *, with_floors: bool = False) -> list[Stage]:
        """Those that have a boundary. Their floors count if binding, or if asked for."""
        stages = []
        for number, look in enumerate(looks, start=1):
            if look.value is not None:
                level = look.value**0.5 if self.df else self.sign * look.value
                counts = look.floor is not None and (with_floors or self.settings.binding)
                floor = self.sign * (look.floor or 0.0) if counts else -inf
                stages.append(Stage(number, look.fraction, level, floor))
        return stages

    def as_markov(self, stages: Sequence[Stage]) -> list[Stage]:
        """With fractions that give each two looks in a row the correlation that they have."""
        if not isinstance(self.null, MonteCarlo):
            return list(stages)
        steps = self.null.joint.correlation(stages).diagonal(1).clip(1e-3, 1.0)
        clock = accumulate(steps.tolist(), lambda now, step: now / step**2, initial=1.0)
        return [stage._replace(fraction=time) for stage, time in zip(stages, clock, strict=True)]

    def replay(self, fractions: Sequence[float], *, final: bool) -> list[Boundary]:
        """The boundaries of looks taken at these fractions; the last may be the final one."""
        looks: list[Boundary] = []
        for number, fraction in enumerate(fractions, start=1):
            looks.append(self.next(looks, fraction, final=final and number == len(fractions)))
        return looks

    def in_place_of(self, used: Sequence[Boundary], alpha: float, *, final: bool) -> Boundary:
        """The last of the boundaries `used` at `alpha`, had the trial had this rule's alpha.

        Looks under an old rule spend the same share of it as they did.
        """
        looks: list[Boundary] = []
        for look in used:
            if look.under_old_rule:
                allowed = look.alpha_spent * self.settings.alpha / alpha
                spent = self._spend_up_to(allowed, looks, look.fraction) if look.value else None
                idle = Boundary(look.fraction, None, _spent(looks))
                looks.append(replace(spent or idle, under_old_rule=True))
            else:
                looks.append(self.next(looks, look.fraction, final=final and look is used[-1]))
        return looks[-1]

    def ahead(self, earlier: Sequence[Boundary] = ()) -> list[Boundary]:
        """The boundaries of the planned looks still to come, if they come as planned."""
        reached = max((look.fraction for look in earlier), default=0.0)
        *interim, last = self._planned_after(len(earlier), reached)
        untouched = not earlier and 0 < max(interim, default=0) < LAST_INTERIM
        if untouched and self.is_exact and not self.futility and isinstance(self.family, Shape):
            # While looks come as planned the constant stays the same, so one solution serves.
            return self._solve_shape(self.family, (), interim[0])
        looks = list(earlier)
        for fraction in interim:
            looks.append(self.next(looks, fraction, final=False))
        return [*looks[len(earlier) :], self.next(looks, last, final=True)]

    @cached_property
    def _nearest(self) -> float:
        return self._on_scale(self.law.quantile(self.settings.alpha))

    def _efficacy(self, earlier: Sequence[Boundary], fraction: float, *, final: bool) -> Boundary:
        used, spent = self.stages(earlier), _spent(earlier)
        reached = max((stage.fraction for stage in used), default=0.0)
        if final:
            assumed = fraction <= reached and self.is_exact
            boundary = self._spend_up_to(self.settings.alpha, earlier, fraction)
            return replace(boundary, note=_FINAL_WITHOUT_GROWTH) if assumed else boundary
        if fraction <= reached:
            is_amended = any(x.under_old_rule and x.fraction == reached for x in earlier)
            return Boundary(
                fraction, None, spent, _BEHIND_THE_OLD_PLAN if is_amended else _NOT_GROWN
            )
        if reached >= LAST_INTERIM:
            return Boundary(fraction, None, spent, _KEPT_FOR_FINAL)
        clock = min(fraction, LAST_INTERIM)
        if isinstance(self.family, Constant):
            return self._at_constant(self.family.z, earlier, fraction)
        if isinstance(self.family, Spending):
            allowed = self.sides * self.family.spent(self.settings.alpha / self.sides, clock)
            return self._spend_up_to(allowed, earlier, fraction)
        note = None
        first = next((x for x in used if not earlier[x.look - 1].under_old_rule), None)
        if self.settings.update == "static" and first:
            critical = first.level * self.family(clock) / self.family(first.fraction)
            total = spent + self.null.crossing(used, Stage(len(earlier) + 1, fraction, critical))
            if total < self.settings.alpha:
                return Boundary(fraction, self._on_scale(critical), total)
            note = _STATIC_OVERSPENDS
        boundary = self._solve_shape(self.family, earlier, fraction)[0]
        return replace(boundary, note=boundary.note or note)

    def _at_constant(self, z: float, earlier: Sequence[Boundary], fraction: float) -> Boundary:
        """A chi-square gets the value with the same nominal p."""
        level = self.law.quantile(2 * float(ndtr(-z))) if isinstance(self.law, Radius) else z
        spent, now = _spent(earlier), Stage(len(earlier) + 1, fraction, level)
        total = spent + self.null.crossing(self.stages(earlier), now)
        if total > LAST_INTERIM * self.settings.alpha:
            return Boundary(fraction, None, spent, _TOO_MANY_LOOKS)
        return Boundary(fraction, self._on_scale(level), total)

    def _planned_after(self, looks_taken: int, reached: float) -> list[float]:
        """The final look is always among them, and always adds some information."""
        interim = [t for t in self.settings.looks[looks_taken:-1] if t > reached]
        return [*interim, max(1.0, reached / LAST_INTERIM)]

    def _solve_shape(
        self, shape: Shape, earlier: Sequence[Boundary], fraction: float
    ) -> list[Boundary]:
        """This look, and perhaps those planned, with the constant that spends all that is left."""
        look = len(earlier) + 1
        *interim, last = [fraction, *self._planned_after(look, fraction)]
        coming = [Stage(k, t, shape(min(t, LAST_INTERIM))) for k, t in enumerate(interim, look)]
        if self.futility and self.settings.binding:
            coming = [s._replace(floor=self.futility.foreseen(s.look, s.fraction)) for s in coming]
        coming.append(Stage(look + len(interim), last, shape(1.0)))
        spent = _spent(earlier)
        solution = self.null.solve(self.stages(earlier), coming, self.settings.alpha - spent)
        if solution.constant < _LEAST_CRITICAL:
            return [self._held_at_no_effect(earlier, fraction)]
        totals = [spent + total for total in accumulate(solution.spends[: len(interim)])]
        if len(solution.spends) == len(coming):
            totals.append(self.settings.alpha)
        return [self._boundary(s, solution, t) for s, t in zip(coming, totals, strict=False)]

    def _spend_up_to(
        self, allowed: float, earlier: Sequence[Boundary], fraction: float
    ) -> Boundary:
        spent, now = _spent(earlier), Stage(len(earlier) + 1, fraction, 1.0)
        if allowed - spent < _LEAST_SPEND:
            return Boundary(fraction, None, spent, _NOTHING_TO_SPEND)
        solution = self.null.solve(self.stages(earlier), [now], allowed - spent)
        if solution.constant < _LEAST_CRITICAL:
            return self._held_at_no_effect(earlier, fraction)
        return self._boundary(now, solution, allowed)

    def _held_at_no_effect(self, earlier: Sequence[Boundary], fraction: float) -> Boundary:
        now = Stage(len(earlier) + 1, fraction, _LEAST_CRITICAL)
        total = _spent(earlier) + self.null.crossing(self.stages(earlier), now)
        return Boundary(fraction, self._on_scale(now.level), total, TOO_FEW_PATHS)

    def _boundary(self, stage: Stage, solution: Solution, alpha_spent: float) -> Boundary:
        value, error = self._on_scale(solution.constant * stage.level), solution.error
        if error is not None:
            error = abs(self._on_scale((solution.constant + error) * stage.level) - value)
        return Boundary(stage.fraction, value, alpha_spent, error=error)

    def _on_scale(self, critical: float) -> float:
        return critical**2 if self.df else self.sign * critical


def overall(decisions: Collection[Decision]) -> Decision:
    """A trial's, from those of the comparisons that it is still making."""
    order: tuple[Decision, ...] = ("reject", "harm", "continue", "not-rejected")
    return next((each for each in order if each in decisions), "futility")


def _spent(earlier: Sequence[Boundary]) -> float:
    return earlier[-1].alpha_spent if earlier else 0.0
