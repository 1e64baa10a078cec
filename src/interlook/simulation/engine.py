"""Take every look at simulated trials, with each estimator as if it were the plan's."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from interlook.errors import DataError, PlanError, place_of
from interlook.methods.analysis import Analysis
from interlook.methods.monitoring.monte_carlo import SIMULATION_DRAWS
from interlook.methods.numerics.pivots import Z_95
from interlook.simulation.replicates import ENDINGS, Replicates
from interlook.simulation.scenario import Scenario
from interlook.simulation.streams import Streams, stream
from interlook.simulation.trial import Cutter
from interlook.trial.analysis import OutcomeData, impute, prepare
from interlook.trial.controls import closed_arms
from interlook.trial.protocol import Protocol, compile_protocol
from interlook.trial.schedule import Finality
from interlook.trial.state import TrialState
from interlook.trial.statistic import LookStatistic, statistic_of
from interlook.trial.step import StepRequest, step

# So many participants at a time spread numpy's overhead, and need little memory.
_IN_BULK = 60_000


class _SimulatedLook(NamedTuple):
    """A look that was not refused: its position among the planned ones, and what the step takes."""

    position: int
    statistic: LookStatistic
    request: StepRequest


def replicate(scenario: Scenario, seed: int, numbers: range) -> Replicates:
    """Each trial depends on the seed and its number alone, so blocks may run anywhere."""
    simulator, size = _Simulator(scenario), max(_IN_BULK // scenario.plan.trial.max_subjects, 1)
    parts = (numbers[first : first + size] for first in range(0, len(numbers), size))
    with threadpool_limits(1):
        return Replicates.joined([simulator.trials(seed, part) for part in parts])


class _Simulator:
    """What all of a scenario's trials share. Only the primary outcome is drawn."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.cut = scenario, Cutter(scenario.plan)
        self.protocol = compile_protocol(scenario.plan)
        has_cutoffs = scenario.plan.simulation and scenario.plan.simulation.looks
        self.variants = [
            self.protocol.only_primary(rules, own_looks=not has_cutoffs)
            for rules in scenario.monitoring
        ]

    def trials(self, seed: int, numbers: range) -> Replicates:
        scenario = self.scenario
        if scenario.in_bulk is None:
            return Replicates.joined([_Trial(self, seed, number).run() for number in numbers])
        streams = Streams([stream(seed, number) for number in numbers])
        kept, sizes, done = scenario.in_bulk(scenario, streams)
        (arm,), looks = scenario.truth, sizes.shape[1]
        requests = [_request(seed, final=position == looks - 1) for position in range(looks)]
        z, variances = kept.statistic.tolist(), np.square(kept.se[..., 0]).tolist()
        kept.fraction[:] = self.protocol.information.fraction(sizes[:, None], kept.se[..., 0] ** 2)
        for trial, (number, events) in enumerate(zip(numbers, sizes.tolist(), strict=True)):
            if not done[trial]:
                kept.replace_one(trial, _Trial(self, seed, number).run())
                continue
            for estimator, fits in enumerate(zip(z[trial], variances[trial], strict=True)):
                taken = [
                    _SimulatedLook(
                        k, LookStatistic.of_z(arm, value, events[k], variance), requests[k]
                    )
                    for k, (value, variance) in enumerate(zip(*fits, strict=True))
                ]
                self.keep_endings(kept, (trial, estimator), taken)
        return kept

    def keep_endings(
        self, kept: Replicates, cell: tuple[int, int], looks: Sequence[_SimulatedLook]
    ) -> None:
        """`cell` is the trial's position and the estimator's."""
        for variant, protocol in enumerate(self.variants):
            if end := _ending(protocol, looks):
                kept.stop[*cell, variant], kept.ending[*cell, variant] = end


def _ending(protocol: Protocol, looks: Sequence[_SimulatedLook]) -> tuple[int, int] | None:
    """The positions of the look that stops the trial, and of its decision among the ENDINGS."""
    state, name = TrialState(), protocol.primary.name
    for position, statistic, request in looks:
        state = step(protocol, state, {name: statistic}, request)
        if (decision := state.tests[-1].hypotheses[name].decision) != "continue":
            return position, ENDINGS.index(decision)
    return None


