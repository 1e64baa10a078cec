"""Which corrections of earlier releases bear on a look."""

from collections.abc import Mapping
from typing import Any

from interlook.methods.analysis import Analysis
from interlook.schemas.stored.errata import METHODS_VERSION, Erratum, errata_since
from interlook.trial.analysis import OutcomeData
from interlook.trial.pending import PendingLook


def details_of(data: OutcomeData, analysis: Analysis) -> dict[str, Any]:
    """The method's details, with what the errata ask about the data."""
    details = dict(analysis.description.details)
    if data.corrected:
        details["reading"] = sorted(data.corrected)
    if data.periods:
        details["periods"] = list(data.periods)
    return details


def errata_after(version: int, look: PendingLook, details: Mapping[str, Any]) -> dict[str, Erratum]:
    """The corrections that set this look apart from one of that methods version."""
    return errata_since(version, look.protocol.plan, details, amended=bool(look.amendments))


def oldest_version(look: PendingLook) -> int:
    return min((test.methods_version for test in look.earlier.tests), default=METHODS_VERSION)


def estimator_version(look: PendingLook, estimator: str, details: Mapping[str, Any]) -> int:
    """The methods version since which the estimator has given today's estimates."""
    errata = errata_after(oldest_version(look), look, details).values()
    return max((e.corrected_in for e in errata if estimator in e.moves), default=0)
