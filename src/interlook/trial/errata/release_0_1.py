"""The faults of release 0.1.0 that change a look's figures."""

from interlook.schemas.stored.dependence import BOUNDARIES, TEST
from interlook.trial.errata.erratum import IMPUTED, REFUSAL, Circumstances, Erratum, fits

_WEIGHTED = ("ipw", "aipw1", "aipw2")
_PRECISION = ("se", "df", "interval", "score")
_GEE_STATISTICS = "details/tests/*/statistic"
# Other values of a covariate change every fit, the rows that are usable, and the frozen encodings.
_OF_COVARIATES = (
    "estimates",
    "details/tests",
    "details/profiles",
    "details/cutpoints",
    "memory",
    *IMPUTED,
)


def _has_few_events(outcome: Circumstances) -> bool:
    settings = outcome.spec.settings
    is_scored = settings.method == "lagged" and settings.is_binary and settings.small_sample
    return is_scored or bool(outcome.details.get("unvarying"))


def _has_a_small_sample_rule(outcome: Circumstances) -> bool:
    settings = outcome.spec.settings
    return settings.method == "gee" and (settings.small_sample or outcome.is_refused)


ERRATA = {
    "imputation": Erratum(
        "imputation where the arms lose different people",
        lambda outcome: outcome.spec.imputation,
        explains=(
            *fits(["gee"], ["estimate", *_PRECISION]),
            *fits(_WEIGHTED),
            "details/tests/gee/statistic",
            *IMPUTED,
        ),
        moves=("gee", *_WEIGHTED),
    ),
    "visit-window": Erratum(
        "the weights of outcomes assessed in a visit window",
        lambda outcome: "window_start" in outcome.details,
        explains=(
            *fits(["complete", *_WEIGHTED]),
            *(f"details/arms/*/{key}" for key in ("mean", "shares", "cumulative")),
            "details/cutpoints",
        ),
        moves=("complete", *_WEIGHTED),
    ),
    "few-events": Erratum(
        "the test with few events",
        _has_few_events,
        explains=(*fits(["*"], ["effective_n", *_PRECISION]), "test/statistic", _GEE_STATISTICS),
        # Where an arm has no events, the estimators are no longer augmented.
        explains_if={"unvarying": fits(_WEIGHTED, ["estimate"])},
    ),
    "few-clusters": Erratum(
        "standard errors and degrees of freedom with few participants or clusters",
        _has_a_small_sample_rule,
        explains=(
            *fits(["gee", "gee-available"], _PRECISION),
            _GEE_STATISTICS,
            "details/imputation/missing_information",
            "tipping_point/statistics",
            REFUSAL,
        ),
    ),
    "rounding-noise": Erratum(
        "the test of a quantity that does not vary",
        lambda outcome: outcome.details.get("left_out"),
        explains=(*TEST, "test/df", "details/tests", "tipping_point/statistics"),
        moves=("gee",),
    ),
    "completers": Erratum(
        "the completers' analysis where some were lost",
        lambda outcome: any(arm["missing"] for arm in outcome.details.get("arms", ())),
        explains=("estimates/complete",),
        moves=("complete",),
    ),
    "amendments": Erratum(
        "boundaries, fractions and repeated p-values after an amendment",
        lambda outcome: outcome.look.amendments,
        explains=(
            *BOUNDARIES,
            "information_fraction",
            "fraction_reached",
            "guidance/repeated_p_value",
        ),
    ),
    "stale-visits": Erratum(
        "the information fraction where visits are not yet entered",
        lambda outcome: outcome.details.get("not_entered"),
        explains=fits(["gee", "gee-available"], ["effective_n"]),
    ),
    "typed-na": Erratum(
        "the text NA in a file that has its own mark for missing",
        lambda outcome: outcome.was_misread("typed-na"),
        explains=_OF_COVARIATES,
        moves=("gee", "aipw", "iaipw", *_WEIGHTED),
    ),
    "first-row-covariates": Erratum(
        "covariates that both tables have, and the visits lack for some",
        lambda outcome: outcome.was_misread("first-row-covariates"),
        explains=_OF_COVARIATES,
        moves=("gee", "aipw2"),
    ),
    "impossible-data": Erratum(
        "the refusal of data that cannot be meant",
        lambda outcome: outcome.is_refused,
        explains=(REFUSAL,),
    ),
    "arms-periods": Erratum(
        "arms that opened late or closed early",
        lambda outcome: "periods" in outcome.details,
        explains=(REFUSAL, *BOUNDARIES),
    ),
    "conditional-power": Erratum(
        "conditional power",
        lambda outcome: (
            outcome.look.protocol.plan.monitoring.sides == 2
            or outcome.spec.settings.method == "smart"
        ),
        explains=("guidance/power",),
    ),
}
