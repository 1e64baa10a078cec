"""The monitoring rule: each look's boundary, conditional on the boundaries already used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Protocol

from interlook.methods.monitoring.families import FAMILIES, Shape
from interlook.methods.monitoring.joint import Tested, joint_normal
from interlook.methods.monitoring.laws import Law, Normal, Radius
from interlook.methods.monitoring.monte_carlo import DRAWS, MonteCarlo
from interlook.methods.monitoring.null_law import NullLaw, Solution, Stage
from interlook.methods.monitoring.quadrature import IndependentIncrements

# An interim look spends as if at this fraction at most, so that the final look has alpha left.
LAST_INTERIM = 0.99
_LEAST_SPEND = 1e-250

_NOT_GROWN = (
    "The information has not grown since the last test, so this look spends no alpha and has no "
    "boundary."
)
_KEPT_FOR_FINAL = (
    f"An earlier look already had {LAST_INTERIM:.0%} of the planned information. The alpha that "
    "is left is kept for the final look, so this look has no boundary."
)
_NOTHING_TO_SPEND = "The rule allows no alpha to be spent yet, so this look has no boundary."
_FINAL_WITHOUT_GROWTH = (
    "The information has not grown since the last test. This final look spends the alpha that is "
    "left, treating the two statistics as almost perfectly correlated."
)
_STATIC_OVERSPENDS = (
    "The first look's boundary shape would have spent more than alpha by now, so it was solved "
    "again for the looks really taken."
)


class Settings(Protocol):
    """What the rule reads from a plan's [monitoring]."""

    @property
    def alpha(self) -> float: ...
    @property
    def alternative(self) -> str: ...
    @property
    def looks(self) -> Sequence[float]: ...
    @property
    def boundary(self) -> str: ...
    @property
    def parameter(self) -> float: ...
    @property
    def update(self) -> str: ...
    @property
    def covariance(self) -> str: ...


@dataclass(frozen=True)
class Boundary:
    """`value` is on the statistic's scale, or None if the look spends nothing; `note` says why.

    `fraction` is the information really reached, and `alpha_spent` is cumulative. `error` is the
    Monte Carlo standard error of `value`, or None if that is exact.
    """

    fraction: float
    value: float | None
    alpha_spent: float
    note: str | None = None
    error: float | None = None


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
    ) -> None:
        self.settings, self.df = settings, df
        self.family = FAMILIES[settings.boundary](settings.parameter)
        self.sides = 2 if df is not None or settings.alternative == "two-sided" else 1
        is_radius = df is not None and df > 1
        law: Law = Radius(df) if df and is_radius else Normal(self.sides)
        self.null: NullLaw = IndependentIncrements(law)
        largest_of_several = bool(tested) and df is None and len(tested[-1].covariance) > 1
        if largest_of_several or (len(tested) > 1 and settings.covariance == "observed"):
            joint = joint_normal(tested, settings.covariance, is_radius=is_radius, sides=self.sides)
            self.null = MonteCarlo(joint, law, seed, draws)

    def crossed(self, statistic: float, boundary: Boundary) -> bool:
        return boundary.value is not None and self.excess(statistic, boundary.value) >= 0

    def excess(self, statistic: float, boundary: float) -> float:
        """How far beyond the boundary the statistic lies, on its own scale."""
        if self.sides == 2:
            return abs(statistic) - boundary
        return boundary - statistic if self.settings.alternative == "less" else statistic - boundary

    def next(self, earlier: Sequence[Boundary], fraction: float, *, final: bool) -> Boundary:
        """The boundary of a look at `fraction`, after all the `earlier` looks."""
        used, spent = self._used(earlier), _spent(earlier)
        reached = max((stage.fraction for stage in used), default=0.0)
        if final:
            assumed = fraction <= reached and isinstance(self.null, IndependentIncrements)
            boundary = self._spend_up_to(self.settings.alpha, earlier, fraction)
            return replace(boundary, note=_FINAL_WITHOUT_GROWTH) if assumed else boundary
        if fraction <= reached:
            return Boundary(fraction, None, spent, _NOT_GROWN)
        if reached >= LAST_INTERIM:
            return Boundary(fraction, None, spent, _KEPT_FOR_FINAL)
        clock = min(fraction, LAST_INTERIM)
        if not isinstance(self.family, Shape):
            allowed = self.sides * self.family.spent(self.settings.alpha / self.sides, clock)
            return self._spend_up_to(allowed, earlier, fraction)
        note = None
        if self.settings.update == "static" and used:
            critical = used[0].level * self.family(clock) / self.family(used[0].fraction)
            total = spent + self.null.crossing(used, Stage(len(earlier) + 1, fraction, critical))
            if total < self.settings.alpha:
                return Boundary(fraction, self._on_scale(critical), total)
            note = _STATIC_OVERSPENDS
        return replace(self._solve_shape(self.family, earlier, fraction)[0], note=note)

    def replay(self, fractions: Sequence[float], *, final: bool) -> list[Boundary]:
        """The boundaries of looks taken at these fractions; the last may be the final one."""
        looks: list[Boundary] = []
        for number, fraction in enumerate(fractions, start=1):
            looks.append(self.next(looks, fraction, final=final and number == len(fractions)))
        return looks

    def ahead(self, earlier: Sequence[Boundary] = ()) -> list[Boundary]:
        """The boundaries of the planned looks still to come, if they come as planned."""
        reached = max((look.fraction for look in earlier), default=0.0)
        *interim, last = self._planned_after(len(earlier), reached)
        untouched = not earlier and 0 < max(interim, default=0) < LAST_INTERIM
        if untouched and isinstance(self.family, Shape):
            # While looks come as planned the constant stays the same, so one solution serves.
            return self._solve_shape(self.family, (), interim[0])
        looks = list(earlier)
        for fraction in interim:
            looks.append(self.next(looks, fraction, final=False))
        return [*looks[len(earlier) :], self.next(looks, last, final=True)]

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
        coming.append(Stage(look + len(interim), last, shape(1.0)))
        spent = _spent(earlier)
        solution = self.null.solve(self._used(earlier), coming, self.settings.alpha - spent)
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
        solution = self.null.solve(self._used(earlier), [now], allowed - spent)
        return self._boundary(now, solution, allowed)

    def _boundary(self, stage: Stage, solution: Solution, alpha_spent: float) -> Boundary:
        value, error = self._on_scale(solution.constant * stage.level), solution.error
        if error is not None:
            error = abs(self._on_scale((solution.constant + error) * stage.level) - value)
        return Boundary(stage.fraction, value, alpha_spent, error=error)

    def _used(self, earlier: Sequence[Boundary]) -> list[Stage]:
        power = 1.0 if self.df is None else 0.5
        return [
            Stage(number, look.fraction, abs(look.value) ** power)
            for number, look in enumerate(earlier, start=1)
            if look.value is not None
        ]

    def _on_scale(self, critical: float) -> float:
        if self.df is not None:
            return critical**2
        return -critical if self.settings.alternative == "less" else critical


def _spent(earlier: Sequence[Boundary]) -> float:
    return earlier[-1].alpha_spent if earlier else 0.0
