"""Impute and estimate every outcome. Only the primary one can refuse the look."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from interlook.errors import PlanError
from interlook.methods.analysis import Analysis
from interlook.progress import count_progress
from interlook.trial.analysis import OutcomeData, Unavailable, analyse, impute, unless_unavailable
from interlook.trial.errata import estimator_version
from interlook.trial.errata.erratum import Circumstances, details_of
from interlook.trial.pending import PendingLook
from interlook.trial.statistic import (
    LookStatistic,
    require_information,
    require_the_same_test,
    statistic_of,
)

_Done = TypeVar("_Done")
Outcomes = Mapping[str, OutcomeData | Unavailable]


@dataclass(frozen=True)
class AnalysedOutcome:
    """An outcome's `analysis` and the `details` to file. Only a hypothesis has a `statistic`."""

    data: OutcomeData
    analysis: Analysis
    details: Mapping[str, object]
    statistic: LookStatistic | None


Analysed = Mapping[str, AnalysedOutcome | Unavailable]


def impute_outcomes(look: PendingLook, outcomes: Outcomes) -> Outcomes:
    """Only the primary outcome's progress is shown: another's would tell that it has data."""

    def imputed(data: OutcomeData) -> OutcomeData:
        if look.protocol.is_primary(data.spec):
            return impute(data, workers(), count_progress)
        return impute(data, workers())

    return _for_each(look, outcomes, imputed)


def estimate_outcomes(look: PendingLook, outcomes: Outcomes) -> Analysed:
    return _for_each(look, outcomes, partial(_estimate, look))


def with_more_imputations(look: PendingLook, data: OutcomeData) -> Analysed:
    """The outcome analysed again; or nothing, if it has as many imputations as it may have."""
    more = data.imputations and data.imputations.extended(workers())
    if not more:
        return {}
    return estimate_outcomes(look, {data.spec.name: replace(data, imputations=more)})


def workers() -> int | None:
    chosen = os.environ.get("INTERLOOK_WORKERS", "").strip()
    if chosen and not (chosen.isdecimal() and int(chosen) > 0):
        raise PlanError(f"INTERLOOK_WORKERS is {chosen!r}. Set it to a number from 1, or unset it.")
    return int(chosen) if chosen else None


def _for_each(
    look: PendingLook, outcomes: Outcomes, work: Callable[[OutcomeData], _Done]
) -> dict[str, _Done | Unavailable]:
    return {
        name: data
        if isinstance(data, Unavailable)
        else unless_unavailable(look.protocol, data.spec, partial(work, data))
        for name, data in outcomes.items()
    }


def _estimate(look: PendingLook, data: OutcomeData) -> AnalysedOutcome:
    analysis = analyse(data)
    details = details_of(data, analysis)
    if (hypothesis := look.protocol.hypotheses.get(data.spec.name)) is None:
        require_information(analysis)
        return AnalysedOutcome(data, analysis, details, None)
    statistic = statistic_of(hypothesis, data, analysis)
    is_tested = not (look.review or look.state.final_analysis(hypothesis.name)) or look.overrun
    if is_tested and (earlier := look.state.analyses(hypothesis.name)):
        require_the_same_test(hypothesis, earlier[-1].statistic, statistic)
    version = estimator_version(Circumstances(look, data.spec, data, details), analysis.primary)
    return AnalysedOutcome(data, analysis, details, statistic._replace(estimator_version=version))
