"""Tell a webhook that a look was filed or refused: no result, and no decision."""

import httpx

from interlook.archive.ledger import Line
from interlook.progress import warn_once
from interlook.schemas.cutoff import Cutoff

_SECONDS = 10
EVENTS = {"look": "filed", "refused": "refused"}


def notify(url: str, line: Line) -> bool:
    """Whether it was told of this ledger line. The address may be secret, so it is never logged."""
    entry, event = line.entry, EVENTS[line.entry.event]
    cutoff = Cutoff.parse(entry.cutoff)
    message = {"format": 1, "trial": entry.trial, "cutoff": cutoff.json, "event": event}
    message |= {
        "look": entry.look,
        "text": f"{entry.trial}: the look at the cutoff {cutoff} was {event}.",
    }
    headers = {"Idempotency-Key": line.sha256}
    try:
        with httpx.stream("POST", url, json=message, headers=headers, timeout=_SECONDS) as answer:
            fault = None if answer.is_success else f"status {answer.status_code}"
    except Exception as error:  # Nothing that goes wrong here may fail a look.
        fault = type(error).__name__
    if fault:
        warn_once(
            f"The webhook was not told ({fault}) of the cutoff {cutoff}. Check --webhook; each "
            "pass tries again."
        )
    return not fault
