"""Why a value cannot be read, and what settles it."""

from dataclasses import dataclass

from interlook.snapshot.values.parsing import ISO_DATE
from interlook.snapshot.values.spreadsheet_errors import SPREADSHEET_ERROR


@dataclass(frozen=True)
class UnreadableReason:
    """A cause and a fix, for the unreadable values that match `pattern` and no earlier reason's."""

    pattern: str
    cause: str
    fix: str


_ANY = r"(?s:.*)"
_PLAIN_NUMBER = "Write a plain number. If it means missing, blank it or list it in `missing`."
_MARK = UnreadableReason(
    "[-+]?(?:[0-9., '\u00a0\u202f]*[.,][0-9]+|[0-9]{1,3}(?:[ '\u00a0\u202f][0-9]{3})+)",
    "is not a number with the table's decimal mark, or may have a thousands separator",
    "Use one decimal mark and no thousands separator; give the table decimal = ',' or '.'.",
)

_FAILED_FORMULA = UnreadableReason(
    SPREADSHEET_ERROR,
    "is a spreadsheet's mark for a formula that failed",
    "Mend the formula and export again. If it means missing, list it in `missing`.",
)

REASONS = {
    "date": (
        _FAILED_FORMULA,
        UnreadableReason(
            r"(?:0?[1-9]|[12][0-9]|3[01])[-/.](?:0?[1-9]|[12][0-9]|3[01])[-/.][0-9]{4}"
            r"(?:[T :;,].*)?"
            r"|(?:(?:UNK?|UK|XX|\?\?)[-/.][0-9]{1,2}|[0-9]{1,2}[-/.](?:UNK?|UK|XX|\?\?))"
            r"[-/.][0-9]{4}",
            "is not a date whose order of day and month the table settles",
            "Write all dates one way, or give the table date_format = '%d/%m/%Y' or '%m/%d/%Y'.",
        ),
        UnreadableReason(
            r"[-+]?[0-9]+(?:\.[0-9]+)?",
            "is not a date but a number",
            "If all times are numbers, give the cutoff as a number too. For day numbers, give the "
            "table date_origin = 1960-01-01 (SAS) or 1899-12-30 (Excel); for 20260331, date_format "
            "= '%Y%m%d'. A column may not mix dates and numbers.",
        ),
        UnreadableReason(
            r"[0-9]{1,2}(?:[-/.][0-9]{1,2}[-/.]|[-/. ]?[A-Za-z]{3}[-/. ]?)[0-9]{2}",
            "is not a date with a four-digit year",
            "Write the year in full, or give the table a date_format such as '%d/%m/%y'.",
        ),
        UnreadableReason(
            r"[0-9]{4}-[0-9]{2}|(?:[0-9]{1,2}|[A-Za-z]{3,9})[-/. ]?[0-9]{4}"
            r"|.*(?:--|\?|UN|UK|XX|xx|-00).*",
            "is not a date but part of one",
            "Complete it as the trial's analysis plan says; Interlook fills in no dates.",
        ),
        UnreadableReason(
            _ANY,
            "is not a date such as 2026-03-31",
            "Correct it, give the table a date_format, or list it in `missing`.",
        ),
    ),
    "time": (
        _FAILED_FORMULA,
        UnreadableReason(
            ISO_DATE,
            "is a date, but the cutoff is a number",
            "Give the cutoff as a date too, such as 2026-03-31. If the trial's other times are "
            "numbers, write this one as a number.",
        ),
        _MARK,
        UnreadableReason(
            _ANY,
            "is not a number",
            "Times must be numbers when --cutoff is one. For dates, give a date.",
        ),
    ),
    "number": (_FAILED_FORMULA, _MARK, UnreadableReason(_ANY, "is not a number", _PLAIN_NUMBER)),
    "covariate": (
        _FAILED_FORMULA,
        _MARK,
        UnreadableReason(
            _ANY,
            "is not a number",
            f"{_PLAIN_NUMBER} If these are categories, wrap the column in C() in the plan.",
        ),
    ),
    "binary": (
        _FAILED_FORMULA,
        UnreadableReason(
            _ANY,
            "is not 1 or 0",
            "Write 1 or 0, or yes or no. For an outcome, the plan's `event` can name a label.",
        ),
    ),
}
