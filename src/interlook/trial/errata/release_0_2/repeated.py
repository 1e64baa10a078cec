"""The faults of release 0.2.0 in repeated measures and clusters."""

from interlook.methods.repeated.data import WITHIN_STRATA
from interlook.schemas.stored.dependence import BOUNDARIES, DECISIONS
from interlook.trial.errata.erratum import REFUSAL, Circumstances, Erratum
from interlook.trial.overcount import why_put_off

_OF_THE_FIT = ("estimates", "details", "effective_size", "subgroups", "tipping_point/statistics")


def _has_too_large_a_covariance(outcome: Circumstances) -> bool:
    return "are too many for a covariance" in outcome.refusal or bool(
        outcome.details.get("too_large")
    )


ERRATA = {
    "clusters-still-growing": Erratum(
        "an interim look that counted clusters or participants in full before their data were in",
        lambda outcome: "this look would spend alpha on" in outcome.refusal,
        explains=(REFUSAL,),
    ),
    "secondary-still-growing": Erratum(
        "an interim test of a secondary outcome whose clusters were counted in full too soon",
        lambda outcome: outcome.monitored and why_put_off(outcome.monitored),
        explains=(*DECISIONS, *BOUNDARIES, "alpha_spent", "information_fraction", "guidance"),
    ),
    "repeated-allocation": Erratum(
        "a model of repeated measures where the allocation differs between the strata",
        lambda outcome: outcome.details.get(WITHIN_STRATA),
        explains=(*_OF_THE_FIT, "memory"),
        moves=("gee", "mmrm"),
    ),
    "risk-at-its-limit": Erratum(
        "a GEE that held a fitted risk or rate at the limit of its range",
        lambda outcome: outcome.details.get("variance_replaced"),
        explains=_OF_THE_FIT,
    ),
    "covariance-too-large": Erratum(
        "a covariance of the visits that is too large to fit",
        _has_too_large_a_covariance,
        explains=(REFUSAL, *_OF_THE_FIT),
        moves=("mmrm",),
    ),
}
