"""How far an estimate lies from each possible effect, as a z value.

Tests, intervals and their sequential versions all come from that one function, so they agree.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from math import acos, copysign, cos, exp, log, pi, sqrt
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from scipy.optimize import brentq

from interlook.methods.numerics.reference import t_from_z, z_from_t
from interlook.methods.numerics.score_curve import ScoreCurve

Z_95 = 1.959963984540054
# JSON has no infinity, so a ratio's interval ends at a millionfold where it has no end.
NO_LIMIT = log(1e6)
# The cube root corrects a skewness up to that of an exponential variable, and no further.
_MOST_SKEWNESS = 2.0
# So much skewness raises a one-sided level of 0.025 by a tenth.
_SKEWED = 0.08


def skewness_corrected(z: Any, skewness: Any) -> Any:
    """Correct a Z statistic for its `skewness`, by the Wilson–Hilferty cube root transformation.

    See Wilson and Hilferty (Proceedings of the National Academy of Sciences 1931). This form stays
    exact as the skewness vanishes.
    """
    skewness = np.maximum(-_MOST_SKEWNESS, np.minimum(skewness, _MOST_SKEWNESS))
    root = np.cbrt(1 + skewness * z / 2)
    return 3 * z / (root * root + root + 1) + skewness / 6


def hall_cubic(t: Any, bend: Any, shift: Any) -> Any:
    """Hall's (JRSS B 1992) monotone transformation, which takes the skewness out of Wald's `t`.

    At 0 it has the value `shift` and the second derivative 2 × `bend`.
    """
    return t + bend * t**2 + bend**2 * t**3 / 3 + shift


def is_too_skewed(skewness: float, side: int) -> bool:
    """Whether a Z needs that correction to hold its level on this `side`, which is 0 for both."""
    return (side * skewness if side else abs(skewness)) > _SKEWED


def reach_of(link: str) -> float:
    """The largest effect on a risk that an interval can have."""
    return 1 - 1e-9 if link == "identity" else NO_LIMIT


def effect_between(z_of: Callable[[float], float], z: float, low: float, high: float) -> float:
    """Invert a test: the effect at which the falling `z_of` is `z`, or else the nearer limit."""
    if z_of(low) <= z:
        return low
    if z_of(high) >= z:
        return high
    return float(brentq(lambda effect: z_of(effect) - z, low, high, xtol=1e-10))


@dataclass(frozen=True)
class Wald:
    """Wald's statistic, with a t reference if it has `df`."""

    estimate: float
    se: float
    df: float | None = None

    def z(self, effect: float = 0.0) -> float:
        """The Z statistic for the hypothesis that the true effect is `effect`."""
        return z_from_t((self.estimate - effect) / self.se, self.df)

    def effect_at(self, z: float) -> float:
        """The confidence limit for `z`: the effect from which the estimate lies that far away."""
        return self.estimate - t_from_z(z, self.df) * self.se

    def estimate_needed(self, z: float) -> float:
        """The estimate that would lie `z` away from 0."""
        return t_from_z(z, self.df) * self.se

    def relative_to(self, origin: float) -> "Wald":
        return replace(self, estimate=self.estimate - origin)

    def mirrored(self) -> "Wald":
        return replace(self, estimate=-self.estimate)

    def z_at_effect(self, z: float, effect: float) -> float:
        """What `self.z(effect)` would be if the estimate lay `z` away from 0."""
        return replace(self, estimate=self.estimate_needed(z)).z(effect)

    @property
    def null_se(self) -> float:
        return self.se


