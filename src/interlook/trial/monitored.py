"""A hypothesis as a look has just left it, for all that is said about its decision."""

from dataclasses import dataclass
from functools import cached_property

from interlook.methods.analysis import Analysis
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.monitoring.monte_carlo import DRAWS, ROUGH_DRAWS
from interlook.methods.monitoring.stopping_rule import Boundary
from interlook.trial.analysis import OutcomeData
from interlook.trial.boundaries import sequential_test
from interlook.trial.events import HypothesisResult, Looked
from interlook.trial.protocol import Hypothesis
from interlook.trial.state import TrialState

# In Monte Carlo standard errors. Beyond this, about one seed in 700 would decide otherwise.
_IN_DOUBT = 3.0


@dataclass(frozen=True)
class MonitoredHypothesis:
    """A hypothesis, its `analysis` of these `data`, and the trial's `state` after the step."""

    hypothesis: Hypothesis
    data: OutcomeData
    analysis: Analysis
    state: TrialState

    @cached_property
    def result(self) -> HypothesisResult:
        return self.state.latest.hypotheses[self.hypothesis.name]

    @cached_property
    def look(self) -> Looked | None:
        """None at a review."""
        return latest if isinstance(latest := self.state.latest, Looked) else None

    @property
    def final(self) -> bool:
        return bool(self.look and self.look.final)

    @cached_property
    def boundaries(self) -> list[Boundary]:
        """All those used, this look's last."""
        used = self.state.boundaries(self.hypothesis.name)
        assert self.result.analysis
        return (
            used if self.look else [*used, Boundary.untested(used, self.result.analysis.fraction)]
        )

    @property
    def boundary(self) -> Boundary:
        return self.boundaries[-1]

    @cached_property
    def test(self) -> GroupSequentialTest:
        """A review has none."""
        return self._test_of(self.hypothesis, DRAWS)

    @cached_property
    def ahead(self) -> list[Boundary]:
        """The boundaries of the planned looks still to come."""
        if not self.look or self.look.final or self.look.overrun:
            return []
        return self._test_of(self.hypothesis, ROUGH_DRAWS).ahead(self.boundaries)

    @property
    def goes_on(self) -> bool:
        """Whether a later look could still decide."""
        if states := self.result.comparisons.values():
            return bool(self.ahead) and not all(state.decided_at for state in states)
        return bool(self.ahead) and self.result.decision == "continue"

    @property
    def fraction_is_of_precision(self) -> bool:
        """Whether the fraction is a share of the final precision, and not merely of the visits."""
        by_variance = self.hypothesis.is_timed_by_variance
        return self.analysis.description.size_tracks_precision or by_variance

    @property
    def is_in_doubt(self) -> bool:
        """Whether other imputations could change the decision, and their number is left to us."""
        imputation, statistic = self.hypothesis.spec.imputation, self.analysis.statistic
        if imputation is None or imputation.count or self.result.decided_at or not self.look:
            return False
        return self.test.distance(statistic.value, self.boundary) < _IN_DOUBT * statistic.error

    def boundary_at(self, alpha: float) -> float | None:
        """This look's efficacy boundary, had the trial had that alpha and no futility rule."""
        test = self._test_of(self.hypothesis.efficacy_at(alpha), ROUGH_DRAWS)
        planned = self.hypothesis.monitoring.alpha
        return test.in_place_of(self.boundaries, planned, final=self.final).value

    def _test_of(self, hypothesis: Hypothesis, draws: int) -> GroupSequentialTest:
        analyses = self.state.analyses(hypothesis.name)
        return sequential_test(hypothesis, self.state, analyses, hypothesis.spec.seed, draws)
