"""Faults of earlier releases that change a look's figures. CHANGELOG.md describes each."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.stored.dependence import BOUNDARIES, TEST, KeyPath, patterns

# Rises with each release that corrects figures. results.json records it.
METHODS_VERSION = 3
# The last release of each earlier version.
RELEASES = {1: "0.1.0", 2: "0.2.0"}
# In `explains`, this stands for a look that was filed then and is refused now.
REFUSAL = "refusal"

Details = Mapping[str, Any]


@dataclass(frozen=True)
class Erratum:
    """An erratum is a fault of an earlier release, with the figures that its correction changes.

    `affects` is asked of a plan and of its look's details, as computed now. `explains` has the keys
    of results.json that the correction changes directly, with "*" for any one key; `dependence`
    adds what follows from them. `explains_if` has further keys, by the detail that must be true of
    the look. If a detail lists the `outcomes` that are affected, "{}" stands for each of their
    names. `moves` names the estimators whose estimates change, not merely their standard errors.
    """

    title: str
    affects: Callable[[Plan, Details], bool]
    explains: tuple[str, ...]
    moves: tuple[str, ...] = ()
    corrected_in: int = 2
    explains_if: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    outcomes: str | None = None

    def __post_init__(self) -> None:
        if not self.explains or any(key.split("/")[0] in ("", "*") for key in self.explains):
            raise ValueError(f"The erratum of {self.title} must name the keys that it explains.")

    def keys_explained(self, details: Details) -> list[str]:
        """Return the keys that the correction changes directly in a look with these details."""
        further = (keys for detail, keys in self.explains_if.items() if details.get(detail))
        return [key for keys in (self.explains, *further) for key in keys]

    def paths_explained(self, details: Details) -> tuple[KeyPath, ...]:
        """Return those keys as paths, with the outcomes' names, which may hold a slash, put in."""
        names = details.get(self.outcomes, ()) if self.outcomes else [""]
        return tuple(
            tuple(name if key == "{}" else key for key in path)
            for name in names
            for path in patterns(self.keys_explained(details))
        )


def _any_arm(details: Details, test: Callable[[Details], Any]) -> bool:
    return any(map(test, details.get("arms", ())))


def _has_few_events(plan: Plan, details: Details) -> bool:
    is_scored = plan.analysis.method == "lagged" and plan.analysis.is_binary
    return (is_scored and plan.analysis.small_sample) or bool(details.get("unvarying"))


def _fits(estimators: Iterable[str], figures: Iterable[str] = ()) -> tuple[str, ...]:
    """Return the keys of these figures of the estimators' fits; by default of all figures."""
    fits = ("estimates/{}", "details/tests/{}/quantities")
    ends = [f"/*/{figure}" for figure in figures] or [""]
    return tuple(fit.format(name) + end for name in estimators for fit in fits for end in ends)


def _of_secondary(title: str, outcomes: str, explains: tuple[str, ...]) -> Erratum:
    """Return a fault of release 0.2.0 in the secondary outcomes that this detail lists."""
    return Erratum(
        title,
        lambda _, details: bool(details.get(outcomes)),
        explains,
        corrected_in=3,
        outcomes=outcomes,
    )


