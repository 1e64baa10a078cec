"""Planning for an outcome that is a risk or a rate, whose variance follows from its mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from interlook.errors import PlanError
from interlook.methods.numerics.arrays import Floats
from interlook.methods.planning import BlindedEstimate, DesignAssumptions
from interlook.methods.repeated.families import FAMILIES, LINKS


@dataclass(frozen=True)
class RiskOrRate:
    """A risk or a rate, by its `family`, with effects that are constant on the `link`'s scale.

    Effects are as a plan writes them: a difference, or else a ratio and not its log.
    """

    family: str
    link: str

    @property
    def noun(self) -> str:
        return "risk" if self.family == "binomial" else "rate"

    @property
    def key(self) -> str:
        """That of [design] which gives the control arm's."""
        return f"control_{self.noun}"

    @property
    def measure(self) -> str:
        measures = {"identity": f"{self.noun} difference", "log": f"{self.noun} ratio"}
        return measures.get(self.link, "odds ratio")

    def planned(self, assumptions: DesignAssumptions) -> float | None:
        return assumptions.control_risk if self.noun == "risk" else assumptions.control_rate

    def active(self, control: float, effect: float, table: str = "design") -> float:
        """Raises PlanError, for that `table` of the plan, if no arm can have it."""
        if not self._is_possible(active := self._with_effect(control, effect)):
            raise PlanError(
                f"{table}: that effect makes the active arm's {self.noun} {active:g}. Correct it."
            )
        return active

    def variances(self, control: float, effect: float) -> Floats:
        """(2,) what one outcome on control, and one on the active arm, adds to the variance."""
        means = np.array([control, self.active(control, effect)])
        return FAMILIES[self.family].variance(means) / LINKS[self.link].slope(means) ** 2

    def blinded(
        self, assumptions: DesignAssumptions, seen: float, count: int, **others: object
    ) -> BlindedEstimate:
        """The designs that would expect the pooled risk or rate `seen`, and the `others` keys.

        The pooled data cannot say what the effect is at that level. So one design keeps the plan's
        own effect, and others its difference and its ratio.
        """
        control, kept = self.planned(assumptions), {self: assumptions.effect}
        planned = None
        if control:
            actives = [self.active(control, effect) for effect in assumptions.effect]
            planned = _overall(control, actives, assumptions.allocation)
            for scale in (RiskOrRate(self.family, link) for link in ("identity", "log")):
                kept.setdefault(scale, [scale._effect(control, active) for active in actives])
        designs: dict[str, Mapping[str, object] | None] = {}
        for scale, effects in kept.items():
            arms = scale._arms_that_give(seen, effects, assumptions.allocation)
            designs[scale.measure] = arms and {
                self.key: arms[0],
                "effect": tuple(self._effect(arms[0], active) for active in arms[1]),
                "variance": None,
                **others,
            }
        return BlindedEstimate(self.noun, planned, seen, count, {}, keeping=designs)

    def _arms_that_give(
        self, pooled: float, effects: Sequence[float], allocation: float
    ) -> tuple[float, list[float]] | None:
        """The control arm's and each active arm's; None if these effects leave none possible."""

        def actives(control: float) -> list[float]:
            return [self._with_effect(control, effect) for effect in effects]

        def excess(control: float) -> float:
            return _overall(control, actives(control), allocation) - pooled

        most = 1.0 if self.noun == "risk" else pooled * (1 + allocation * len(effects))
        if not excess(0) < 0 < excess(most):
            return None
        control = float(brentq(excess, 0, most))
        return (
            (control, actives(control)) if all(map(self._is_possible, actives(control))) else None
        )

    def _is_possible(self, mean: float) -> bool:
        return bool(FAMILIES[self.family].variance(np.array(mean)) > 0)

    def _with_effect(self, control: float, effect: float) -> float:
        if self.link == "logit":
            return control * effect / (1 - control + control * effect)
        return control * effect if self.link == "log" else control + effect

    def _effect(self, control: float, active: float) -> float:
        if self.link == "logit":
            return active * (1 - control) / (control * (1 - active))
        return active / control if self.link == "log" else active - control


def _overall(control: float, actives: Sequence[float], allocation: float) -> float:
    return (control + allocation * sum(actives)) / (1 + allocation * len(actives))
