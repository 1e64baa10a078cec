"""An estimate and its 95% interval on the scale that a reader thinks in."""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp

from interlook.methods.reference import margin_of_95
from interlook.report.numbers import decimals_for, fixed
from interlook.schemas.results import EstimateResult


@dataclass(frozen=True)
class Scale:
    """`label` words the name of a quantity on this scale."""

    name: str
    natural: Callable[[float], float] = float
    ratio: bool = False
    label: Callable[[str], str] = str

    @classmethod
    def of_ratio(cls, name: str) -> "Scale":
        return cls(name, lambda log: exp(min(log, 700)), ratio=True)

    def interval(self, fit: EstimateResult) -> tuple[float, float, float]:
        """The estimate, then its lower and upper limits."""
        natural, margin = self.natural, margin_of_95(fit.se, fit.df)
        return natural(fit.estimate), natural(fit.estimate - margin), natural(fit.estimate + margin)

    def decimals(self, fit: EstimateResult) -> int:
        margin = margin_of_95(fit.se, fit.df)
        return self.decimals_between(fit.estimate - margin, fit.estimate + margin)

    def decimals_between(self, low: float, high: float) -> int:
        width = self.natural((low + high) / 2) - self.natural(low)
        return max(decimals_for(width), 2 if self.ratio else 1)

    def text(self, value: float, decimals: int) -> str:
        return fixed(self.natural(value), decimals)

    def written(self, fit: EstimateResult, like: EstimateResult | None = None) -> tuple[str, str]:
        """The estimate and its interval, to the precision that suits `like`."""
        estimate, low, high = (fixed(x, self.decimals(like or fit)) for x in self.interval(fit))
        return estimate, f"{low} to {high}"
