"""Tell a webhook that a look was filed or refused: no result, and no decision."""

import json
from enum import Enum, auto

from interlook import web
from interlook.archive.ledger import Line
from interlook.progress import warn_once
from interlook.schemas.cutoff import Cutoff

_OPTION = "--webhook"
_SECONDS = 10
# These statuses reject the message itself. Others, such as 401 and 404, are about the address.
_REJECTIONS = (400, 406, 409, 412, 413, 415, 422, 451)
EVENTS = {"look": "filed", "refused": "refused"}


class Outcome(Enum):
    """What became of a message."""

    DELIVERED = auto()
    REJECTED = auto()  # For good: sending it again would change nothing.
    FAILED = auto()  # It may pass another time, and a later message may pass now.
    UNREACHABLE = auto()  # No message would pass now.


def notify(url: str, line: Line) -> Outcome:
    """Post this ledger line's news, and log any failure, but not the address: it may be secret."""
    entry, event = line.entry, EVENTS[line.entry.event]
    cutoff = Cutoff.parse(entry.cutoff)
    news = f"the look at the cutoff {cutoff} was {event}"
    message = {"format": 1, "trial": entry.trial, "cutoff": cutoff.json, "event": event}
    message |= {"look": entry.look, "text": f"{entry.trial}: {news}."}
    headers = {"Content-Type": "application/json", "Idempotency-Key": line.sha256}
    try:
        content = json.dumps(message).encode()
        answer = web.post(url, content, headers, option=_OPTION, seconds=_SECONDS)
    except web.WebError as error:
        outcome, fault = Outcome.UNREACHABLE, error
    else:
        outcome, fault = _outcome(answer), answer.fault(_OPTION)
    if outcome is not Outcome.DELIVERED:
        sequel = f"{fault.fix} Each pass tries again."
        if outcome is Outcome.REJECTED:
            sequel = (
                "It rejects this message, which is not sent again. Pass the news on yourself, and "
                f"check that the receiver at {_OPTION} takes Interlook's JSON."
            )
        warn_once(
            f"The webhook was not told ({fault.cause}) that {news}, which is entry "
            f"{entry.sequence} of the ledger. {sequel}"
        )
    return outcome


def _outcome(answer: web.Answer) -> Outcome:
    if answer.is_success:
        return Outcome.DELIVERED
    if answer.status in _REJECTIONS:
        return Outcome.REJECTED
    return Outcome.UNREACHABLE if answer.status in web.BUSY else Outcome.FAILED
