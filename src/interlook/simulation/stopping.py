"""Where one estimator's looks stop a trial, by the rule of a real look."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from interlook.methods.contract import Statistic
from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.monte_carlo import SIMULATION_DRAWS
from interlook.methods.monitoring.power import futility_of
from interlook.methods.monitoring.rule import Boundary, Decision, Rule, overall
from interlook.schemas.plan.monitoring import Monitoring


class Look(NamedTuple):
    """Without the whole `statistic`, its `value` is a z with independent increments."""

    number: int
    value: float
    fraction: float
    final: bool
    statistic: Statistic | None = None

    @property
    def df(self) -> int | None:
        return self.statistic.df if self.statistic else None

    @property
    def each(self) -> list[float]:
        return list(self.statistic.each.values()) if self.statistic else [self.value]


def stopping_look(
    settings: Monitoring, looks: Sequence[Look], seed: int, good_side: int = 0
) -> tuple[Look, Decision] | None:
    """The look that ends the trial, of those that were not refused; None if none does.

    Boundaries are solved only once a statistic comes within their reach, which changes no decision.
    """
    boundaries: list[Boundary] = []
    for taken, look in enumerate(looks, start=1):
        rule, value = _exact_rule(settings, look.df), look.value
        harmed = _harmed(settings.for_harm(good_side), looks[:taken]) if settings.harm else []
        if rule.could_stop(value) or any(harmed):
            while len(boundaries) < taken:
                boundaries.append(_next(settings, looks[: len(boundaries) + 1], boundaries, seed))
            each = zip(look.each, harmed, strict=True) if any(harmed) else [(value, False)]
            decision = overall(
                [rule.decision(z, boundaries[-1], final=look.final, harmed=x) for z, x in each]
            )
            if decision != "continue":
                return look, decision
        elif look.final:
            return look, "not-rejected"
    return None


def _harmed(settings: Monitoring, looks: Sequence[Look]) -> list[bool]:
    """For each quantity, at the last of these looks."""
    assert looks[-1].statistic
    rule, each = _exact_rule(settings, None), looks[-1].statistic.from_no_effect
    if not any(map(rule.could_stop, each)):
        return []
    boundary = rule.replay([look.fraction for look in looks], final=looks[-1].final)[-1]
    return [rule.crossed(z, boundary) for z in each]


def _next(
    settings: Monitoring, looks: Sequence[Look], earlier: Sequence[Boundary], seed: int
) -> Boundary:
    now, df = looks[-1], looks[-1].df
    if now.statistic and not now.statistic.independent_increments:
        # Participants keep their position from look to look, which so serves as their id.
        tested = [
            Tested(look.fraction, s.tested.covariance, pd.DataFrame(s.tested.influence), s.imputed)
            for look in looks
            if (s := look.statistic)
        ]
        rule = Rule(
            settings, df, tested, seed, SIMULATION_DRAWS, _exact_rule(settings, df).futility
        )
        if not rule.is_exact:
            return rule.next(earlier, now.fraction, final=now.final)
    return _exact_next(settings, df, tuple(earlier), now.fraction, now.final)


@lru_cache(maxsize=32)
def _exact_rule(settings: Monitoring, df: int | None) -> Rule:
    return Rule(settings, df, futility=futility_of(settings, settings.beta))


@lru_cache(maxsize=1024)
def _exact_next(
    settings: Monitoring,
    df: int | None,
    earlier: tuple[Boundary, ...],
    fraction: float,
    final: bool,
) -> Boundary:
    return _exact_rule(settings, df).next(earlier, fraction, final=final)
