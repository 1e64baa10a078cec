"""A spreadsheet's marks for a formula that failed, such as #REF!, which are never values."""

from collections.abc import Collection

import pandas as pd

from interlook.snapshot.values.parsing import any_contains, fully_matches

# Excel's in English, German, French, Spanish, Italian, Dutch and Portuguese; then LibreOffice's.
# A row of # is what a column that is too narrow shows.
SPREADSHEET_ERROR = (
    r"#[¡¿]?\w[\wÁÉÍÓÚÜ/]*[!?]|#(?:N/[ABD]|NV|ERROR|GETTING_DATA)|#{3,}|Err:5[0-9]{2}"
)


def are_errors(text: "pd.Series[str]", real: Collection[str] = ()) -> "pd.Series[bool]":
    """Flag the marks, but for those that the plan names as `real` values."""
    if not (any_contains(text, "#") or any_contains(text, "Err:")):
        return pd.Series(False, text.index)
    return ~text.isin(real) & fully_matches(text, SPREADSHEET_ERROR)
