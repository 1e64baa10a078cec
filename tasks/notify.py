"""Tell a webhook that a look was filed or refused: no result, and no decision."""

import httpx

from interlook.progress import progress
from interlook.schemas.cutoff import Cutoff

_SECONDS = 10


def notify(url: str, trial: str, cutoff: Cutoff, look: int | None) -> None:
    """`look` is None for a refusal. The address may be secret, so it is never logged."""
    event = "refused" if look is None else "filed"
    message = {"format": 1, "trial": trial, "cutoff": cutoff.json, "event": event, "look": look}
    message["text"] = f"{trial}: the look at the cutoff {cutoff} was {event}."
    try:
        with httpx.stream("POST", url, json=message, timeout=_SECONDS) as answer:
            fault = None if answer.is_success else f"status {answer.status_code}"
    except Exception as error:  # Nothing that goes wrong here may fail a look.
        fault = type(error).__name__
    if fault:
        progress.warning("The webhook was not told (%s). Check --webhook.", fault)
