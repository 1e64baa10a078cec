"""Arms that open late, or stop enrolling because they are dropped."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from interlook.errors import PlanError, quoted, suggestion
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.schemas.cutoff import Cutoff
from interlook.simulation.described.population import Entrants, Population
from interlook.simulation.streams import Random
from interlook.trial.protocol import Hypothesis


class ArmSchedule:
    """When each arm of the `population` enrols, in a trial that plans so many `looks`."""

    def __init__(
        self, population: Population, hypotheses: Collection[Hypothesis], looks: int
    ) -> None:
        self.arms, self.weights = population.arms, population.weights
        self.settings = settings = population.settings
        self.changes = settings.drops_arms or bool(settings.opens)
        self.opens = np.full(len(self.arms), -np.inf)
        if not self.changes:
            return
        self._require_suitable(population, hypotheses)
        if any(drop.after_look >= looks for drop in settings.drops):
            raise PlanError(
                f"simulation.drops needs after_look to be below {looks}, the last look."
            )
        for arm, time in settings.opens.items():
            start, (first, *_, last) = Cutoff.parse(time), population.periods
            if start.is_date != population.has_dates or not first <= start.time < last:
                raise PlanError(f"simulation.opens.{arm} must be a time within the enrolment.")
            self.opens[self.arms.index(arm)] = start.time

    def allotted(self, rng: Random, entrants: Entrants, dropped: Mapping[str, float]) -> Integers:
        """Whoever drew an arm that is not open is randomised again, among those that are."""
        entry, arm = entrants.entry, entrants.arm
        if not self.changes:
            return arm
        closes = np.array([dropped.get(name, np.inf) for name in self.arms])
        is_open = (self.opens <= entry[..., None]) & (entry[..., None] <= closes)
        ends: Floats = np.cumsum(is_open * self.weights, axis=-1)
        again = (ends <= (rng.random(entry.shape[-1]) * ends[..., -1])[..., None]).sum(axis=-1)
        return np.where((self.opens[arm] <= entry) & (entry <= closes[arm]), arm, again)

    def assumptions(self) -> Iterator[str]:
        for arm, time in self.settings.opens.items():
            yield f"The arm {arm} opens at {time}."
        for drop in self.settings.drops:
            which = f"The arm {drop.arm}" if drop.arm else "The arm with the worst Z"
            yield f"{which} is dropped after look {drop.after_look}."
        if self.settings.drop_futile:
            yield "An arm is dropped once it crosses a primary outcome's futility or harm boundary."
        if self.changes:
            yield "The places of an arm that is not open go to the others, so the size stays."

    def _require_suitable(self, population: Population, hypotheses: Collection[Hypothesis]) -> None:
        settings, active = self.settings, self.arms[1:]
        if len(active) < 2 or not all(x.spec.settings.compares_each_arm for x in hypotheses):
            raise PlanError(
                "simulation.opens, drops and drop_futile need several active arms, each tested "
                "against the control. Name them in simulation.arms, or remove that key."
            )
        named = [("opens", arm) for arm in settings.opens]
        for key, arm in named + [("drops", drop.arm) for drop in settings.drops if drop.arm]:
            if arm not in active:
                hint = suggestion(arm, active) or f" They are {quoted(active)}."
                raise PlanError(f"simulation.{key} names {arm!r}, which is no active arm.{hint}")
        if settings.opens and not population.plan.subjects.controls:
            raise PlanError(
                'simulation.opens needs controls = "concurrent" or "all" in [subjects], as a look '
                "would. Add it."
            )
        has_sides = (x.side_of_benefit for x in hypotheses)
        if any(drop.arm is None for drop in settings.drops) and not all(has_sides):
            raise PlanError(
                "simulation.drops cannot tell which arm is the worst. Give each outcome better, or "
                "name the arm."
            )
