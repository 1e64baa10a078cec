"""Take every look at simulated trials, with each estimator as if it were the plan's."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from interlook.errors import DataError, PlanError, place_of
from interlook.methods.analysis import Analysis, run_estimators
from interlook.methods.contract import Options
from interlook.methods.numerics.pivots import Z_95
from interlook.methods.table import imputed, prepare
from interlook.simulation.replicates import ENDINGS, Replicates
from interlook.simulation.scenario import Scenario
from interlook.simulation.stopping import Look, stopping_look
from interlook.simulation.streams import Streams, stream
from interlook.simulation.trial import Cutter
from interlook.trial.finality import all_data_in, fraction_reached, has_planned_information

# So many participants at a time spread numpy's overhead, and need little memory.
_IN_BULK = 60_000


def replicate(scenario: Scenario, seed: int, numbers: range) -> Replicates:
    """Each trial depends on the seed and its number alone, so blocks may run anywhere."""
    cut, step = Cutter(scenario.plan), max(_IN_BULK // scenario.plan.trial.max_subjects, 1)
    parts = (numbers[first : first + step] for first in range(0, len(numbers), step))
    with threadpool_limits(1):
        return Replicates.joined([_together(scenario, cut, seed, part) for part in parts])


def _together(scenario: Scenario, cut: Cutter, seed: int, numbers: range) -> Replicates:
    if scenario.in_bulk is None:
        return Replicates.joined([_Trial(scenario, cut, seed, n).run() for n in numbers])
    kept, done = scenario.in_bulk(scenario, Streams([stream(seed, n) for n in numbers]))
    values, fractions = kept.statistic.tolist(), kept.fraction.tolist()
    for position, number in enumerate(numbers):
        if not done[position]:
            kept.replace_one(position, _Trial(scenario, cut, seed, number).run())
            continue
        for e, each in enumerate(zip(values[position], fractions[position], strict=True)):
            _stop(scenario, kept, (position, e), _plain_looks(scenario, *each), seed)
    return kept


def _plain_looks(scenario: Scenario, values: list[float], fractions: list[float]) -> list[Look]:
    trial, last = scenario.plan.trial, len(values) - 1
    return [
        Look(k, value, fraction, k == last or has_planned_information(trial, fraction))
        for k, (value, fraction) in enumerate(zip(values, fractions, strict=True))
    ]


def _stop(
    scenario: Scenario, kept: Replicates, cell: tuple[int, int], looks: list[Look], seed: int
) -> None:
    """`cell` is the trial's position and the estimator's."""
    for r, rule in enumerate(scenario.monitoring):
        if end := stopping_look(rule, looks, seed, scenario.plan.analysis.good_side):
            kept.stop[*cell, r], kept.ending[*cell, r] = end[0].number, ENDINGS.index(end[1])


class _Trial:
    def __init__(self, scenario: Scenario, cut: Cutter, seed: int, number: int) -> None:
        self.scenario, self.cut, self.names = scenario, cut, scenario.estimators
        self.data, self.seed = scenario.trial(seed, number)
        self.kept = scenario.blank(1, len(self.data.cutoffs))
        self.looks: dict[str, list[Look]] = {name: [] for name in self.names}
        self.memory: Mapping[str, Any] = {}

    def run(self) -> Replicates:
        """Looks go on after a stop, so that the estimates at each are free of selection."""
        for number, cutoff in enumerate(self.data.cutoffs):
            with self._counting_refusals(self.names, number):
                self._look(number, cutoff)
        for e, name in enumerate(self.names):
            with self._counting_refusals((name,), len(self.data.cutoffs) - 1):
                _stop(self.scenario, self.kept, (0, e), self.looks[name], self.seed)
        return self.kept

    def _look(self, number: int, cutoff: float) -> None:
        plan, cohort = self.scenario.plan, self.cut(self.data, cutoff)
        self.kept.time[0, number] = cutoff - self.scenario.start
        self.kept.enrolled[0, number] = len(cohort)
        if not len(cohort):
            raise DataError("Nobody had entered by the cutoff.")
        rule, imputing = plan.monitoring, plan.imputing
        options = Options(rule.alternative, rule.covariance, imputing, self.memory, self.seed)
        prepared = prepare(cohort, plan.analysis, options)
        imputations = imputed(prepared, options)
        is_last = number == len(self.data.cutoffs) - 1
        final = is_last or all_data_in(plan.trial, len(cohort), prepared.currency)
        for name in self.names:
            with self._counting_refusals((name,), number):
                self._keep(name, number, run_estimators(prepared, imputations, [name]), final)

    def _keep(self, name: str, number: int, reading: Analysis, final: bool) -> None:
        plan, wanted = self.scenario.plan, list(self.scenario.truth)
        statistic, tested = reading.statistic, reading.statistic.tested
        if set(tested.names) != set(wanted):
            raise DataError(f"The test would cover {', '.join(tested.names)}, not what is planned.")
        plan.monitoring.require_suitable_futility(several=len(wanted) > 1)
        variances = tested.covariance.diagonal().tolist()
        fraction = fraction_reached(plan.trial, reading.effective_size, variances)
        is_full = has_planned_information(plan.trial, fraction)
        if not np.isfinite([statistic.value, fraction, *variances]).all():
            raise DataError("The result is not a finite number.")
        self.looks[name].append(
            Look(number, statistic.value, fraction, final or is_full, statistic)
        )
        self.memory, cell = reading.memory, (0, self.names.index(name), number)
        self.kept.statistic[cell], self.kept.fraction[cell] = statistic.value, fraction
        each = zip(tested.names, tested.values, tested.se, tested.pivots, strict=True)
        for quantity, value, se, pivot in each:
            place, estimate = (*cell, wanted.index(quantity)), value + statistic.null_value
            self.kept.estimate[place], self.kept.se[place] = estimate, se
            if (truth := self.scenario.truth[quantity]) is not None:
                self.kept.covers[place] = abs(pivot.z(truth - statistic.null_value)) <= Z_95

    @contextmanager
    def _counting_refusals(self, names: tuple[str, ...], number: int) -> Iterator[None]:
        """As in a real trial, a refused look is not taken and spends nothing."""
        try:
            yield
        except (PlanError, MemoryError):
            raise
        except Exception as error:
            is_refusal = isinstance(error, DataError)
            cause = str(error) if is_refusal else f"Interlook failed, {place_of(error)}: {error}"
            self.kept.refusals.update((name, number + 1, cause) for name in names)