@dataclass(frozen=True)
class TwoProportionScore:
    """The score test for two proportions (Miettinen and Nurminen, Statistics in Medicine 1985).

    It is corrected for skewness, after Gart and Nam (Biometrics 1990). `risks` are those on control
    and on the active arm, each as precise as a share of so many `sizes`; where those are estimates,
    `df` gives a t reference. Effects are differences on the scale of the `link`, counted from
    `origin`.
    """

    link: str
    risks: tuple[float, float]
    sizes: tuple[float, float]
    df: float | None = None
    origin: float = 0.0

    def z(self, effect: float = 0.0) -> float:
        """The score statistic for the hypothesis that the true effect is `effect`."""
        score, variance, third_moment = self._moments(effect)
        if variance <= 0:  # With no event at all, every ratio fits alike.
            return 0.0
        total = max(sum(self.sizes), 2.0)
        plain = score / sqrt(variance * total / (total - 1))
        skewness = third_moment / variance**1.5
        if set(self.risks) in ({0.0}, {1.0}):  # The correction would credit half of that result.
            skewness = 0.0
        return z_from_t(float(skewness_corrected(plain, skewness)), self.df)

    def effect_at(self, z: float) -> float:
        return effect_between(self.z, z, *self._range)

    def estimate_needed(self, z: float) -> float | None:
        """The estimate whose statistic would be `z`, with the same events in all.

        It is None if no split of them between the arms would do.
        """

        def excess(effect: float) -> float:
            return replace(self, risks=self._same_events(effect)).z() - z

        low, high = self._range
        if excess(low) * excess(high) >= 0:
            return None
        return float(brentq(excess, low, high, xtol=1e-10))

    def relative_to(self, origin: float) -> "TwoProportionScore":
        return replace(self, origin=self.origin + origin)

    def mirrored(self) -> "TwoProportionScore":
        return TwoProportionScore(
            self.link, self.risks[::-1], self.sizes[::-1], self.df, -self.origin
        )

    def z_at_effect(self, z: float, effect: float) -> float:
        return z + self.z(effect) - self.z()

    @property
    def null_se(self) -> float:
        """The estimate's standard error if the effect is 0; 0 with no event at all."""
        return sqrt(self._moments(0.0)[1])

    def moved_to(self, effect: float) -> "TwoProportionScore":
        return replace(self, risks=self.nearest(effect))

    def nearest(self, effect: float) -> tuple[float, float]:
        """The restricted maximum likelihood estimates of the two risks, given this `effect`."""
        if effect + self.origin > 0:  # The formulas keep their digits on the other side.
            return self.mirrored().nearest(-effect)[::-1]
        effect += self.origin
        if self.link == "identity":
            active = self._nearest_active_risk(max(effect, -1.0))
            return min(active - effect, 1.0), active
        (n0, n1), (x0, x1), ratio = self.sizes, self._events, exp(effect)
        if self.link == "log":
            half = (ratio * (n1 + x0) + x1 + n0) / 2
            root = sqrt(max(half**2 - (n0 + n1) * ratio * (x0 + x1), 0.0))
            control = min((x0 + x1) / (half + root), 1.0)
            return control, ratio * control
        half = (n1 * ratio + n0 + (x0 + x1) * (1 - ratio)) / 2
        root = sqrt(max(half**2 - n0 * (1 - ratio) * (x0 + x1), 0.0))
        control = min((x0 + x1) / (half + root), 1.0)
        return control, ratio * control / (1 - control + ratio * control)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def _events(self) -> tuple[float, float]:
        return self.risks[0] * self.sizes[0], self.risks[1] * self.sizes[1]

    @property
    def _range(self) -> tuple[float, float]:
        reach = reach_of(self.link)
        return -reach - self.origin, reach - self.origin

    def _moments(self, effect: float) -> tuple[float, float, float]:
        """The score for this effect, its variance and its third moment."""
        score = variance = third_moment = 0.0
        fitted = self.nearest(effect)
        for sign, seen, risk, size in zip((-1, 1), self.risks, fitted, self.sizes, strict=True):
            spread = risk * (1 - risk)
            if not (slope := {"identity": 1.0, "log": risk, "logit": spread}[self.link]):
                return 0.0, 0.0, 0.0
            score += sign * (seen - risk) / slope
            variance += spread / size / slope**2
            third_moment += sign * spread * (1 - 2 * risk) / size**2 / slope**3
        return score, variance, third_moment

    def _same_events(self, effect: float) -> tuple[float, float]:
        """The two risks that have this `effect`, and the observed number of events in all."""
        if self.link == "logit":
            return self.nearest(effect)
        (n0, n1), events, effect = self.sizes, sum(self._events), effect + self.origin
        if self.link == "log":
            control = events / (n0 + n1 * exp(effect))
        else:
            control = (events - n1 * effect) / (n0 + n1)
        control = max(0.0, (events - n1) / n0, min(control, 1.0, events / n0))
        return control, (events - n0 * control) / n1

    def _nearest_active_risk(self, difference: float) -> float:
        """The active arm's likeliest risk, given a risk `difference` of at most 0.

        It is the root of the cubic of Farrington and Manning (Statistics in Medicine 1990).
        """
        (control, active), share = self.risks, self.sizes[0] / self.sizes[1]
        b = -(1 + share + active + share * control + difference * (share + 2)) / (1 + share)
        c = difference**2 + difference * (2 * active + share + 1) + active + share * control
        c, d = c / (1 + share), -active * difference * (1 + difference) / (1 + share)
        v = b**3 / 27 - b * c / 6 + d / 2
        u = copysign(sqrt(max(b * b / 9 - c / 3, 1e-30)), v)
        root = 2 * u * cos((pi + acos(min(v / u**3, 1.0))) / 3) - b / 3
        if not difference:  # Exactly, so that no event at all leaves no variance at all.
            root = sum(self._events) / sum(self.sizes)
        return max(0.0, min(root, 1 + difference))