_WEIGHTED = ("ipw", "aipw1", "aipw2")
_PRECISION = ("se", "df", "interval", "score")
_GEE_STATISTICS = "details/tests/*/statistic"
_IMPUTED = (
    *(f"details/profiles/*/{key}" for key in ("imputed_mean", "imputed_sd", "completed_mean")),
    "details/imputation",
    "details/working_correlation",
    "tipping_point/statistics",
)
# Other values of a covariate change every fit, the rows that are usable, and the frozen encodings.
_OF_COVARIATES = (
    "estimates",
    "details/tests",
    "details/profiles",
    "details/cutpoints",
    "memory",
    *_IMPUTED,
)
_SECONDARY_BOUNDARY = ("secondary/{}/boundary", "secondary/{}/alpha_spent")
_SECONDARY_DECISIONS = tuple(
    f"secondary/*/{key}" for key in ("reached", "decision", "decided_at", "rejected")
)
ERRATA = {
    "imputation": Erratum(
        "imputation where the arms lose different people",
        lambda plan, details: plan.imputing is not None,
        explains=(
            *_fits(["gee"], ["estimate", *_PRECISION]),
            *_fits(_WEIGHTED),
            "details/tests/gee/statistic",
            *_IMPUTED,
        ),
        moves=("gee", *_WEIGHTED),
    ),
    "visit-window": Erratum(
        "the weights of outcomes assessed in a visit window",
        lambda plan, details: "window_start" in details,
        explains=(
            *_fits(["complete", *_WEIGHTED]),
            *(f"details/arms/*/{key}" for key in ("mean", "shares", "cumulative")),
            "details/cutpoints",
        ),
        moves=("complete", *_WEIGHTED),
    ),
    "few-events": Erratum(
        "the test with few events",
        _has_few_events,
        explains=(*_fits(["*"], ["effective_n", *_PRECISION]), "test/statistic", _GEE_STATISTICS),
        # Where an arm has no events, the estimators are no longer augmented.
        explains_if={"unvarying": _fits(_WEIGHTED, ["estimate"])},
    ),
    "few-clusters": Erratum(
        "standard errors and degrees of freedom with few participants or clusters",
        lambda plan, details: (
            plan.analysis.method == "gee" and (plan.analysis.small_sample or "refused" in details)
        ),
        explains=(
            *_fits(["gee", "gee-available"], _PRECISION),
            _GEE_STATISTICS,
            "details/imputation/missing_information",
            "tipping_point/statistics",
            REFUSAL,
        ),
    ),
    "rounding-noise": Erratum(
        "the test of a quantity that does not vary",
        lambda plan, details: bool(details.get("left_out")),
        explains=(*TEST, "test/df", "details/tests", "tipping_point/statistics"),
        moves=("gee",),
    ),
    "completers": Erratum(
        "the completers' analysis where some were lost",
        lambda plan, details: _any_arm(details, lambda arm: arm["missing"]),
        explains=("estimates/complete",),
        moves=("complete",),
    ),
    "amendments": Erratum(
        "boundaries, fractions and repeated p-values after an amendment",
        lambda plan, details: details["amended"],
        explains=(
            *BOUNDARIES,
            "information_fraction",
            "fraction_reached",
            "guidance/repeated_p_value",
        ),
    ),
    "stale-visits": Erratum(
        "the information fraction where visits are not yet entered",
        lambda plan, details: bool(details.get("not_entered")),
        explains=_fits(["gee", "gee-available"], ["effective_n"]),
    ),
    "typed-na": Erratum(
        "the text NA in a file that has its own mark for missing",
        lambda plan, details: "typed-na" in details.get("reading", ()),
        explains=_OF_COVARIATES,
        moves=("gee", "aipw", "iaipw", *_WEIGHTED),
    ),
    "first-row-covariates": Erratum(
        "covariates that both tables have, and the visits lack for some",
        lambda plan, details: "first-row-covariates" in details.get("reading", ()),
        explains=_OF_COVARIATES,
        moves=("gee", "aipw2"),
    ),
    "impossible-data": Erratum(
        "the refusal of data that cannot be meant",
        lambda plan, details: "refused" in details,
        explains=(REFUSAL,),
    ),
    "arms-periods": Erratum(
        "arms that opened late or closed early",
        lambda plan, details: "periods" in details,
        explains=(REFUSAL, *BOUNDARIES),
    ),
    "conditional-power": Erratum(
        "conditional power",
        lambda plan, details: (
            plan.monitoring.alternative == "two-sided" or plan.analysis.method == "smart"
        ),
        explains=("guidance/power",),
    ),
    "secondary-amendments": _of_secondary(
        "a secondary outcome's boundary after an amendment",
        "amended_outcomes",
        (*_SECONDARY_BOUNDARY, "secondary/{}/information_fraction"),
    ),
    "secondary-closed-arms": _of_secondary(
        "a secondary outcome's simulated boundary, once an arm is decided or has closed",
        "outcomes_with_closed_arms",
        _SECONDARY_BOUNDARY,
    ),
    "secondary-imputations": _of_secondary(
        "the number of a secondary outcome's imputations near its boundary",
        "outcomes_with_more_imputations",
        ("secondary/{}/estimates",),
    ),
    "secondary-untested-arms": _of_secondary(
        "a secondary outcome's decisions where an arm is dropped, or has yet to join",
        "outcomes_with_untested_arms",
        _SECONDARY_DECISIONS,
    ),
    "secondary-left-out": _of_secondary(
        "a secondary outcome that was tested before, and now cannot be",
        "outcomes_left_out",
        ("secondary/{}", *_SECONDARY_DECISIONS),
    ),
    "secondary-after-the-end": _of_secondary(
        "a secondary outcome's decision at a review after the trial's end",
        "outcomes_after_the_end",
        ("secondary/{}/decision",),
    ),
}


def errata_since(
    version: int, plan: Plan, details: Details, *, amended: bool
) -> dict[str, Erratum]:
    """Those that bear on this plan's looks of that methods version."""
    return {
        name: erratum
        for name, erratum in ERRATA.items()
        if erratum.corrected_in > version and erratum.affects(plan, {**details, "amended": amended})
    }
