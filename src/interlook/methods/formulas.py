"""Turn a plan's formula, already checked against the allowed functions, into columns."""

import warnings

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.errors import FormulaicError

from interlook.errors import DataError, name_rows
from interlook.methods.arrays import Floats
from interlook.methods.cohort import Records

_EXTRA_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs}


def term_columns(formula: str, records: Records, *, every_level: bool = False) -> Floats:
    """The formula's columns (rows, terms), without an intercept; `records` must have no gaps.

    With `every_level`, a category keeps a column for its first level too.
    """
    if records.frame.empty:
        return np.empty((0, 0))
    try:
        with warnings.catch_warnings(action="ignore"):
            matrix = model_matrix(
                formula,
                records.frame.reset_index(drop=True),
                context=_EXTRA_FUNCTIONS,
                ensure_full_rank=not every_level,
                na_action="ignore",
            )
        terms = pd.DataFrame(matrix).drop(columns="Intercept", errors="ignore")
        columns: Floats = terms.to_numpy(dtype=float)
    except (FormulaicError, TypeError, ValueError) as error:
        raise DataError(
            f"{records.source}: the formula {formula!r} cannot be computed from these data "
            f"({error}). Check that its functions get numbers and not labels."
        ) from error
    undefined = ~np.isfinite(columns)
    if undefined.any():
        raise DataError(
            "\n".join(
                f"{records.source}, {name_rows(records.frame.index[rows])}: the term {term} is "
                "not a finite number, as with the log of 0. Correct the value or leave it blank."
                for term, rows in zip(terms.columns, undefined.T, strict=True)
                if rows.any()
            )
        )
    return columns
