"""Take every look at simulated trials, with each estimator as if it were the plan's."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from interlook.errors import DataError, PlanError, place_of
from interlook.methods.analysis import Analysis
from interlook.methods.monitoring.combination import combined_z
from interlook.methods.monitoring.monte_carlo import SIMULATION_DRAWS
from interlook.methods.numerics.pivots import Z_95
from interlook.schemas.stored.record import StageRecord
from interlook.schemas.stored.results import ZONES, ReestimatedSize
from interlook.simulation.course import SimulatedLook, TrialCourse
from interlook.simulation.precedents import Precedents
from interlook.simulation.replicates import ENDINGS, Replicates
from interlook.simulation.scenario import Bulk, Scenario, true_nulls
from interlook.simulation.streams import Streams, stream
from interlook.simulation.trial import Cutter, SimulatedTrial
from interlook.trial.analysis import OutcomeData, analyse, impute, prepare
from interlook.trial.combination import latest_stage, stages_of
from interlook.trial.controls import closed_arms
from interlook.trial.protocol import PRIMARY
from interlook.trial.reestimation import size_by_the_rule
from interlook.trial.schedule import Finality
from interlook.trial.statistic import JOINTLY, LookStatistic, statistic_of
from interlook.trial.step import StepRequest

# So many participants at a time spread numpy's overhead, and need little memory.
_IN_BULK = 125_000
# Until it has freed so many bytes at once, glibc returns each array's pages to the system.
_LARGE_BLOCK = 30_000_000


def replicate(scenario: Scenario, seed: int, numbers: range) -> Replicates:
    """Each trial depends on the seed and its number alone, so blocks may run anywhere."""
    simulator, size = _Simulator(scenario), max(_IN_BULK // scenario.plan.trial.max_subjects, 1)
    parts = (numbers[first : first + size] for first in range(0, len(numbers), size))
    np.empty(_LARGE_BLOCK, np.uint8)
    with threadpool_limits(1):
        return Replicates.joined([simulator.trials(seed, part) for part in parts])


def as_it_ends(scenario: Scenario, seed: int, number: int) -> SimulatedTrial:
    """That trial at its re-estimated size."""
    trial = _Trial(_Simulator(scenario), seed, number)
    trial.run()
    return trial.drawn


class _Simulator:
    """What all of a scenario's trials share."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.protocol = scenario, scenario.protocols[0]
        hypotheses, family = self.protocol.hypotheses, scenario.drawn
        self.outcomes = {k: self.protocol.analyses[k] for k in (*hypotheses, *family.descriptive)}
        self.cutters = {name: Cutter(spec.outcome) for name, spec in self.outcomes.items()}
        self.nulls = {name: true_nulls(x, family.effects[name]) for name, x in hypotheses.items()}
        # A true null may be rejected after a false one.
        is_partly_null = bool(self.nulls[PRIMARY]) and JOINTLY not in self.nulls[PRIMARY]
        self.to_the_end = family.is_whole or is_partly_null
        self.precedents = [Precedents() for _ in scenario.protocols]
        self.has_precedents = not family.is_whole and all(
            Precedents.can_decide(protocol.primary) for protocol in scenario.protocols
        )
        self.is_staged = bool(self.protocol.primary.monitoring.combination)
        estimators = scenario.estimators
        self.tested = estimators.index(scenario.primary) if scenario.primary in estimators else 0

    def courses(self, estimator: int) -> list[TrialCourse]:
        """One for each rule. Only the tested estimator's under the first is asked for errors."""
        return [
            TrialCourse(
                protocol, to_the_end=self.to_the_end and (estimator, rule) == (self.tested, 0)
            )
            for rule, protocol in enumerate(self.scenario.protocols)
        ]

    def trials(self, seed: int, numbers: range) -> Replicates:
        scenario = self.scenario
        if scenario.in_bulk is None:
            return Replicates.joined([_Trial(self, seed, number).run() for number in numbers])
        bulk = scenario.in_bulk(scenario, Streams([stream(seed, number) for number in numbers]))
        kept, looks = bulk.kept, bulk.kept.time.shape[1]
        take = self._by_precedent if self.has_precedents else self._stepped
        if scenario.resizing and bulk.plain.any():
            self._resize(bulk, take(bulk, _plain(bulk), self.tested, seed, looks - 1))
        for estimator in range(len(scenario.estimators)):
            for trial, courses in take(bulk, _plain(bulk), estimator, seed, looks).items():
                self.keep(kept, trial, estimator, courses)
        for trial in np.flatnonzero(~bulk.plain).tolist():
            kept.replace_one(trial, _Trial(self, seed, numbers[trial]).run())
        return kept

    def _resize(self, bulk: Bulk, courses: Mapping[int, Sequence[TrialCourse]]) -> None:
        """After the interim looks. A course may be a precedent, whose own size is another."""
        rule, primary = self.scenario.plan.reestimation, self.protocol.primary
        assert rule
        z, events = (
            bulk.kept.statistic[:, self.tested, :-1].tolist(),
            bulk.events()[:, :-1].tolist(),
        )
        sizes = np.full(len(z), self.protocol.information.size)
        for trial in (trial for trial, own in courses.items() if own[0].reestimated):
            stage = latest_stage(primary, z[trial], events[trial])
            asked = size_by_the_rule(rule, primary, stage)
            sizes[trial] = self.keep_the_size(bulk.kept, trial, asked, stage)
        bulk.end_at(sizes)

    def keep_the_size(
        self, kept: Replicates, trial: int, asked: ReestimatedSize, stage: StageRecord
    ) -> int:
        assert self.scenario.resizing
        size = self.scenario.resizing.chosen(asked, stage)
        kept.size[trial], kept.zone[trial] = size, ZONES.index(asked.zone)
        return size

    def _by_precedent(
        self, bulk: Bulk, trials: Sequence[int], estimator: int, seed: int, looks: int
    ) -> dict[int, list[TrialCourse]]:
        kept, primary, events = bulk.kept, self.protocol.primary, bulk.events().tolist()
        fractions, z = (x[:, estimator, :looks].tolist() for x in (kept.fraction, kept.statistic))
        courses = {}
        for trial in trials:
            seen = fractions[trial], z[trial]
            if self.is_staged:
                planned, counts = primary.monitoring.looks, range(1, looks + 1)
                seen = (
                    planned,
                    [combined_z(z[trial][:k], events[trial][:k], planned[:k]) for k in counts],
                )
            courses[trial] = [course for x in self.precedents if (course := x.course_of(*seen))]
            if len(courses[trial]) < len(self.precedents):
                courses |= self._stepped(bulk, [trial], estimator, seed, looks)
                for precedents, course in zip(self.precedents, courses[trial], strict=True):
                    precedents.add(*seen, course)
        return courses

    def _stepped(
        self, bulk: Bulk, trials: Sequence[int], estimator: int, seed: int, looks: int
    ) -> dict[int, list[TrialCourse]]:
        courses = {trial: self.courses(estimator) for trial in trials}
        interim, final = _request(seed, final=False), _request(seed, final=True)
        for position in range(looks):
            statistics: dict[int, dict[str, LookStatistic]] = {trial: {} for trial in trials}
            for name in self.protocol.hypotheses:
                if tested := [k for k in trials if any(x.needs(name) for x in courses[k])]:
                    found = bulk.statistics(name, position, estimator, tested)
                    for trial, statistic in zip(tested, found, strict=True):
                        statistics[trial][name] = statistic
            for trial in (trial for trial in trials if bulk.plain[trial]):
                request = interim if position + 1 < bulk.tests[trial] else final
                for course in courses[trial]:
                    course.take(SimulatedLook(position, statistics[trial], request))
            trials = [k for k in trials if bulk.plain[k] and any(x.end is None for x in courses[k])]
        return courses

    def keep(
        self, kept: Replicates, trial: int, estimator: int, courses: Sequence[TrialCourse]
    ) -> None:
        for rule, course in enumerate(courses):
            if course.ending:
                kept.stop[trial, estimator, rule] = course.ending.position
                kept.ending[trial, estimator, rule] = ENDINGS.index(course.ending.decision)
        if estimator == self.tested:
            course = courses[0]
            kept.rejected_at[trial] = [course.rejected_at.get(name, -1) for name in self.nulls]
            kept.errs[trial] = course.rejects_any(self.nulls)
            if course.end is not None:
                kept.end[trial] = course.end


