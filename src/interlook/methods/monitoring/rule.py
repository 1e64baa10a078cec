"""The monitoring rule: each look's boundary, conditional on the boundaries already used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
from typing import Protocol

from interlook.methods.monitoring.families import FAMILIES, Shape
from interlook.methods.monitoring.laws import Law, Normal, Radius
from interlook.methods.monitoring.quadrature import (
    critical_value,
    crossings,
    solve_for_probability,
)

# An interim look spends as if at this fraction at most, so that the final look has alpha left.
LAST_INTERIM = 0.99
_LEAST_SPEND = 1e-250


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


@dataclass(frozen=True)
class Boundary:
    """`value` is on the statistic's scale, or None if the look spends nothing; `note` says why.

    `fraction` is the information really reached, and `alpha_spent` is cumulative.
    """

    fraction: float
    value: float | None
    alpha_spent: float
    note: str | None = None


class Rule:
    """`df` makes it the rule for a chi-square statistic; without it the statistic is z."""

    def __init__(self, settings: Settings, df: int | None = None) -> None:
        self.settings, self.df = settings, df
        self.family = FAMILIES[settings.boundary](settings.parameter)
        self.sides = 2 if df is not None or settings.alternative == "two-sided" else 1
        self.law: Law = Radius(df) if df is not None and df > 1 else Normal(self.sides)

    def crossed(self, statistic: float, boundary: Boundary) -> bool:
        if boundary.value is None:
            return False
        if self.sides == 2:
            return abs(statistic) >= boundary.value
        if self.settings.alternative == "less":
            return statistic <= boundary.value
        return statistic >= boundary.value

    def next(self, earlier: Sequence[Boundary], fraction: float, *, final: bool) -> Boundary:
        """The boundary of a look at `fraction`, after all the `earlier` looks."""
        information, used = self._tested(earlier)
        spent = earlier[-1].alpha_spent if earlier else 0.0
        reached = max(information, default=0.0)
        if final:
            note = _FINAL_WITHOUT_GROWTH if fraction <= reached else None
            return self._spend_up_to(self.settings.alpha, earlier, fraction, note)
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
            constant = used[0] / self.family(information[0])
            static = self._at(constant * self.family(clock), earlier, fraction)
            if static.alpha_spent < self.settings.alpha:
                return static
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
        """This look and those planned, with the constant that spends all the alpha left."""
        information, used = self._tested(earlier)
        coming = [fraction, *self._planned_after(len(earlier) + 1, fraction)]
        heights = [*(shape(min(t, LAST_INTERIM)) for t in coming[:-1]), shape(1.0)]
        spent = earlier[-1].alpha_spent if earlier else 0.0
        left = self.settings.alpha - spent

        @cache
        def spends(constant: float) -> list[float]:
            critical = [*used, *(constant * height for height in heights)]
            return crossings(self.law, information + coming, critical)[len(used) :]

        # One look alone spends too much at the first value; Bonferroni too little at the second.
        bracket = self.law.quantile(self.settings.alpha), self.law.quantile(left / len(coming))
        low, high = (value / min(heights) for value in bracket)
        constant = solve_for_probability(lambda value: sum(spends(value)), left, low, high)
        totals = [*(spent + total for total in accumulate(spends(constant)[:-1]))]
        values = (self._on_scale(constant * height) for height in heights)
        return list(map(Boundary, coming, values, [*totals, self.settings.alpha]))

    def _spend_up_to(
        self, allowed: float, earlier: Sequence[Boundary], fraction: float, note: str | None = None
    ) -> Boundary:
        information, used = self._tested(earlier)
        spent = earlier[-1].alpha_spent if earlier else 0.0
        if allowed - spent < _LEAST_SPEND:
            return Boundary(fraction, None, spent, _NOTHING_TO_SPEND)
        critical = critical_value(self.law, [*information, fraction], used, allowed - spent)
        return Boundary(fraction, self._on_scale(critical), allowed, note)

    def _at(self, critical: float, earlier: Sequence[Boundary], fraction: float) -> Boundary:
        information, used = self._tested(earlier)
        spent = sum(crossings(self.law, [*information, fraction], [*used, critical]))
        return Boundary(fraction, self._on_scale(critical), spent)

    def _tested(self, earlier: Sequence[Boundary]) -> tuple[list[float], list[float]]:
        """The fractions and z-scale critical values of the looks that had a boundary."""
        tested = [(look.fraction, look.value) for look in earlier if look.value is not None]
        power = 1.0 if self.df is None else 0.5
        return [t for t, _ in tested], [abs(value) ** power for _, value in tested]

    def _on_scale(self, critical: float) -> float:
        if self.df is not None:
            return critical**2
        return -critical if self.settings.alternative == "less" else critical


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
