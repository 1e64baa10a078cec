"""For page one: how current the data are, and what a correction changed."""

from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.record import LookRecord

_DECISIONS = {
    "continue": "advised continuing",
    "reject": "found the boundary crossed",
    "futility": "found the futility boundary crossed",
    "harm": "found the harm boundary crossed",
    "not-rejected": "found the boundary not crossed at the final look",
}


def currency_text(record: LookRecord, unit: str) -> str:
    assert record.currency
    data, cutoff = record.currency, Cutoff.parse(record.cutoff)
    latest = "No outcome on file has a date"
    if data.last_outcome is not None:
        last = Cutoff.parse(data.last_outcome)
        gap = round(cutoff.time - last.time, 6)
        days = (" day" if gap == 1 else " days") * cutoff.is_date
        when = f"{gap:,g}{days} before the cutoff" if gap else "the cutoff itself"
        latest = f"The latest outcome on file is from {'time ' * (not last.is_date)}{last}, {when}"
    counts = {
        "still in follow-up": data.awaited,
        "with an outcome overdue": data.overdue,
        "lost to follow-up": data.lost,
    }
    said = [f"{count:,} {what}" for what, count in counts.items() if count]
    if not said:
        return f"{latest}." + " No outcome is awaited or overdue." * (data.awaited == 0)
    return f"{latest}. Of {record.enrolled:,} {unit}s: {', '.join(said)}."


def changed_decision(record: LookRecord) -> str:
    """Empty unless this version decides otherwise than the one it replaces."""
    if record.revision > 1 and record.corrections[-1].review_was and not record.review:
        return (
            "This test replaces a review, whose estimate had been seen. The level holds only if a "
            "test was meant all along."
        )
    was = record.corrections[-1].decision_was if record.revision > 1 else None
    if was is None or was == record.decision:
        return ""
    return f"This correction changes the decision: the report that it replaces {_DECISIONS[was]}."


def replacement_text(record: LookRecord) -> str:
    old, changes = record.corrections[-1], []
    if old.cutoff_was not in (None, record.cutoff):
        changes.append(f"had the cutoff {old.cutoff_was}")
    if old.final_was not in (None, record.final):
        changes.append(f"was {'the final' if old.final_was else 'an interim'} look")
    if old.dropped_was not in (None, record.dropped):
        changes.append(f"dropped {', '.join(old.dropped_was or ['no arm'])} from the test")
    which = f", which {' and '.join(changes)}" * bool(changes)
    return f"This report replaces an earlier one{which}: {old.reason}"
