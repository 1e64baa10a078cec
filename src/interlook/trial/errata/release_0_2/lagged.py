"""The faults of release 0.2.0 in time-lagged outcomes and in the allocation."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from interlook.errors import DataError, PlanError
from interlook.schemas.plan.lagged import LaggedAnalysis
from interlook.schemas.plan.survival import SurvivalAnalysis
from interlook.schemas.stored.dependence import TEST
from interlook.trial.analysis import analyse, prepare
from interlook.trial.errata.erratum import Circumstances, Erratum, fits
from interlook.trial.subgroups import subgroups_of

_LAGGED = ("complete", "ipw", "aipw1", "aipw2")
_SUMMARIES = ("details/arms/*/mean", "details/arms/*/shares", "details/arms/*/cumulative")
_FIGURES = ("estimates", "effective_size", *_SUMMARIES, "details/cutpoints", *TEST)


def _pooled_the_strata(outcome: Circumstances, details: Mapping[str, Any]) -> bool:
    settings = outcome.spec.settings
    is_a_mean = isinstance(settings, SurvivalAnalysis) and not settings.is_ratio
    return (is_a_mean or isinstance(settings, LaggedAnalysis)) and "allocation_differs" in details


def _misjudged_the_adjustment(outcome: Circumstances, details: Mapping[str, Any]) -> bool:
    settings = outcome.spec.settings
    is_adjusted = isinstance(settings, SurvivalAnalysis) and settings.is_ratio and settings.baseline
    return bool(is_adjusted) and "allocation_differs" in details


def _missed_the_window(_: Circumstances, details: Mapping[str, Any]) -> bool:
    return "early_window" in details


_Fault = Callable[[Circumstances, Mapping[str, Any]], bool]
_FAULTS: tuple[_Fault, ...] = (_pooled_the_strata, _misjudged_the_adjustment, _missed_the_window)


def _touches_a_subgroup(outcome: Circumstances) -> bool:
    """Each subgroup has an allocation and a visit window of its own."""
    data, is_ours = (
        outcome.data,
        isinstance(outcome.spec.settings, LaggedAnalysis | SurvivalAnalysis),
    )
    if not (data and is_ours and outcome.is_primary):
        return False
    for subgroup in subgroups_of(outcome.look.protocol.plan.report, data.cohort):
        spec = replace(data.spec, subgroup=subgroup, estimators=data.spec.estimators[:1])
        with suppress(DataError, PlanError):
            part = prepare(spec, data.cohort, categories=data.categories)
            if any(fault(outcome, analyse(part).description.details) for fault in _FAULTS):
                return True
    return False


ERRATA = {
    "allocation-by-stratum": Erratum(
        "the effect where the allocation ratio differs between strata",
        lambda outcome: _pooled_the_strata(outcome, outcome.details),
        explains=_FIGURES,
        moves=(*_LAGGED, "unadjusted", "adjusted"),
    ),
    "adjusted-hazard-by-stratum": Erratum(
        "the adjusted hazard ratio where the allocation ratio differs between strata",
        lambda outcome: _misjudged_the_adjustment(outcome, outcome.details),
        explains=fits(["adjusted"]),
        moves=("adjusted",),
    ),
    "early-window": Erratum(
        "the weights where most outcomes are assessed long before the end of follow-up",
        lambda outcome: _missed_the_window(outcome, outcome.details),
        explains=(*_FIGURES, "details/window_start"),
        moves=_LAGGED,
    ),
    "weights-in-subgroups": Erratum(
        "a subgroup's effect, where its allocation differs between strata or it is assessed early",
        _touches_a_subgroup,
        explains=("subgroups",),
    ),
}
