"""The faults of release 0.2.0 in SMARTs."""

from interlook.schemas.stored.dependence import TEST
from interlook.trial.errata.erratum import REFUSAL, Circumstances, Erratum, fits

_ESTIMATORS = ("ipw", "aipw", "iaipw")
_FIGURES = (*fits(_ESTIMATORS), "effective_size", "subgroups", *TEST)


def _is_weighted_in_time(outcome: Circumstances) -> bool:
    details = outcome.details
    is_too_soon = outcome.is_refused and "a course that takes longer" in outcome.refusal
    return bool(details.get("times_vary") or details.get("completers_weighted") or is_too_soon)


ERRATA = {
    "smart-follow-up": Erratum(
        "a SMART's weights for dropout, and for stages or outcomes that come at different times",
        _is_weighted_in_time,
        explains=(REFUSAL, *_FIGURES, "currency", "guidance/next_look", "guidance/final_look"),
        moves=_ESTIMATORS,
    ),
    "smart-risks": Erratum(
        "the test of a SMART's risks against a fixed value",
        lambda outcome: outcome.details.get("score_tests"),
        explains=(*fits(_ESTIMATORS, ("interval", "score")), "subgroups", *TEST),
    ),
    "smart-allocation": Erratum(
        "a SMART's allocation that differs between strata",
        lambda outcome: outcome.details.get("shares_by_stratum"),
        explains=_FIGURES,
        moves=_ESTIMATORS,
    ),
}