def _request(seed: int, *, final: bool, closed: frozenset[str] = frozenset()) -> StepRequest:
    return StepRequest(
        Finality(final), closed_arms=closed, seed=seed, draws=SIMULATION_DRAWS, lazy=True
    )


class _Trial:
    def __init__(self, simulator: _Simulator, seed: int, number: int) -> None:
        self.simulator, self.scenario = simulator, simulator.scenario
        self.drawn, own_seed = self.scenario.trial(seed, number)
        self.hypothesis, self.planned = simulator.protocol.primary, simulator.protocol.information
        self.spec = replace(self.hypothesis.spec, seed=own_seed)
        self.kept = self.scenario.blank(1, len(self.drawn.cutoffs))
        self.looks: dict[str, list[_SimulatedLook]] = {e: [] for e in self.scenario.estimators}
        self.carried: Mapping[str, Any] = {}

    def run(self) -> Replicates:
        """Looks go on after a stop, so that the estimates at each are free of selection."""
        for position, cutoff in enumerate(self.drawn.cutoffs):
            with self._counting_refusals(tuple(self.looks), position):
                self._look(position, cutoff)
                if self.scenario.until_stopped and self._has_stopped():
                    break
        for column, (estimator, looks) in enumerate(self.looks.items()):
            with self._counting_refusals((estimator,), len(self.drawn.cutoffs) - 1):
                self.simulator.keep_endings(self.kept, (0, column), looks)
        return self.kept

    def _has_stopped(self) -> bool:
        """Whether it has under every estimator and every rule."""
        variants = self.simulator.variants
        return all(_ending(rule, looks) for looks in self.looks.values() for rule in variants)

    def _look(self, position: int, cutoff: float) -> None:
        cohort = self.simulator.cut(self.drawn, cutoff)
        self.kept.time[0, position] = cutoff - self.scenario.start
        self.kept.enrolled[0, position] = len(cohort)
        if not len(cohort):
            raise DataError("Nobody had entered by the cutoff.")
        data = impute(prepare(self.spec, cohort, self.carried))
        is_last = position == len(self.drawn.cutoffs) - 1
        final = is_last or data.all_in(self.planned)
        request = _request(self.spec.seed, final=final, closed=closed_arms(data))
        for column, estimator in enumerate(self.looks):
            with self._counting_refusals((estimator,), position):
                analysis = self.scenario.analyse(data, estimator)
                statistic = self._keep((0, column, position), data, analysis)
                self.looks[estimator].append(_SimulatedLook(position, statistic, request))

    def _keep(
        self, cell: tuple[int, int, int], data: OutcomeData, analysis: Analysis
    ) -> LookStatistic:
        truth, tested, null = (
            self.scenario.truth,
            analysis.statistic.tested,
            analysis.statistic.null_value,
        )
        if set(tested.names) != truth.keys():
            raise DataError(f"The test would cover {', '.join(tested.names)}, not what is planned.")
        statistic = statistic_of(self.hypothesis, data, analysis)
        fraction, se = (
            self.planned.fraction(statistic.effective_size, statistic.variance),
            tested.se,
        )
        if not np.isfinite([statistic.value, fraction, *se]).all():
            raise DataError("The result is not a finite number.")
        self.carried = analysis.carried_state
        self.kept.statistic[cell], self.kept.fraction[cell] = statistic.value, fraction
        for name, value, error, pivot in zip(
            tested.names, tested.values, se, tested.pivots, strict=True
        ):
            place = (*cell, list(truth).index(name))
            self.kept.estimate[place], self.kept.se[place] = value + null, error
            if (true := truth[name]) is not None:
                self.kept.covers[place] = abs(pivot.z(true - null)) <= Z_95
        return statistic

    @contextmanager
    def _counting_refusals(self, estimators: tuple[str, ...], position: int) -> Iterator[None]:
        """As in a real trial, a refused look is not taken and spends nothing."""
        try:
            yield
        except (PlanError, MemoryError):
            raise
        except Exception as error:
            is_refusal = isinstance(error, DataError)
            cause = str(error) if is_refusal else f"Interlook failed, {place_of(error)}: {error}"
            self.kept.refusals.update((name, position + 1, cause) for name in estimators)
