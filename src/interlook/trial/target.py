"""The size that is in force after a trial's history, and how much of that the sponsor knows."""

from typing import NamedTuple

from interlook.trial.history import History
from interlook.trial.protocol import Protocol


class Target(NamedTuple):
    """A `size` in place of the plan's, with the committee's `reason` if it chose that.

    The sponsor has been told of the size that is `released`.
    """

    size: int | None = None
    reason: str | None = None
    released: int | None = None


def target_after(history: History, protocol: Protocol) -> Target:
    """The last word counts: the rule's, the committee's, or an amendment of the plan's size."""
    if not protocol.primary.monitoring.combination:
        return Target()
    target, planned = Target(), protocol.information.size
    standing = {answer.look: answer for answer in history.recommendations}
    for record in history.looks:
        if record.planned_size != planned:
            target = Target()
            continue
        if record.reestimation:
            target = Target(record.reestimation.size)
        if (answer := standing.get(record.look)) and answer.size:
            target = target._replace(size=answer.size, reason=answer.reason)
        if answer and answer.released_size:
            target = target._replace(released=answer.released_size)
    return target
