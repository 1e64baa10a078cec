"""Which corrections of earlier releases bear on a look."""

from collections.abc import Mapping
from typing import Any

from interlook.methods.analysis import Analysis
from interlook.methods.imputation.draws import FIRST_COUNT
from interlook.schemas.stored.errata import METHODS_VERSION, Erratum, errata_since
from interlook.trial.analysis import OutcomeData
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.pending import PendingLook


def details_of(data: OutcomeData, analysis: Analysis) -> dict[str, Any]:
    """The method's details, with what the errata ask about the data."""
    details = dict(analysis.description.details)
    if data.corrected:
        details["reading"] = sorted(data.corrected)
    if data.periods:
        details["periods"] = list(data.periods)
    return details


def details_of_secondary(
    look: PendingLook, hypotheses: Mapping[str, MonitoredHypothesis]
) -> dict[str, bool]:
    """What the errata ask about the tested secondary outcomes, of which these were analysed."""
    _, *names = look.protocol.hypotheses
    others = [hypotheses[name] for name in names if name in hypotheses]
    has_untested_arm = bool(look.state.drops) or any(
        other.result.comparisons.keys() - other.analysis.statistic.each.keys() for other in others
    )
    return {
        "secondary_simulated_boundary": any(map(_has_a_simulated_boundary_past_a_decision, others)),
        "secondary_more_imputations": any(map(_has_more_imputations, others)),
        "secondary_untested_arm": bool(names) and has_untested_arm,
        "secondary_left_out": bool(hypotheses)
        and any(look.state.analyses(name) for name in names if name not in hypotheses),
        "secondary_after_the_end": bool(names) and look.review and look.state.has_ended,
    }


def _has_a_simulated_boundary_past_a_decision(other: MonitoredHypothesis) -> bool:
    if not other.look or other.look.overrun or other.test.is_exact:
        return False
    is_decided = any(arm.decided_at for arm in other.look.primary.comparisons.values())
    return is_decided or bool(other.result.analysis and other.result.analysis.closed_arms)


def _has_more_imputations(other: MonitoredHypothesis) -> bool:
    settings, drawn = other.data.spec.imputation, other.data.imputations
    return bool(settings and drawn and len(drawn.fillings) > (settings.count or FIRST_COUNT))


def errata_after(version: int, look: PendingLook, details: Mapping[str, Any]) -> dict[str, Erratum]:
    """The corrections that set this look apart from one of that methods version."""
    return errata_since(version, look.protocol.plan, details, amended=bool(look.amendments))


def oldest_version(look: PendingLook) -> int:
    return min((test.methods_version for test in look.earlier.tests), default=METHODS_VERSION)


def estimator_version(look: PendingLook, estimator: str, details: Mapping[str, Any]) -> int:
    """The methods version since which the estimator has given today's estimates."""
    errata = errata_after(oldest_version(look), look, details).values()
    return max((e.corrected_in for e in errata if estimator in e.moves), default=0)
