"""Non-concurrent controls: what a look asks or says where an arm was not open throughout."""

from collections.abc import Collection, Iterator

import numpy as np

from interlook.errors import DataError
from interlook.findings import Finding
from interlook.methods.periods import Period
from interlook.schemas.cutoff import Cutoff
from interlook.trial.analysis import OutcomeData

_TREND = "A trend over time can then pass for an effect."


def require_a_choice_of_controls(
    data: OutcomeData, cutoff: Cutoff, closed: Collection[str]
) -> None:
    """An arm whose comparison is `closed` can no longer mislead the rule."""
    subjects = data.spec.outcome.subjects
    if subjects.controls or not data.spec.settings.compares_each_arm:
        return
    for arm, period in data.periods.items():
        if period.is_certain and arm not in closed:
            raise DataError(
                f"{subjects.file}: {_when(arm, period, cutoff)}, so it opened late or closed "
                f'early. {_TREND} Add controls = "concurrent" to [subjects], to compare it with '
                'those randomised while it was open; or controls = "all", if the protocol says '
                "so. After a first look, give --amend too."
            )


def control_findings(data: OutcomeData, cutoff: Cutoff) -> Iterator[Finding]:
    if not data.spec.has_concurrent_controls:
        for arm, period in data.periods.items():
            text = f"{_when(arm, period, cutoff)}, yet all controls are used. {_TREND}"
            yield Finding("non-concurrent-controls", text)


def closed_arms(data: OutcomeData) -> frozenset[str]:
    """The arms that have stopped enrolling, as far as the times of entry show."""
    return frozenset(arm for arm, period in data.periods.items() if np.isfinite(period.end))


def _when(arm: str, period: Period, cutoff: Cutoff) -> str:
    ends = (("from", period.start), ("until", period.end))
    span = " ".join(f"{word} {cutoff.at(time)}" for word, time in ends if np.isfinite(time))
    return f"{arm} and the control both had entries only {span}"
