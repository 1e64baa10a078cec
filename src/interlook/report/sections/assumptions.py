"""The table of what an analysis assumes, and of what the data say about each assumption."""

from interlook.findings import Finding, Verdict
from interlook.report.context import OutcomeContext
from interlook.report.model import Section, Table

_VERDICTS: dict[Verdict, str] = {
    "consistent": "No sign against it",
    "doubtful": "In doubt",
    "allowed-for": "Allowed for",
    "unknown": "Cannot tell",
}
_NOTE = (
    "These are the assumptions that the data can speak to. A check can miss a departure, above "
    "all at an early look. One that could change the advice is also among the warnings. "
    "The analysis also takes those who were randomised to be independent of each other, any "
    "baseline terms to have been measured before randomisation, the outcomes to be as measured "
    "and not carried forward, and the looks not to have been timed by the results."
)


def assumption_sections(outcome: OutcomeContext) -> list[Section]:
    checks = outcome.latest.analysis.assumptions
    rows = [
        [
            check.assumption,
            _VERDICTS[check.verdict],
            outcome.words.finding(Finding(check.code, check.found, columns=check.columns)),
        ]
        for check in checks
    ]
    table = Table(
        outcome.captioned("Assumptions of the analysis"),
        ["Assumption", "Verdict", "What the data show"],
        rows,
        _NOTE,
        text_columns=3,
        marked=[row for row, check in enumerate(checks) if check.verdict == "doubtful"],
    )
    return [Section("Assumptions", [table])] if checks else []
