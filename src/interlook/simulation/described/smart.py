"""A SMART in which each path's mean is chosen so that the regimes have the stated values."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
from scipy.special import ndtr

from interlook.errors import PlanError
from interlook.methods.numerics.arrays import Floats
from interlook.methods.records import positions_among
from interlook.methods.smart.design import SmartDesign
from interlook.methods.smart.hypotheses import contrasts_of
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.described.population import Population, event_or_not
from interlook.simulation.trial import SimulatedTrial


@dataclass(frozen=True)
class _Path:
    """For a set of responses: `treatments`, their `chance`, and the `regimes` they fit."""

    combination: int
    treatments: tuple[str, ...]
    regimes: list[int]
    chance: float


class SmartTrials(Population):
    keys = {"dropout", "sd", "stage_times"}

    def __init__(self, plan: Plan, *, null: bool) -> None:
        super().__init__(plan, null=null)
        self.design = SmartDesign.of(self.analysis)
        stages = self.analysis.stages
        responses = list(dict.fromkeys(name for stage in stages for name in stage.response))
        own = {plan.subjects.entry, *(x for stage in stages for x in (stage.treatment, stage.date))}
        terms = [name for stage in stages for name in stage.roles if name not in own]
        self.require_variables([*responses, *terms])
        self.shares = {name: self._shares(name) for name in responses}
        self.times = self.assumed("stage_times")
        if len(self.times) != len(stages):
            raise PlanError(
                "simulation.stage_times needs each later stage's time, then the outcome's."
            )
        self.sd = 0.0 if self.analysis.is_binary else self.assumed("sd")
        combinations = [
            dict(zip(responses, x, strict=True)) for x in product(*self.shares.values())
        ]
        everyone = list(range(len(self.design.names)))
        self.paths = [
            path
            for number, known in enumerate(combinations)
            for path in self._onwards(_Path(number, (), everyone, 1.0), known)
        ]
        values = self._regime_values()
        self.means = self._means(values, combinations)
        tested, contrast, _ = contrasts_of(self.design, self.analysis)
        self.truth = {
            self.design.names[r]: x for r, x in zip(tested, contrast @ values, strict=True)
        }

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        (entry, _), normal = self.enrol(rng), rng.normal(size=self.n)
        columns = self.with_gaps(rng, self.covariates(rng, normal)[0])
        combination = np.zeros(self.n, np.intp)
        for name, shares in self.shares.items():
            combination = combination * len(shares) + positions_among(list(shares), columns[name])
        # Each combination's paths have chances that add up to 1.
        ends = np.cumsum([path.chance for path in self.paths])
        path = np.searchsorted(ends[:-1], combination + rng.random(self.n))
        stay = self.time_to_dropout(rng, self.times[-1])
        for k, stage in enumerate(self.analysis.stages):
            given = [(*each.treatments[k : k + 1], np.nan)[0] for each in self.paths]
            columns[stage.treatment] = np.array(given, dtype=object)[path]
            if stage.date:
                lasts = np.array([len(each.treatments) > k for each in self.paths])[path]
                time = self.times[k - 1]
                columns[stage.date] = np.where(
                    lasts & (stay >= time), self.after(entry, time), np.nan
                )
        lost, outcome = stay < self.times[-1], self.means[path] + self.sd * normal
        if self.analysis.is_binary:
            outcome = event_or_not(self.analysis.event, ndtr(-normal) < self.means[path])
        columns[self.analysis.outcome] = outcome
        columns[self.analysis.outcome_date] = np.where(
            lost, np.nan, self.after(entry, self.times[-1])
        )
        return SimulatedTrial(entry, columns | self.last_contact(entry, stay, lost), self.cutoffs)

    def _shares(self, name: str) -> dict[str, float]:
        variable = self.variables[name]
        if (
            not variable.shares
            or variable.missing
            or (variable.correlation and self.analysis.is_binary)
        ):
            raise PlanError(
                f"simulation.variables.{name} is a response, so it needs shares, and can have "
                "neither missing nor, with a binary outcome, a correlation."
            )
        return {level: x / sum(variable.shares.values()) for level, x in variable.shares.items()}

    def _onwards(self, path: _Path, responses: dict[str, str]) -> Iterator[_Path]:
        stage = len(path.treatments)
        if stage == len(self.design.rules[path.regimes[0]]):
            yield path
            return
        advised = {regime: self.design.advice(regime, stage, responses) for regime in path.regimes}
        if None in advised.values():
            raise PlanError(
                f"simulation.variables: the regimes have no treatment for the responses "
                f"{', '.join(responses.values())}. Give the levels that they name."
            )
        weights = self.analysis.stages[stage].probabilities or {}
        options = {str(each): weights.get(str(each), 1.0) for each in advised.values()}
        for treatment, weight in options.items():
            takers = [regime for regime in path.regimes if advised[regime] == treatment]
            chance = path.chance * weight / sum(options.values())
            longer = _Path(path.combination, (*path.treatments, treatment), takers, chance)
            yield from self._onwards(longer, responses)

    def _regime_values(self) -> Floats:
        analysis, names = self.analysis, list(self.design.names)
        if self.null and analysis.control_value is not None:
            return np.full(len(names), analysis.null_value)
        values = np.array(self.stated_effects(names), dtype=float)
        if not self.null:
            return values
        if analysis.control_regime is None:
            return np.full(len(names), values.mean())
        is_control = np.array(names) == analysis.control_regime
        return values[is_control] + analysis.margin * ~is_control

    def _means(self, values: Floats, combinations: list[dict[str, str]]) -> Floats:
        """Of all the paths' means that give these values, those that differ least."""
        chances = [prod(self.shares[k][v] for k, v in known.items()) for known in combinations]
        weight = np.array([chances[path.combination] for path in self.paths])
        fits = np.array([[r in path.regimes for path in self.paths] for r in range(len(values))])
        # Weighting leaves paths alike that differ only in responses which they never reach.
        scaled = np.linalg.lstsq(fits * np.sqrt(weight), values - values.mean())[0]
        means = values.mean() + scaled / np.sqrt(weight)
        if not np.allclose((fits * weight) @ means, values, atol=1e-6 * np.ptp(values) + 1e-12):
            nearest = ", ".join(f"{value:.6g}" for value in (fits * weight) @ means)
            raise PlanError(
                "simulation.effect: regimes that share paths cannot have these values. The nearest "
                f"that they can have are {nearest}."
            )
        if self.analysis.is_binary and not ((means >= 0) & (means <= 1)).all():
            raise PlanError("simulation.effect gives a path a risk outside 0 to 1. Correct it.")
        return means