@dataclass(frozen=True, kw_only=True)
class InvertedTest(ABC):
    """A test that can be made of any effect, and so gives intervals. A subclass needs only its Z.

    The `usual` 95% CI, if there is one, is what other programs print beside this test, and is
    reported in place of the test's own. An effect e here is `origin` + `sign` × e in the data.
    """

    # What results.json calls it.
    name: ClassVar[str]

    estimate: float
    usual: Sequence[float] | None = None
    origin: float = 0.0
    sign: int = 1

    @abstractmethod
    def z_from(self, effect: float) -> float:
        """The Z of an effect in the data. It falls as that rises."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """The largest effect in the data, either way."""

    def z(self, effect: float = 0.0) -> float:
        own = max(-self.reach, min(self.origin + self.sign * effect, self.reach))
        return self.sign * self.z_from(own)

    def effect_at(self, z: float) -> float:
        return effect_between(self.z, z, *self.range)

    def estimate_needed(self, z: float) -> float | None:
        """The estimate that would move this limit of its interval to 0; None if it has no end."""
        limit = self.effect_at(z)
        return None if limit in self.range else self.estimate - limit

    def relative_to(self, origin: float) -> Self:
        usual = self.usual and [limit - origin for limit in self.usual]
        moved = self.origin + self.sign * origin
        return replace(self, estimate=self.estimate - origin, usual=usual, origin=moved)

    def mirrored(self) -> Self:
        usual = self.usual and [-limit for limit in reversed(self.usual)]
        return replace(self, estimate=-self.estimate, usual=usual, sign=-self.sign)

    def two_sided(self) -> Self:
        """The test whose Z can be read in either direction. Only an exact one has another."""
        return self

    def z_at_effect(self, z: float, effect: float) -> float:
        return z + self.z(effect) - self.z()

    @property
    def null_se(self) -> float:
        return self.slope_se

    @property
    def slope_se(self) -> float:
        """The standard error by the slope of Z at 0; 0 without any information."""
        fall = self.z(-1e-4) - self.z(1e-4)
        return 2e-4 / fall if fall > 0 else 0.0

    @property
    def range(self) -> tuple[float, float]:
        centre = -self.sign * self.origin
        return centre - self.reach, centre + self.reach

    def to_json(self) -> dict[str, Any]:
        return {"test": self.name} | asdict(self)


Score = TwoProportionScore | ScoreCurve | InvertedTest
Pivot = Wald | Score


class StoredEstimate(Protocol):
    """An estimate as results.json holds it."""

    @property
    def estimate(self) -> float: ...
    @property
    def se(self) -> float: ...
    @property
    def df(self) -> float | None: ...
    @property
    def score(self) -> Mapping[str, Any] | None: ...


def pivot_of(fit: StoredEstimate) -> Pivot:
    """The test statistic of a stored estimate, as a function of the effect."""
    if not fit.score:
        return Wald(fit.estimate, fit.se, fit.df)
    if "test" in fit.score:
        from interlook.methods.numerics.two_sample_tests import TESTS  # They build on this module.

        keys = dict(fit.score)
        return TESTS[keys.pop("test")](**keys)
    return TwoProportionScore(**fit.score) if "link" in fit.score else ScoreCurve(**fit.score)


def interval_of(pivot: Pivot, z: float = Z_95) -> tuple[float, float]:
    """The confidence interval at the critical value `z`, by inverting the test.

    A test that has a `usual` 95% CI gives that instead, at that level.
    """
    if z == Z_95 and isinstance(pivot, InvertedTest) and pivot.usual:
        return pivot.usual[0], pivot.usual[1]
    return pivot.effect_at(z), pivot.effect_at(-z)
