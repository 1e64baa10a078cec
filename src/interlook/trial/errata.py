"""Which corrections of earlier releases bear on a look."""

from collections.abc import Callable, Mapping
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
) -> dict[str, list[str]]:
    """The tested secondary outcomes on which each erratum bears, by their names in the plan.

    The `hypotheses` are those that the look analysed: none, at a review without an estimate.
    """
    _, *names = look.protocol.hypotheses
    if not (primary := hypotheses.get(look.protocol.primary.name)):
        return {}
    analysed = {name: hypotheses[name] for name in names if name in hypotheses}
    crossed = {
        arm for arm, state in primary.result.comparisons.items() if state.decision == "reject"
    }
    dropped_a_winner = bool(crossed & look.state.dropped.keys())

    def those(is_affected: Callable[[MonitoredHypothesis], bool]) -> list[str]:
        return [name for name, monitored in analysed.items() if is_affected(monitored)]

    found = {
        "amended_outcomes": list(analysed) if look.amendments else [],
        "outcomes_with_closed_arms": those(_has_a_simulated_boundary_past_a_decision),
        "outcomes_with_more_imputations": those(_has_more_imputations),
        "outcomes_with_untested_arms": names if dropped_a_winner else those(_awaits_an_arm),
        "outcomes_left_out": [n for n in names if n not in analysed and look.state.analyses(n)],
        "outcomes_after_the_end": names if look.review and look.state.has_ended else [],
    }
    titles = {name: look.protocol.analyses[name].title for name in names}
    return {detail: [titles[name] for name in affected] for detail, affected in found.items()}


def _awaits_an_arm(other: MonitoredHypothesis) -> bool:
    return bool(other.result.comparisons.keys() - other.analysis.statistic.each.keys())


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
