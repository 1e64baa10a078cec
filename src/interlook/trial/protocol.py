"""The protocol: what a plan compiles to. It has the analyses, the hypotheses and their graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from interlook.methods.analysis import tested_first
from interlook.methods.cohort import Cohort
from interlook.methods.monitoring.futility import FutilityRule
from interlook.methods.monitoring.graph import AlphaGraph
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.monitoring.harm import HarmSpending
from interlook.methods.monitoring.joint import LookCovariance
from interlook.methods.monitoring.monte_carlo import DRAWS
from interlook.methods.monitoring.power import futility_rule
from interlook.methods.numerics.arrays import Flags
from interlook.schemas.plan.design import Assumptions
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.outcome import AnalysisTable, OutcomePlan
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.secondary import Secondary
from interlook.trial.information import PlannedInformation

PRIMARY = "Primary outcome"


@dataclass(frozen=True)
class Subgroup:
    """The participants who have this `value` in a column that is known at entry."""

    column: str
    value: Any

    def members(self, cohort: Cohort) -> Flags:
        return np.asarray(cohort.subjects.frame[self.column] == self.value)


@dataclass(frozen=True, eq=False)
class AnalysisSpec:
    """One analysis: an outcome, a population, its controls, and the estimators that are wanted.

    The first of the `estimators` is tested, and the others support it. Without a `population` it
    is of everyone randomised. `alternative` and `covariance` are as in a plan's [monitoring]. With
    `cross_check`, a second program repeats the fit where there is one that can.
    """

    name: str
    outcome: OutcomePlan
    estimators: tuple[str, ...]
    imputation: Imputation | None
    alternative: str = "two-sided"
    covariance: str = "observed"
    seed: int = 0
    population: Subgroup | None = None
    cross_check: bool = False

    @classmethod
    def of(
        cls, name: str, outcome: OutcomePlan, alternative: str, covariance: str, seed: int
    ) -> "AnalysisSpec":
        """The analysis of everyone, by all of the method's estimators."""
        imputation = outcome.imputing
        estimators = tested_first(*outcome.analysis.estimators(imputing=bool(imputation)))
        return cls(name, outcome, estimators, imputation, alternative, covariance, seed)

    @property
    def settings(self) -> AnalysisTable:
        return self.outcome.analysis

    @cached_property
    def has_concurrent_controls(self) -> bool:
        return self.outcome.subjects.controls == "concurrent"

    @property
    def title(self) -> str:
        """Its name, as the plan has it."""
        return self.name.rstrip()


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """An analysis that is tested, with its planned information and its stopping rules.

    It holds one comparison for each arm or regime, or none if its test is a chi-square of several
    terms. One that has no `information` of its own spends alpha as the primary hypothesis does.
    """

    spec: AnalysisSpec
    information: PlannedInformation | None
    monitoring: Monitoring
    assumptions: Assumptions | None = None
    _exact_tests: dict[tuple[int | None, int], GroupSequentialTest] = field(
        default_factory=dict, init=False, repr=False
    )

    @cached_property
    def name(self) -> str:
        return self.spec.name

    @property
    def is_timed_by_variance(self) -> bool:
        """Whether its information is 1/SE², and not a number of participants or events."""
        return bool(self.information and self.information.inverse_variance)

    @cached_property
    def futility(self) -> FutilityRule | None:
        return futility_rule(self.monitoring, self.monitoring.beta)

    @cached_property
    def terminal_decisions(self) -> tuple[str, ...]:
        """The decisions that no later look can change."""
        return ("reject", "not-rejected", *(["futility"] if self.monitoring.binding else []))

    def test(
        self,
        df: int | None,
        good_side: int,
        covariances: Sequence[LookCovariance] = (),
        seed: int = 0,
        draws: int = DRAWS,
    ) -> GroupSequentialTest:
        """Its stopping rules, for a statistic of which the `good_side` is 1, −1 or unknown."""
        rules = self.monitoring
        harm = HarmSpending(rules.for_harm(good_side)) if rules.harm else None
        return GroupSequentialTest(rules, df, covariances, seed, draws, self.futility, harm)

    def efficacy_at(self, alpha: float) -> "Hypothesis":
        """The same hypothesis with only an efficacy boundary, for that level."""
        return replace(self, monitoring=self.monitoring.for_efficacy(alpha=alpha))

    def exact_test(self, df: int | None, good_side: int) -> GroupSequentialTest:
        """The same for independent increments. One serves for every trial of a simulation."""
        if (test := self._exact_tests.get((df, good_side))) is None:
            test = self._exact_tests[df, good_side] = self.test(df, good_side)
        return test


@dataclass(frozen=True, eq=False)
class Protocol:
    """A trial's analyses and hypotheses by name, the primary first, and the graph of their alpha.

    An analysis that is no hypothesis is descriptive.
    """

    plan: Plan
    analyses: Mapping[str, AnalysisSpec]
    hypotheses: Mapping[str, Hypothesis]
    graph: AlphaGraph

    @cached_property
    def primary(self) -> Hypothesis:
        return next(iter(self.hypotheses.values()))

    @cached_property
    def information(self) -> PlannedInformation:
        """The primary hypothesis's, which also says when the trial is over."""
        assert self.primary.information
        return self.primary.information

    def is_primary(self, spec: AnalysisSpec) -> bool:
        return spec.name == self.primary.name

    def only_primary(self, monitoring: Monitoring) -> "Protocol":
        """The primary hypothesis alone, under these stopping rules."""
        primary = replace(self.primary, monitoring=monitoring)
        name = primary.name
        return Protocol(self.plan, {name: primary.spec}, {name: primary}, AlphaGraph.chain([name]))


def compile_protocol(plan: Plan) -> Protocol:
    """Tested secondary outcomes follow the primary one in a fixed sequence."""
    trial, rules = plan.trial, plan.monitoring
    spec = AnalysisSpec.of(
        PRIMARY, plan.primary_outcome, rules.alternative, rules.covariance, trial.seed
    )
    analyses = {PRIMARY: replace(spec, cross_check=True)}
    information = PlannedInformation(trial.max_subjects, trial.max_events, trial.max_information)
    hypotheses = {PRIMARY: Hypothesis(analyses[PRIMARY], information, rules, plan.design)}
    for secondary, outcome in zip(plan.secondary, plan.secondary_outcomes.values(), strict=True):
        name, own_rules = name_of_secondary(secondary.name), secondary.monitoring(rules)
        analyses[name] = AnalysisSpec.of(
            name, outcome, own_rules.alternative, own_rules.covariance, trial.seed
        )
        if secondary.tested:
            hypotheses[name] = Hypothesis(analyses[name], _information(plan, secondary), own_rules)
    return Protocol(plan, analyses, hypotheses, AlphaGraph.chain(list(hypotheses)))


def name_of_secondary(title: str) -> str:
    """A plan's names never end in a space, so one keeps a namesake apart from the primary."""
    return f"{title} " if title == PRIMARY else title


def _information(plan: Plan, secondary: Secondary) -> PlannedInformation | None:
    if secondary.counts_events and not secondary.max_events:
        return None
    return PlannedInformation(plan.trial.max_subjects, secondary.max_events)
