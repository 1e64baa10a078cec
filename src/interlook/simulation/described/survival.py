"""Times to an event: one normal variable a participant, mapped through the arm's hazard."""

from math import ceil

import numpy as np
from scipy.special import ndtr

from interlook.errors import PlanError
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.survival.hazards import Hazard
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.described.population import Population
from interlook.simulation.described.survival_in_bulk import Drawn, look_at_all
from interlook.simulation.replicates import Replicates
from interlook.simulation.scenario import Scenario
from interlook.simulation.streams import Random, Streams
from interlook.simulation.trial import SimulatedTrial


class SurvivalTrials(Population):
    keys = {"arms", "control_median", "control_hazards", "hazard_times", "effect_delay"}
    keys |= {"dropout_rate"}

    def __init__(self, plan: Plan, *, null: bool) -> None:
        super().__init__(plan, null=null)
        self.require_variables(self.analysis.baseline_variables)
        control, effects, horizon = (
            self._control(),
            self.effects(self.arms[1:]),
            self.analysis.horizon,
        )
        delay = 0.0 if null else self.settings.effect_delay
        self.hazards = [control] + [
            control.with_gain(x, horizon, delay, "simulation.effect")
            if horizon
            else control.times(x, delay)
            for x in effects
        ]
        self.dropout = self._dropout_rates()
        # A ratio that holds in each arm as a whole is not that within strata which predict events.
        is_known = horizon or not (
            delay or any(self.variables[x].correlation for x in plan.subjects.strata)
        )
        self.truth = {
            arm: effect if is_known or not effect else None
            for arm, effect in zip(self.arms[1:], effects, strict=True)
        }
        if (
            len(self.arms) == 2
            and not horizon
            and not any(x.missing for x in self.variables.values())
        ):
            self.in_bulk = self._look_at_all
        events = plan.max_events or 0
        self.events = np.array([ceil(round(x * events, 6)) for x in plan.primary_rules.looks])

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        drawn = self._draw(rng)
        columns = self.with_gaps(rng, drawn.columns) | {self.analysis.event_date: drawn.dates}
        return SimulatedTrial(
            drawn.entry,
            columns,
            drawn.cutoffs.tolist(),
            self.arms,
            drawn.arm,
            None,
            drawn.last_contact,
        )

    def _look_at_all(
        self, scenario: Scenario, streams: Streams
    ) -> tuple[Replicates, Integers, Flags]:
        return look_at_all(scenario, self._draw(streams))

    def _draw(self, rng: Random) -> Drawn:
        (entry, arm), normal = self.enrol(rng), rng.standard_normal(self.n)
        columns, _ = self.covariates(rng, normal)
        arm = self.in_strata(rng, arm, stratum := self.strata(columns, arm))
        cumulative = -np.log(ndtr(normal))
        time = np.choose(arm, [hazard.time_to(cumulative) for hazard in self.hazards])
        with np.errstate(divide="ignore"):
            stay = rng.standard_exponential(self.n) / self.dropout[arm]
        dates = np.where(time <= stay, self.after(entry, time), np.inf)
        cutoffs = self._cutoffs(dates, entry)
        # Nothing is on file from after the last look.
        is_seen = dates <= (end := cutoffs[..., -1:])
        left = entry + (np.floor(stay) if self.has_dates else stay)
        last = np.where(is_seen, dates, np.minimum(left, np.maximum(end, entry)))
        return Drawn(entry, arm, stratum, columns, np.where(is_seen, dates, np.nan), last, cutoffs)

    def _cutoffs(self, dates: Floats, entry: Floats) -> Floats:
        """A trial that never has enough events takes those looks at its last event."""
        if self.cutoffs:
            return np.broadcast_to(self.cutoffs, (*entry.shape[:-1], len(self.cutoffs)))
        end = np.where(dates < np.inf, dates, entry).max(axis=-1, keepdims=True)
        return np.minimum(np.sort(dates)[..., self.events - 1], end)

    def _control(self) -> Hazard:
        rates, times = self.settings.control_hazards, self.settings.hazard_times
        if rates is None and not times:
            return Hazard.with_median(self.assumed("control_median"))
        if self.settings.control_median or len(rates or ()) != len(times) + 1:
            raise PlanError(
                "simulation.control_hazards needs one more value than hazard_times, and no "
                "control_median beside it."
            )
        return Hazard(np.r_[0.0, times], np.array(rates))

    def _dropout_rates(self) -> Floats:
        rates = np.atleast_1d(self.given("dropout_rate", "dropout_rate") or 0.0)
        if len(rates) not in (1, len(self.arms)):
            raise PlanError(
                "simulation.dropout_rate needs one value, or one for each of "
                f"{', '.join(self.arms)}."
            )
        return np.broadcast_to(rates, len(self.arms))