def _plain(bulk: Bulk) -> list[int]:
    return [*np.flatnonzero(bulk.plain).tolist()]


def _request(seed: int, *, final: bool) -> StepRequest:
    return StepRequest(Finality(final), seed=seed, draws=SIMULATION_DRAWS, lazy=True)


class _Trial:
    def __init__(self, simulator: _Simulator, seed: int, number: int) -> None:
        self.simulator, self.scenario = simulator, simulator.scenario
        self.source, (self.drawn, self.seed) = (seed, number), self.scenario.trial(seed, number)
        self.hypotheses, self.planned = (
            simulator.protocol.hypotheses,
            simulator.protocol.information,
        )
        self.kept = self.scenario.blank(1, len(self.drawn.cutoffs))
        estimators = enumerate(self.scenario.estimators)
        self.courses = {name: simulator.courses(column) for column, name in estimators}
        self.carried: dict[str, Mapping[str, Any]] = {}
        self.dropped_at: dict[str, float] = {}

    def run(self) -> Replicates:
        """Looks go on after a stop, so that the estimates at each are free of selection."""
        cutoff = -np.inf
        for position in range(len(self.drawn.cutoffs)):
            if position + 1 == len(self.drawn.cutoffs):
                self._resize()
            cutoff = max(cutoff, self.drawn.cutoffs[position])
            with self._counting_refusals(tuple(self.courses), position):
                self._look(position, cutoff)
            if self.scenario.until_stopped and self._has_stopped():
                break
            self._stop_enrolling_dropped_arms(cutoff)
        for column, courses in enumerate(self.courses.values()):
            self.simulator.keep(self.kept, 0, column, courses)
        return self.kept

    def _resize(self) -> None:
        if not (resizing := self.scenario.resizing):
            return
        course, size = self.courses[self.scenario.primary][0], self.planned.size
        if asked := course.reestimated:
            stage = stages_of(course.state, PRIMARY)[-1]
            size = self.simulator.keep_the_size(self.kept, 0, asked, stage)
        self.drawn = resizing.cut_to(size, self.drawn)

    def _has_stopped(self) -> bool:
        """Whether it has under every estimator and every rule."""
        return all(x.end is not None for courses in self.courses.values() for x in courses)

    def _stop_enrolling_dropped_arms(self, cutoff: float) -> None:
        """The same random numbers give the same trial up to the cutoff."""
        if (without := self.scenario.drawn.without) and not self._has_stopped():
            dropped = self.courses[self.scenario.primary][0].state.dropped
            if dropped.keys() != self.dropped_at.keys():
                self.dropped_at = dict.fromkeys(dropped, cutoff) | self.dropped_at
                self.drawn = without(stream(*self.source), self.dropped_at)

    def _look(self, position: int, cutoff: float) -> None:
        self.kept.time[0, position] = cutoff - self.scenario.start
        self.kept.enrolled[0, position] = enrolled = self.drawn.enrolled_by(cutoff)
        if not enrolled:
            raise DataError("Nobody had entered by the cutoff.")
        data, is_last = self._prepared(PRIMARY, cutoff), position + 1 >= self.drawn.looks
        further = dict(self._further(position, cutoff))
        complete = frozenset(
            name
            for name, own in ({PRIMARY: data} | {k: x[0] for k, x in further.items()}).items()
            if name in self.hypotheses
            and (planned := self.hypotheses[name].information)
            and own.all_in(planned, but_for_overdue=is_last)
        )
        ends_early = len(complete) == len(self.hypotheses) and not self.simulator.is_staged
        request = _request(self.seed, final=is_last or ends_early)
        request = request._replace(complete=complete, closed_arms=closed_arms(data))
        for column, (estimator, courses) in enumerate(self.courses.items()):
            with self._counting_refusals((estimator,), position):
                analysis = self.scenario.analyse(data, estimator)
                statistics = {PRIMARY: self._keep((0, column, position), data, analysis)}
                statistics |= {name: statistic for name, (_, statistic) in further.items()}
                for course in courses:
                    course.take(SimulatedLook(position, statistics, request))

    def _prepared(self, name: str, cutoff: float) -> OutcomeData:
        cohort = self.simulator.cutters[name](self.drawn.others.get(name, self.drawn), cutoff)
        spec = replace(self.simulator.outcomes[name], seed=self.seed)
        return impute(prepare(spec, cohort, self.carried.get(name)))

    def _further(
        self, position: int, cutoff: float
    ) -> Iterator[tuple[str, tuple[OutcomeData, LookStatistic]]]:
        """As in a real look, a further outcome that cannot be analysed is left out."""
        for name, spec in list(self.simulator.outcomes.items())[1:]:
            if not any(x.needs(name) for courses in self.courses.values() for x in courses):
                continue
            hypothesis = self.hypotheses.get(name)
            try:
                data = self._prepared(name, cutoff)
                analysis = analyse(data, spec.estimators[0])
                self.carried[name] = analysis.carried_state
                if hypothesis:
                    yield name, (data, statistic_of(hypothesis, data, analysis))
                else:
                    yield name, (data, LookStatistic.of_a_description(analysis))
            except DataError as refusal:
                if not hypothesis or position + 1 >= hypothesis.first_look:
                    cause = f"{spec.title} was left out. {refusal}"
                    self.kept.refusals[self.scenario.primary, position + 1, cause] += 1

    def _keep(
        self, cell: tuple[int, int, int], data: OutcomeData, analysis: Analysis
    ) -> LookStatistic:
        truth, tested = self.scenario.truth, analysis.statistic.tested
        null, settings = analysis.statistic.null_value, self.scenario.plan.simulation
        may_be_absent = settings.opens.keys() if settings else set()
        if not truth.keys() - may_be_absent <= set(tested.names) <= truth.keys():
            raise DataError(f"The test would cover {', '.join(tested.names)}, not what is planned.")
        statistic = statistic_of(self.hypotheses[PRIMARY], data, analysis)
        fraction, se = (
            self.planned.fraction(statistic.effective_size, statistic.variance),
            tested.se,
        )
        if not np.isfinite([statistic.value, fraction, *se]).all():
            raise DataError("The result is not a finite number.")
        self.carried[PRIMARY] = analysis.carried_state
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
