"""Adjusted p-values: the smallest total alpha at which each hypothesis would have been rejected.

The trial's tests are stepped again at rising levels. A decision can change only where some
statistic meets its boundary, so only those levels are tried. With one look that is Algorithm 2 of
Bretz and others (Statistics in Medicine 2009).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from math import inf, nextafter

from interlook.methods.monitoring.adjusted import LEAST_P, repeated_p_value
from interlook.methods.monitoring.monte_carlo import ROUGH_DRAWS
from interlook.methods.monitoring.stopping_rule import StatisticScale
from interlook.schemas.plan.monitoring import Monitoring
from interlook.trial.boundaries import boundaries_after, sequential_test
from interlook.trial.events import HypothesisResult, Looked
from interlook.trial.multiplicity import needs_one_alpha
from interlook.trial.protocol import Protocol
from interlook.trial.state import TrialState
from interlook.trial.step import StepRequest, step

_CEILINGS = (0.05, 0.5, 0.8, 0.99)
# Enough for two digits. A shape is solved without importance sampling, and needs more.
_DRAWS = 2**13
# For exact and for Monte Carlo boundaries: the tolerance of a level on the Z scale, and the factor
# by which a replay exceeds it, so that the solver's own error cannot undo the crossing.
_EXACT, _DRAWN = (1e-7, 1 + 1e-5), (0.002, 1.02)


def why_not_adjusted(protocol: Protocol, masking: str | None) -> str | None:
    """Why a plan of several hypotheses has no adjusted p-values, under this kind of mask."""
    if masking == "full":
        return "they would show which arm is the control, since only benefit passes alpha on"
    for name, hypothesis in protocol.hypotheses.items():
        if hypothesis.monitoring.binding or needs_one_alpha(hypothesis.monitoring):
            return f"the boundaries of {protocol.titles[name]} are defined for one alpha only"
    return None


def adjusted_p_values(protocol: Protocol, state: TrialState) -> dict[str, float]:
    """Of each hypothesis that has been tested, by its name, from LEAST_P to 1.

    One that no alpha below 0.99 rejects has 1. With several arms, one arm's rejection counts.
    The looks keep their dates, their timing and their dropped arms.
    """
    tests = tuple(test for test in state.tests if not test.overrun)
    replay, alpha = _Replay(protocol, state._replace(tests=tests)), protocol.plan.monitoring.alpha
    names = [name for name in protocol.hypotheses if replay.state.results(name)]
    found, level, tried = dict[str, float](), LEAST_P, LEAST_P
    while level < _CEILINGS[-1]:
        again = replay.at(tried)
        found = dict.fromkeys(again.rejected_before(again.next_look), level) | found
        if found.keys() >= set(names):
            break
        level, tried = replay.next_level(again, tried)
    # A solver's error must not put one on the other side of alpha from the decision.
    rejected, above = replay.state.rejected_before(state.next_look), nextafter(alpha, 1)
    return {
        name: min(p, alpha) if name in rejected else max(p, above)
        for name in names
        for p in [found.get(name, 1.0)]
    }


class _Replay:
    """A trial's tests at another total alpha, with only their boundaries for efficacy."""

    def __init__(self, protocol: Protocol, state: TrialState) -> None:
        self.alpha, self.seed = protocol.plan.monitoring.alpha, protocol.primary.spec.seed
        self.protocol = _scaled_protocol(protocol, 1)
        self.state = state._replace(tests=tuple(_scaled_test(test, 1) for test in state.tests))
        has_a_shape = any(one.monitoring.is_shape for one in protocol.hypotheses.values())
        self.draws = ROUGH_DRAWS if has_a_shape else _DRAWS
        self._share_needed = cache(self._solve_for_share)

    def at(self, level: float) -> TrialState:
        factor = min(level, _CEILINGS[-1]) / self.alpha
        protocol, tests = _scaled_protocol(self.protocol, factor), tuple[Looked, ...]()
        for test in self.state.tests:
            taken = _scaled_test(test, factor)
            analyses = {name: result.analysis for name, result in taken.hypotheses.items()}
            statistics = {name: done.statistic for name, done in analyses.items() if done}
            request = StepRequest(
                seed=self.seed, draws=self.draws, lazy=not self.state.amendments, as_taken=taken
            )
            tests = step(protocol, self._before(test.look, tests), statistics, request).tests
        return self.state._replace(tests=tests)

    def _before(self, look: int, tests: tuple[Looked, ...]) -> TrialState:
        return self.state.as_at(look)._replace(
            tests=tests,
            reviews=tuple(review for review in self.state.reviews if review.look < look),
            drops=tuple(drop for drop in self.state.drops if drop.look <= look),
        )

    def next_level(self, again: TrialState, level: float) -> tuple[float, float]:
        """The lowest total alpha above that of `again` at which another statistic would cross.

        The second value is just above it, and safe to replay.
        """
        best = inf, inf
        for least, share, key in sorted(self._yet_to_cross(again)):
            if least >= min(best[0], 1):
                break
            needed, margin = self._share_needed(*key)
            if (total := self.alpha * needed / share) * margin > level:
                best = min(best, (total, total * margin))
        return best

    def _yet_to_cross(
        self, again: TrialState
    ) -> Iterator[tuple[float, float, tuple[str, int, float]]]:
        """Each statistic that holds a share of alpha, and has not been rejected with it.

        It comes after the total alpha that a single test would need and that share, as its
        hypothesis's name, the look of the boundary that it is held against, and its value.
        """
        for test in again.tests:
            for name, result in test.hypotheses.items():
                results = self.state._replace(tests=self._tests_to(test.look)).results(name)
                bounded = [old for old in results if _has_a_boundary(old)]
                if not (result.alpha and bounded) or result.is_wholly_rejected:
                    continue
                then, now, rules = bounded[-1].analysis, results[-1].analysis, self._rules(name)
                assert then
                assert now
                scale = StatisticScale(rules.alternative, then.statistic.df)
                for arm, value in (*then.statistic.values.items(), *now.statistic.values.items()):
                    state = result.comparisons.get(arm)
                    if value is not None and not (state and state.is_rejected):
                        least = self.alpha * scale.p_value(value) / (result.share * rules.alpha)
                        yield least, result.share, (name, then.look, value)

    def _solve_for_share(self, name: str, look: int, value: float) -> tuple[float, float]:
        """The multiple of its alpha at which a statistic meets a look's boundary, and a margin."""
        hypothesis, state = self.protocol.hypotheses[name], self._before(look, self._tests_to(look))
        rules, df = hypothesis.monitoring, state.analyses(name)[-1].statistic.df
        scale = StatisticScale(rules.alternative, df)

        @cache
        def excess(level: float) -> float:
            share = level / rules.alpha
            *_, last = boundaries_after(
                (), hypothesis, share, state, None, self.seed, self.draws, final=False
            )
            return -1e3 if last.value is None else scale.excess(value, last.value)

        is_drawn = not sequential_test(
            hypothesis, state, state.analyses(name), self.seed, self.draws
        ).is_exact
        tolerance, margin = _DRAWN if is_drawn else _EXACT
        # The search works upwards, as near a level of 1 an earlier look may leave nothing to spend.
        low = max(scale.p_value(value) * (1 - 1e-9), LEAST_P**2)
        for high in (ceiling for ceiling in _CEILINGS if ceiling > low):
            if (level := repeated_p_value(excess, tolerance, low, high)) < high:
                return level / rules.alpha, margin
            low = high - 1e-9
        return inf, margin

    def _tests_to(self, look: int) -> tuple[Looked, ...]:
        return tuple(test for test in self.state.tests if test.look <= look)

    def _rules(self, name: str) -> Monitoring:
        return self.protocol.hypotheses[name].monitoring


def _has_a_boundary(result: HypothesisResult) -> bool:
    return bool(result.boundaries) and result.boundaries[-1].value is not None


def _scaled(rules: Monitoring, factor: float) -> Monitoring:
    return rules.for_efficacy().at_share(factor)


def _scaled_protocol(protocol: Protocol, factor: float) -> Protocol:
    hypotheses = {
        name: replace(hypothesis, monitoring=_scaled(hypothesis.monitoring, factor))
        for name, hypothesis in protocol.hypotheses.items()
    }
    return replace(protocol, hypotheses=hypotheses)


def _scaled_test(test: Looked, factor: float) -> Looked:
    """An analysis before an amendment carries the rules that it had."""
    results = dict(test.hypotheses)
    for name, result in results.items():
        if (analysis := result.analysis) and analysis.rules:
            scaled = analysis._replace(rules=_scaled(analysis.rules, factor))
            results[name] = result._replace(analysis=scaled)
    return test._replace(hypotheses=results)
