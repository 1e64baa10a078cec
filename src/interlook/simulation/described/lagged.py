"""A time-lagged outcome: one normal variable a participant, mapped to the outcome's scale."""

from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr

from interlook.errors import PlanError, suggestion
from interlook.methods.lagged.planning import active_risk
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.described.population import Population, event_or_not
from interlook.simulation.trial import SimulatedTrial, VisitRows, labelled

_INSTANT = 1e-12


class LaggedTrials(Population):
    keys = {"arms", "sd", "control_mean", "control_risk", "control_shares", "visit_times"}
    keys |= {"known_early", "dropout"}

    def __init__(self, plan: Plan, *, null: bool) -> None:
        super().__init__(plan, null=null)
        analysis = self.analysis
        baseline = [
            *analysis.baseline_variables,
            *(plan.imputing.auxiliary if plan.imputing else ()),
        ]
        later = [
            x for x in analysis.time_varying_variables if x not in (*baseline, plan.subjects.arm)
        ]
        self.require_variables([*baseline, *later], at_visits=later)
        self.visit_times = np.array(self.assumed("visit_times") if plan.visits else ())
        self.early = self._early()
        effects = self.effects(self.arms[1:])
        self.by_arm = self._distributions(np.array([0.0, *effects]))
        # Only a difference in means is the same given the covariates as in the population.
        is_known = not analysis.conditional or analysis.effect == "mean-difference"
        self.truth = {
            arm: effect if is_known or not effect else None
            for arm, effect in zip(self.arms[1:], effects, strict=True)
        }

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        analysis, (entry, arm), normal = self.analysis, self.enrol(rng), rng.normal(size=self.n)
        # With no follow-up, dropout is the share whose outcome on the day of entry is missing.
        span = analysis.follow_up or _INSTANT
        stay = self.time_to_dropout(rng, span)
        # A visit knows the more of the outcome, the later it is.
        known = np.minimum(self.visit_times / span, 1)
        noise = rng.normal(size=(self.n, len(known)))
        so_far = np.outer(normal, np.sqrt(known)) + noise * np.sqrt(1 - known)
        subjects, visits = self.covariates(rng, normal, so_far)
        arm = self.in_strata(rng, arm, self.strata(subjects, arm))
        subjects, visits = self.with_gaps(rng, subjects), self.with_gaps(rng, visits)
        outcome = self._outcome(normal, arm)
        comes_early = np.isin(outcome, self.early)
        lag = span * np.where(comes_early, rng.random(self.n), 1)
        date = np.where(stay < lag, np.nan, self.after(entry, lag if analysis.follow_up else 0))
        if analysis.event_date:
            subjects[analysis.event_date] = np.where(outcome, date, np.nan)
        else:
            subjects |= {str(analysis.outcome): outcome, str(analysis.outcome_date): date}
        subjects |= self.last_contact(entry, stay, stay < lag)
        seen = self.visit_times <= np.minimum(stay, lag)[:, None]
        rows = VisitRows.of(self.after(entry[:, None], self.visit_times), seen, visits)
        visit_rows = rows if self.plan.visits else None
        return SimulatedTrial(entry, subjects, self.cutoffs, self.arms, arm, visit_rows)

    def _early(self) -> list[Any]:
        """The outcomes, as `_outcome` codes them, that are known before the end of follow-up."""
        analysis, early = self.analysis, self.settings.known_early
        named = analysis.levels or analysis.event
        possible = named or (["0", "1"] if analysis.is_binary else [])
        if unknown := [label for label in early if label not in possible]:
            raise PlanError(
                f"simulation.known_early has {unknown[0]!r}, which is no level of the outcome."
                + suggestion(unknown[0], possible)
            )
        return list(early) if named else [*map(float, early), *[1.0] * bool(analysis.event_date)]

    def _distributions(self, effects: Floats) -> Floats:
        """For each arm: its mean, its risk, or the cumulative shares of its levels."""
        analysis = self.analysis
        if analysis.is_binary:
            risk, natural = self.assumed("control_risk"), map(analysis.natural, effects)
            return np.array([active_risk(analysis, risk, each, "simulation") for each in natural])
        if not analysis.levels:
            self.sd = self.assumed("sd")
            return self.settings.control_mean + effects
        if len(shares := np.cumsum(self.assumed("control_shares"))) != len(analysis.levels):
            raise PlanError(
                "simulation.control_shares needs one share for each of analysis.levels."
            )
        return expit(logit(shares[:-1] / shares[-1]) + effects[:, None])

    def _outcome(self, normal: Floats, arm: Integers) -> Any:
        analysis, own = self.analysis, self.by_arm[arm]
        if analysis.is_binary:
            return event_or_not(analysis.event, ndtr(-normal) < own, analysis.levels)
        if not analysis.levels:
            return own + self.sd * normal
        return labelled(analysis.levels, (ndtr(normal)[:, None] > own).sum(axis=1))
