"""Answer what a committee asks next: how large is the effect, and is it worth going on?"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, copysign, inf, sqrt
from typing import Any

import numpy as np

from interlook.methods.contract import Analysis
from interlook.methods.monitoring.adjusted import Observed, Stagewise, repeated_p_value
from interlook.methods.monitoring.monte_carlo import ROUGH_DRAWS, MonteCarlo
from interlook.methods.monitoring.null_law import Stage
from interlook.methods.monitoring.outlook import Outlook
from interlook.methods.monitoring.power import plan_design
from interlook.methods.monitoring.projection import projected_time
from interlook.methods.monitoring.rule import LAST_INTERIM, Rule
from interlook.methods.reference import t_from_z, z_from_t
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.guidance import Guidance, Inference, NextLook, Power
from interlook.schemas.plan import Plan
from interlook.schemas.results import Results
from interlook.tasks.history import History
from interlook.tasks.monitor import Monitored
from interlook.tasks.validate import Validated

_SEVERAL = "{} left out: the test covers several quantities, and so has no single effect."
_NO_FINAL_PRECISION = (
    "Conditional and predictive power are left out: the share of visits does not say how precise "
    "the final estimate will be. That takes max_information, or a design.variance that the "
    "trial has not already bettered."
)


def guide(
    plan: Plan, data: Validated, analysis: Analysis, history: History, look: Monitored
) -> Monitored:
    guidance = _Guide(plan, analysis, history, look).guidance(data)
    return replace(look, results=look.results.model_copy(update={"guidance": guidance}))


class _Guide:
    def __init__(self, plan: Plan, analysis: Analysis, history: History, look: Monitored) -> None:
        self.plan, self.analysis, self.look, self.rule = plan, analysis, look, look.rule
        self.results, self.earlier = look.results, history.looks
        self.boundaries = [*history.boundaries, look.boundary]
        self.quantities, self.null = look.results.test.quantities, analysis.statistic.null_value
        self.sign = -1 if plan.monitoring.alternative == "less" else 1
        self.tail = plan.monitoring.alpha / self.rule.sides

    def guidance(self, data: Validated) -> Guidance:
        results, single = self.results, len(self.quantities) == 1
        parts: dict[str, Any] = {"level": 1 - 2 * self.tail, "omitted": []}
        if results.boundary is not None:
            parts |= self._repeated(results.boundary)
        goes_on = self.look.ahead and results.decided_at is None
        if goes_on:
            parts["next_look"] = self._next_look(data)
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
        for name, fit in self.quantities.items():
            half, centre = t_from_z(abs(free) ** power, fit.df) * fit.se, self.null + fit.estimate
            intervals[name] = centre - half, centre + half
            if not is_chi2 or len(self.quantities) == 1:
                reach = t_from_z(abs(boundary) ** power, fit.df) * fit.se
                sides = (-1, 1) if self.rule.sides == 2 else (self.sign,)
                on_effect_scale[name] = [self.null + side * reach for side in sides]
        return {
            "repeated_intervals": intervals,
            "effect_boundaries": on_effect_scale,
            "repeated_p_value": self._repeated_p_value(free),
        }

    def _boundary_at(self, alpha: float) -> float | None:
        settings = self.plan.monitoring.model_copy(update={"alpha": alpha})
        rule = Rule(settings, self.rule.df, self.look.tested, self.plan.trial.seed, ROUGH_DRAWS)
        return rule.replay([b.fraction for b in self.boundaries], final=self.results.final)[
            -1
        ].value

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
        if self.analysis.worth_tracks_precision or plan.trial.max_information:
            return self.results.fraction_reached
        if not (plan.design and plan.design.variance):
            return None
        share = plan.design.variance[0][0] / plan.trial.max_subjects / fit.se**2
        return share if share < LAST_INTERIM else None

    def _power(self, fraction: float) -> Power:
        (fit,), reached = self.quantities.values(), self.results.fraction_reached
        z = self.sign * z_from_t(fit.estimate / fit.se, fit.df)
        ahead = self.rule.stages([*self.boundaries, *self.look.ahead])
        ahead = [stage for stage in ahead if stage.look > self.results.look]
        if fraction != reached:  # Spread the precision still to come evenly over the visits.
            clock = [reached, self.look.ahead[-1].fraction], [fraction, 1.0]
            ahead = [s._replace(fraction=float(np.interp(s.fraction, *clock))) for s in ahead]
        outlook = Outlook(z, fraction, ahead, self.rule.sides)
        if self.plan.design:
            designed = self.plan.analysis.tested_value(self.plan.design.effect[0])
            if self.results.masking == "full":  # Its sign would tell which arm is the control.
                designed = copysign(designed, fit.estimate)
        else:  # The effect for which the plan's size has the plan's power.
            drift = plan_design(self.plan.monitoring, self.plan.monitoring.beta).drift
            direction = np.sign(z) or 1 if self.rule.sides == 2 else self.sign
            designed = direction * drift * sqrt(fraction) * fit.se
        ends = sorted((0, designed, fit.estimate))
        effects = np.linspace(ends[0] - fit.se / 2, ends[-1] + fit.se / 2, 41).tolist()
        return Power(
            design_effect=self.null + designed,
            under_design=outlook.conditional_power(self.sign * designed / fit.se),
            trend_effect=self.null + fit.estimate,
            under_trend=outlook.conditional_power(z),
            predictive=outlook.predictive_power(),
            effects=[self.null + effect for effect in effects],
            curve=[outlook.conditional_power(self.sign * effect / fit.se) for effect in effects],
        )

    def _after_a_stop(self) -> dict[str, Inference]:
        """An overrun takes the place of the look that stopped the trial."""
        before = (
            self.earlier[: self.results.decided_at - 1] if self.results.decided_at else self.earlier
        )
        stages = self.rule.stages(self.boundaries[: len(before)])
        if self.rule.sides == 2:
            stages = [stage._replace(floor=-stage.level) for stage in stages]
        stages.append(Stage(self.results.look, self.results.fraction_reached, inf))
        looks = self._observed([*self.earlier, self.results], self.rule.as_markov(stages))
        return {"naive": self._inference(looks[-1:]), "adjusted": self._inference(looks)}

    def _observed(self, results: Sequence[Results], stages: Sequence[Stage]) -> list[Observed]:
        fits = (next(iter(results[stage.look - 1].test.quantities.values())) for stage in stages)
        return [
            Observed(self.sign * fit.estimate, fit.se, fit.df, stage)
            for fit, stage in zip(fits, stages, strict=True)
        ]

    def _inference(self, looks: Sequence[Observed]) -> Inference:
        ordering, tails = Stagewise(looks), (0.5, self.tail, 1 - self.tail)
        estimate, *limits = (self.null + self.sign * ordering.effect_with_tail(t) for t in tails)
        p_value = ordering.tail(0.0)
        if self.rule.sides == 2:
            p_value = 2 * min(p_value, max(1 - p_value, 0.0))
        return Inference(estimate=estimate, interval=(min(limits), max(limits)), p_value=p_value)

    def _next_look(self, data: Validated) -> NextLook | None:
        cutoff, wanted = Cutoff.parse(self.results.cutoff), min(self.look.ahead[0].fraction, 1.0)
        planned, reached = self.plan.trial.max_subjects, self.results.fraction_reached
        time = projected_time(
            data.cohort.entry, cutoff.time, planned, reached, wanted, self.analysis.follow_up
        )
        if time is None or (cutoff.is_date and time > cutoff.time + 36_500):
            return None
        rounded = (
            ceil(time)
            if cutoff.is_date
            else float(f"{time:.4g}")
            if abs(time) < 1e3
            else round(time)
        )
        return NextLook(fraction=wanted, time=replace(cutoff, time=float(rounded)).json)
