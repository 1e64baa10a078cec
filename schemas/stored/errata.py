"""Faults of earlier releases that change a look's figures. CHANGELOG.md describes each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from interlook.schemas.plan.whole import Plan

# Rises with each release that corrects figures. results.json records it.
METHODS_VERSION = 2
# The last release of each earlier version.
RELEASES = {1: "0.1.0"}

Details = Mapping[str, Any]


@dataclass(frozen=True)
class Erratum:
    """`affects` is asked of a plan and of its look's details, as computed now.

    It `explains` differences in results.json whose paths start so. `moves` names the estimators
    whose estimates change, and not merely their standard errors.
    """

    title: str
    affects: Callable[[Plan, Details], bool]
    explains: str = ""
    moves: tuple[str, ...] = ()
    corrected_in: int = 2


def _any_arm(details: Details, test: Callable[[Details], Any]) -> bool:
    return any(map(test, details.get("arms", ())))


def _has_few_events(plan: Plan, details: Details) -> bool:
    is_scored = plan.analysis.method == "lagged" and plan.analysis.is_binary
    return (is_scored and plan.analysis.small_sample) or bool(details.get("unvarying"))


_WEIGHTED = ("ipw", "aipw1", "aipw2")
ERRATA = {
    "imputation": Erratum(
        "imputation where the arms lose different people",
        lambda plan, details: plan.imputing is not None,
        moves=("gee", *_WEIGHTED),
    ),
    "visit-window": Erratum(
        "the weights of outcomes assessed in a visit window",
        lambda plan, details: "window_start" in details,
        moves=("complete", *_WEIGHTED),
    ),
    "few-events": Erratum("the test with few events", _has_few_events),
    "few-clusters": Erratum(
        "standard errors and degrees of freedom with few participants or clusters",
        lambda plan, details: (
            plan.analysis.method == "gee" and (plan.analysis.small_sample or "refused" in details)
        ),
    ),
    "rounding-noise": Erratum(
        "the test of a quantity that does not vary",
        lambda plan, details: bool(details.get("left_out")),
        moves=("gee",),
    ),
    "completers": Erratum(
        "the completers' analysis where some were lost",
        lambda plan, details: _any_arm(details, lambda arm: arm["missing"]),
        explains="estimates/complete",
        moves=("complete",),
    ),
    "amendments": Erratum(
        "boundaries, fractions and repeated p-values after an amendment",
        lambda plan, details: details["amended"],
    ),
    "stale-visits": Erratum(
        "the information fraction where visits are not yet entered",
        lambda plan, details: bool(details.get("not_entered")),
    ),
    "typed-na": Erratum(
        "the text NA in a file that has its own mark for missing",
        lambda plan, details: "typed-na" in details.get("reading", ()),
        moves=("gee", "aipw", "iaipw", *_WEIGHTED),
    ),
    "first-row-covariates": Erratum(
        "covariates that both tables have, and the visits lack for some",
        lambda plan, details: "first-row-covariates" in details.get("reading", ()),
        moves=("gee", "aipw2"),
    ),
    "impossible-data": Erratum(
        "the refusal of data that cannot be meant", lambda plan, details: "refused" in details
    ),
    "arms-periods": Erratum(
        "arms that opened late or closed early", lambda plan, details: "periods" in details
    ),
    "conditional-power": Erratum(
        "conditional power",
        lambda plan, details: (
            plan.monitoring.alternative == "two-sided" or plan.analysis.method == "smart"
        ),
        explains="guidance/power",
    ),
}


def errata_since(
    version: int, plan: Plan, details: Details, *, amended: bool
) -> dict[str, Erratum]:
    """Those that bear on this plan's looks of that methods version."""
    later = ((name, each) for name, each in ERRATA.items() if each.corrected_in > version)
    return {
        name: each for name, each in later if each.affects(plan, {**details, "amended": amended})
    }
