"""Gather a trial's story from its history, and render its closed overview."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from urllib.parse import quote

from interlook.archive import layout
from interlook.report.overview import Meeting, Story, overview
from interlook.report.render.html import to_html
from interlook.schemas.stored.meetings import Recommendation
from interlook.schemas.stored.record import LookRecord
from interlook.schemas.stored.validation import Changes
from interlook.trial.history import History
from interlook.trial.protocol import Protocol


def overview_page(history: History, time: datetime, new: Sequence[Meeting] = ()) -> bytes:
    """`new` is a look that is being filed, and so is not in the history yet."""
    evidence, registrations = history.evidence, [plan.registration for plan in history.registered]
    meetings = [
        meeting_of(
            filed, evidence.protocol(filed), evidence.changes(filed), history.answers_to(filed)
        )
        for filed in history.filings
    ]
    files = [
        _link(f"The plan registered on {one.time:%Y-%m-%d}", folder, layout.PLAN)
        for one in registrations
        for folder in [layout.closed_filing("registered", one.sequence)]
    ]
    files.append(_link("The audit trail, with refusals and countersignatures", layout.INDEX))
    return to_html(overview(Story(registrations, [*meetings, *new], files, time)))


def meeting_of(
    record: LookRecord,
    protocol: Protocol,
    changes: Changes | None,
    answers: Sequence[Recommendation] = (),
) -> Meeting:
    folder = layout.look_folder(record.look, record.revision)
    files = [
        _link("Closed report", folder, f"{layout.CLOSED}report.pdf"),
        _link("Open report", folder, f"{layout.OPEN}report.pdf"),
        _link("Plan", folder, layout.PLAN),
        *(link for answer in answers for link in _files_of(answer)),
    ]
    return Meeting(record, protocol, changes, answers, files)


def _files_of(answer: Recommendation) -> Iterator[tuple[str, str]]:
    folder = layout.closed_filing("recommendation", answer.sequence)
    yield _link(f"Letter to the sponsor ({answer.recommendation})", folder, f"{layout.LETTER}.pdf")
    for name in answer.attachments:
        yield _link(f"Attached: {name}", folder, layout.ATTACHMENTS + name)


def _link(words: str, *path: str) -> tuple[str, str]:
    """Every overview lies two folders below the trial's."""
    return words, quote("/".join(["..", "..", *path]))
