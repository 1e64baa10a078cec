"""A hypothesis's boundaries, from the history that says how its looks are correlated."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.monitoring.joint import LookCovariance
from interlook.methods.monitoring.stopping_rule import Boundary
from interlook.trial.events import HypothesisAnalysis
from interlook.trial.protocol import Hypothesis
from interlook.trial.state import TrialState


def sequential_test(
    hypothesis: Hypothesis,
    state: TrialState,
    analyses: Sequence[HypothesisAnalysis],
    seed: int,
    draws: int,
) -> GroupSequentialTest:
    """The hypothesis's stopping rules, under the null law of these analyses' statistics."""
    statistic = analyses[-1].statistic
    is_staggered = bool(statistic.late)
    if (covariances := _covariances(hypothesis, state, analyses)) or is_staggered:
        test = hypothesis.test(
            statistic.df, statistic.good_side, covariances, seed, draws, is_staggered=is_staggered
        )
        if is_staggered or not test.is_exact:
            return test
    return hypothesis.exact_test(statistic.df, statistic.good_side)


def new_boundaries(
    hypothesis: Hypothesis,
    state: TrialState,
    now: HypothesisAnalysis,
    seed: int,
    draws: int,
    *,
    final: bool,
) -> tuple[Boundary, ...]:
    """The boundary of the analysis `now`, after any that a simulation has left unsolved."""
    analyses, used = [*state.analyses(hypothesis.name), now], state.boundaries(hypothesis.name)
    solved_before = len(used)
    for count, analysis in enumerate(analyses[solved_before:], solved_before + 1):
        test = sequential_test(hypothesis, state, analyses[:count], seed, draws)
        is_final = final and analysis is now
        looks_ahead = hypothesis.futility_rests_on_power and not is_final
        end = analysis.statistic.final_fraction if looks_ahead else 1.0
        if test.is_exact:
            used.append(_exact_boundary(test, tuple(used), analysis.fraction, is_final, end))
        else:
            used.append(test.next(used, analysis.fraction, final=is_final, final_fraction=end))
    return tuple(used[solved_before:])


@lru_cache(maxsize=1024)
def _exact_boundary(
    test: GroupSequentialTest,
    earlier: tuple[Boundary, ...],
    fraction: float,
    final: bool,
    end: float,
) -> Boundary:
    """Simulated trials whose looks come at planned numbers of events all ask for the same."""
    return test.next(earlier, fraction, final=final, final_fraction=end)


def _covariances(
    hypothesis: Hypothesis, state: TrialState, analyses: Sequence[HypothesisAnalysis]
) -> list[LookCovariance]:
    """Every look's tested quantities; none where the increments are known to be independent."""
    *earlier, now = analyses
    statistic = now.statistic
    # No theorem ties looks together by another outcome's fractions, or as their controls change.
    is_untied = hypothesis.information is None or hypothesis.spec.has_concurrent_controls
    since = state.estimator_since(hypothesis.name)
    superseded = [
        is_untied or old.look < since or old.methods_version < statistic.estimator_version
        for old in earlier
    ]
    if statistic.independent_increments and not any(superseded):
        return []
    closed = tuple(
        position
        for position, name in enumerate(statistic.quantities)
        if name in now.closed_arms and name in statistic.comparisons
    )
    return [
        *(
            _covariance(old, statistic.quantities, superseded=is_superseded)
            for old, is_superseded in zip(earlier, superseded, strict=True)
        ),
        _covariance(now, statistic.quantities, closed=closed),
    ]


def _covariance(
    analysis: HypothesisAnalysis,
    quantities: Sequence[str],
    *,
    superseded: bool = False,
    closed: tuple[int, ...] = (),
) -> LookCovariance:
    """A look's quantities in today's order. One that it did not have repeats one that it had."""
    statistic = analysis.statistic
    known, covariance = list(statistic.quantities), np.asarray(statistic.covariance)
    rows, absent = statistic.influence, tuple[int, ...]()
    if known != list(quantities):
        stand_in = next(name for name in quantities if name in known)
        order = [known.index(name if name in known else stand_in) for name in quantities]
        covariance, rows = (
            covariance[np.ix_(order, order)],
            None if rows is None else rows[:, order],
        )
        absent = tuple(position for position, name in enumerate(quantities) if name not in known)
    ids = None if rows is None else statistic.ids
    return LookCovariance(
        analysis.fraction, covariance, rows, ids, statistic.imputed, superseded, absent, closed
    )
