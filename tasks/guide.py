"""Answer what a committee asks next: how large is the effect, and is it worth going on?"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from interlook.methods.monitoring.adjusted import Observed, Stagewise, repeated_p_value
from interlook.methods.monitoring.monte_carlo import ROUGH_DRAWS, MonteCarlo
from interlook.methods.monitoring.null_law import Stage
from interlook.methods.monitoring.rule import LAST_INTERIM, Rule
from interlook.methods.numerics.pivots import Pivot, interval_of, pivot_of
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.guidance import Guidance, Inference, Power
from interlook.schemas.stored.results import Results
from interlook.tasks.monitor import Monitored
from interlook.tasks.validate import Validated
from interlook.trial.conditional_power import power_of
from interlook.trial.history import History
from interlook.trial.timetable import timetable

_SEVERAL = "{} left out: the test covers several quantities, and so has no single effect."
_NO_FINAL_PRECISION = (
    "Conditional and predictive power are left out: the share of visits does not say how precise "
    "the final estimate will be. That takes max_information, or a design.variance that the "
    "trial has not already bettered."
)


def guide(plan: Plan, data: Validated, history: History, look: Monitored) -> Monitored:
    guidance = _Guide(plan, history, look).guidance(data)
    return replace(look, results=look.results.model_copy(update={"guidance": guidance}))


class _Guide:
    def __init__(self, plan: Plan, history: History, look: Monitored) -> None:
        self.plan, self.analysis, self.verdict = plan, look.analysis, look.verdict
        self.results, self.earlier = look.results, history.looks
        self.rule, self.boundaries = look.verdict.rule, look.verdict.boundaries
        self.quantities, self.null = (
            look.results.test.quantities,
            look.analysis.statistic.null_value,
        )
        self.sign = -1 if plan.monitoring.alternative == "less" else 1
        self.tail = plan.monitoring.alpha / self.rule.sides

    def guidance(self, data: Validated) -> Guidance:
        results, single = self.results, len(self.quantities) == 1
        parts: dict[str, Any] = {"level": 1 - 2 * self.tail, "omitted": []}
        if results.boundary is not None:
            parts |= self._repeated(results.boundary)
        if self.verdict.goes_on:
            parts |= timetable(self.plan, data.cohort, self.analysis, results, self.verdict.ahead)
            if single and (fraction := self._share_of_precision()) is not None:
                parts["power"] = self._power(fraction)
            elif single:
                parts["omitted"].append(_NO_FINAL_PRECISION)
            else:
                parts["omitted"].append(_SEVERAL.format("Conditional and predictive power are"))
        if results.decision != "continue" and (results.decided_at is None or results.overrun):
            if single:
                parts |= self._after_a_stop()
            else:
                parts["omitted"].append(_SEVERAL.format("The stage-wise estimate and p-value are"))
        return Guidance.model_validate(parts)

    def _repeated(self, boundary: float) -> dict[str, Any]:
        """These hold whatever the committee does, so they ignore a binding futility boundary."""
        is_chi2, power = self.results.test.scale == "chi2", 0.5 if self.rule.df else 1.0
        free = boundary
        if self.plan.monitoring.binding:
            free = self._boundary_at(self.plan.monitoring.alpha) or boundary
        intervals, on_effect_scale = {}, {}
        sides = (-1, 1) if self.rule.sides == 2 else (self.sign,)
        for name, pivot in ((name, pivot_of(fit)) for name, fit in self.quantities.items()):
            intervals[name] = [self.null + x for x in interval_of(pivot, abs(free) ** power)]
            if not is_chi2 or len(self.quantities) == 1:
                needed = (pivot.estimate_needed(side * abs(boundary) ** power) for side in sides)
                on_effect_scale[name] = [self.null + x for x in needed if x is not None]
        return {
            "repeated_intervals": intervals,
            "effect_boundaries": on_effect_scale,
            "repeated_p_value": self._repeated_p_value(free),
        }

    def _boundary_at(self, alpha: float) -> float | None:
        settings = self.plan.monitoring.model_copy(update={"alpha": alpha})
        rule = Rule(settings, self.rule.df, self.verdict.tested, self.plan.trial.seed, ROUGH_DRAWS)
        planned = self.plan.monitoring.alpha
        return rule.in_place_of(self.boundaries, planned, final=self.results.final).value

    def _repeated_p_value(self, boundary: float) -> float:
        statistic, alpha = self.results.test.statistic, self.plan.monitoring.alpha

        def excess(level: float) -> float:
            value = self._boundary_at(level)
            return -1e3 if value is None else self.rule.excess(statistic, value)

        found = repeated_p_value(excess, 0.005 if isinstance(self.rule.null, MonteCarlo) else 1e-7)
        # Monte Carlo error must not put it on the other side of alpha from the decision.
        return (
            min(found, alpha) if self.rule.excess(statistic, boundary) >= 0 else max(found, alpha)
        )

    def _share_of_precision(self) -> float | None:
        """The final estimate's variance over the present one's, if that can be known."""
        plan, (fit,) = self.plan, self.quantities.values()
        if self.analysis.description.size_tracks_precision or plan.trial.max_information:
            return self.results.fraction_reached
        if not (plan.design and plan.design.variance):
            return None
        share = plan.design.variance[0][0] / plan.trial.max_subjects / fit.se**2
        return share if share < LAST_INTERIM else None

    def _power(self, fraction: float) -> Power:
        reached = self.results.fraction_reached
        ahead = self.rule.stages([*self.boundaries, *self.verdict.ahead])
        ahead = [stage for stage in ahead if stage.look > len(self.boundaries)]
        if fraction != reached:  # Spread the precision still to come evenly over the visits.
            clock = [reached, self.verdict.ahead[-1].fraction], [fraction, 1.0]
            ahead = [s._replace(fraction=float(np.interp(s.fraction, *clock))) for s in ahead]
        return power_of(self.plan, self.results, fraction, ahead)

    def _after_a_stop(self) -> dict[str, Inference]:
        """An overrun takes the place of the look that stopped the trial."""
        before = [each for each in self.earlier if each.look < (self.results.decided_at or inf)]
        stages = self.rule.stages(self.boundaries[: len(before)])
        if self.rule.sides == 2:
            stages = [stage._replace(floor=-stage.level) for stage in stages]
        stages.append(Stage(len(self.boundaries), self.results.fraction_reached, inf))
        looks = self._observed([*self.earlier, self.results], self.rule.as_markov(stages))
        naive, adjusted = self._inference(looks[-1:]), self._inference(looks)
        # A score statistic is 0 near the estimate, not at it, and far from it without events.
        (fit,) = self.quantities.values()
        shift = (self.null + fit.estimate - naive.estimate) * bool(fit.score)
        return {
            name: each.model_copy(update={"estimate": each.estimate + shift})
            for name, each in (("naive", naive), ("adjusted", adjusted))
        }

    def _observed(self, results: Sequence[Results], stages: Sequence[Stage]) -> list[Observed]:
        (name,) = self.quantities
        pivots = (pivot_of(results[stage.look - 1].test.quantities[name]) for stage in stages)
        return list(map(Observed, map(self._oriented, pivots), stages))

    def _oriented(self, pivot: Pivot) -> Pivot:
        return pivot if self.sign > 0 else pivot.mirrored()

    def _inference(self, looks: Sequence[Observed]) -> Inference:
        ordering, tails = Stagewise(looks), (0.5, self.tail, 1 - self.tail)
        estimate, *limits = (self.null + self.sign * ordering.effect_with_tail(t) for t in tails)
        p_value = ordering.tail(0.0)
        if self.rule.sides == 2:
            p_value = 2 * min(p_value, max(1 - p_value, 0.0))
        return Inference(estimate=estimate, interval=(min(limits), max(limits)), p_value=p_value)
