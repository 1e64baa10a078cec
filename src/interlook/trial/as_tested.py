"""From a look's ordinary statistics to those that the step takes."""

from collections.abc import Mapping

from interlook.trial.combination import combined, require_one_comparison
from interlook.trial.conditions import with_conditions
from interlook.trial.protocol import Protocol
from interlook.trial.state import TrialState
from interlook.trial.statistic import LookStatistic
from interlook.trial.step import StepRequest


def as_tested(
    protocol: Protocol,
    state: TrialState,
    statistics: Mapping[str, LookStatistic],
    descriptive: Mapping[str, LookStatistic],
    request: StepRequest,
) -> Mapping[str, LookStatistic]:
    """Combined over the stages where the plan says so, and with any conditions on an early stop.

    Those may be about the `descriptive` outcomes.
    """
    if protocol.primary.monitoring.combination:
        if not request.review:
            statistics = combined(protocol, state, statistics, overrun=request.overrun)
        elif not state.tests:  # Once a review has shown an estimate, no amendment could mend it.
            require_one_comparison(statistics)
    return with_conditions(protocol, statistics, descriptive)
