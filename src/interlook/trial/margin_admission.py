"""An impossible margin is refused, unless the trial has already been filed under it."""

from interlook.schemas.plan.margin import require_a_possible_margin, why_impossible
from interlook.trial.pending import PendingLook


def require_possible_new_margins(look: PendingLook) -> None:
    """Raises PlanError. A margin that the latest filing had gets a warning instead."""
    last = look.inherits or next(reversed(look.history.filings), None)
    for name, spec in look.protocol.analyses.items():
        if not why_impossible(spec.outcome):
            continue
        filed = look.history.evidence.protocol(last).analyses.get(name) if last else None
        if not (filed and filed.settings.margin == spec.settings.margin):
            place = (
                None if look.protocol.is_primary(spec) else look.protocol.plan.place_of(spec.title)
            )
            require_a_possible_margin(spec.outcome, place)
