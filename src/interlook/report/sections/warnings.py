"""The warnings of a closed report: their rank, and those few that page one has room for."""

import re
from dataclasses import dataclass

from interlook.errors import in_a_list
from interlook.findings import Finding
from interlook.methods.common.checks import UNMATCHED_DROPOUTS
from interlook.report.context import ClosedContext, OutcomeAtLook
from interlook.report.model import Bullets, Section
from interlook.schemas.stored.record import LookRecord
from interlook.trial.doubts import GRAVE_DOUBTS
from interlook.trial.own_table import NO_FILE_SUFFIX

TITLE = "All warnings"
# These come first, as the warnings about the fit may merely follow from them.
_CAUSES = ("derived-values-lost", "keep-leaves-no-rows")
# Rows or values may be missing from a table, so that a count of 0 looks like good news.
_ON_LOST_ROWS = ("file-may-be-truncated", "spreadsheet-error", "recoded-value-absent")
_ON_LOSS = ("unequal-loss", "heavy-loss")
# These put the advice itself in doubt.
_ON_THE_ADVICE = (
    "crossing-",
    "futile-through-dropout",
    "interim-at-the-planned-end",
    "final-before-its-milestone",
    "randomised-left-out",
    "population-unequal",
    UNMATCHED_DROPOUTS,
    *GRAVE_DOUBTS,
)
# These matter even of one participant: they were removed, changed arms, or their harm has gone.
_OF_THE_TRIALS_INTEGRITY = ("participants-", "allocation-overridden", "deaths-gone", "saes-gone")
_ON_PAGE_ONE = 4
_TABLES = (
    "analysis|subjects|visits|conduct|monitoring|trial|report|design|imputation|adverse_events"
)
# A key with its value or its table, a table's heading, or an option of a command.
_FOR_THE_STATISTICIAN = re.compile(
    rf'\b\w+ = ("|true\b|false\b)|\b({_TABLES})\.{NO_FILE_SUFFIX}[a-z]'
    rf"|\[({_TABLES}|override|secondary)\]|(?<!\S)--[a-z]"
)
_IDS = r"the ids? '[^']*'(, '[^']*')*( and \d+ more)?"
_ROWS = re.compile(rf", for {_IDS}|, rows? \d+(, \d+)*( and \d+ more)?(?=:)")
# Without this key a whole outcome is biased, so the committee should know what to ask for.
_WORTH_NAMING = "subjects.last_contact"


@dataclass(frozen=True)
class Warnings:
    """The findings that bear on a decision, in words and the weightiest first.

    One that is said of several outcomes is given once. Page one has the `brief` ones, which leave
    out lists of rows and advice on the plan's keys.
    """

    whole: list[str]
    brief: list[str]

    @classmethod
    def of(cls, context: ClosedContext) -> "Warnings":
        record = context.record
        of_the_trial = {finding.text for finding in record.warnings if finding.outcome is None}
        findings = [
            finding
            for finding in sorted(record.warnings, key=_rank)
            if finding.severity == "warning"
            and not (finding.outcome and finding.text in of_the_trial)
        ]
        alike: dict[tuple[str, bool], list[Finding]] = {}
        for finding in findings:
            alike.setdefault((_worded(finding, context), _is_of_one(finding)), []).append(finding)
        texts = [(_named(text, same, record), of_one) for (text, of_one), same in alike.items()]
        brief = [_for_the_committee(text) for text, of_one in texts if not of_one]
        return cls([text for text, _ in texts], brief[:_ON_PAGE_ONE])

    @property
    def for_page_one(self) -> list[str]:
        if others := len(self.whole) - len(self.brief):
            count = f"{others} more" if self.brief else f"{others} on single participants"
            return [*self.brief, f"See “{TITLE}” for {count}."]
        return self.brief

    @property
    def sections(self) -> list[Section]:
        return [] if self.whole == self.brief else [Section(TITLE, [Bullets(self.whole)])]


def _worded(finding: Finding, context: ClosedContext) -> str:
    text, spec = (
        context.words.finding(finding),
        context.protocol.analyses.get(finding.outcome or ""),
    )
    if finding.code == "population-unknown" and spec and (population := spec.settings.population):
        return text.replace(
            f"whether {population}", f"whether {context.words.condition(population)}"
        )
    conduct = context.plan.conduct
    if finding.code in _ON_LOSS and spec and conduct and conduct.left_reason:
        is_timed = spec.settings.method in ("survival", "recurrent")
        what = "follow-up that was cut well short" if is_timed else "missing outcomes"
        return (
            f"{text} These counts are of {what}, and so can differ from those of discontinuation."
        )
    return text


def _named(text: str, findings: list[Finding], record: LookRecord) -> str:
    """One text, after the names of all the outcomes of which it is said."""
    names = [name for name in record.outcomes if any(found.outcome == name for found in findings)]
    if len(names) < 2:
        return record.named(findings[0], text)
    return f"{in_a_list([OutcomeAtLook(record, name).mention for name in names])}: {text}"


def _rank(finding: Finding) -> tuple[bool, ...]:
    code = finding.code
    return (
        _is_of_one(finding),
        code not in _CAUSES,
        not code.startswith(_ON_THE_ADVICE),
        code not in _ON_LOST_ROWS,
    )


def _is_of_one(finding: Finding) -> bool:
    return len(finding.participants) == 1 and not finding.code.startswith(_OF_THE_TRIALS_INTEGRITY)


def _for_the_committee(text: str) -> str:
    """Without the closing sentences that tell the statistician what to write in the plan.

    The lists of rows go too.
    """
    sentences = re.split(r"(?<=[.”]\s)(?=[A-Z])", _ROWS.sub("", text))
    while len(sentences) > 1 and _FOR_THE_STATISTICIAN.search(
        sentences[-1].replace(_WORTH_NAMING, "")
    ):
        sentences.pop()
    return "".join(sentences).strip()
