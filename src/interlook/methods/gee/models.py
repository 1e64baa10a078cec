"""Build the model for a set of rows, and check that the plan's test can be estimated on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula

from interlook.errors import DataError
from interlook.methods.arrays import Floats
from interlook.methods.contract import Options
from interlook.methods.formulas import Design, design, term_columns
from interlook.methods.gee.correlation import Clusters
from interlook.methods.gee.fit import Model
from interlook.methods.gee.hypothesis import Hypothesis
from interlook.methods.gee.rows import Rows, categorised
from interlook.methods.gee.settings import Settings
from interlook.methods.least_squares import ColumnSpace, independent_columns


@dataclass(frozen=True)
class Specification:
    """The encoding and the hypothesis, which all of a look's data sets share."""

    settings: Settings
    levels: Mapping[str, Sequence[Any]]
    encoding: Design
    hypothesis: Hypothesis
    visits: int
    edition: int

    @classmethod
    def of(
        cls,
        rows: Rows,
        settings: Settings,
        levels: Mapping[str, Any],
        options: Options,
        visits: int,
    ) -> "Specification":
        state = options.memory.get("state")
        encoding = design(settings.predictors, categorised(rows, levels), state=state)
        if settings.hypothesis:
            hypothesis = Hypothesis.parse(settings.hypothesis, encoding.names)
        else:
            hypothesis = Hypothesis.that_zero(_columns_of(settings.test, encoding), encoding.names)
        return cls(settings, levels, encoding, hypothesis, visits, options.edition)

    def model(self, rows: Rows) -> Model:
        """Columns that repeat earlier ones are left out, unless the test needs them."""
        settings, records = self.settings, categorised(rows, self.levels)
        columns = self.encoding.on(records)
        kept = independent_columns(columns)
        if len(kept) < columns.shape[1]:
            self._require_estimable(columns, records.frame)
        offset: Floats = np.zeros(len(columns))
        if settings.offset:
            offset = term_columns(settings.offset, records)[:, 0]
        return Model(
            names=[self.encoding.names[column] for column in kept],
            design=columns[:, kept],
            outcome=self.response(records.columns[settings.outcome], rows),
            offset=offset,
            clusters=Clusters(rows.owner, rows.position, self.visits),
            family=settings.family,
            link=settings.link_name,
            correlation=settings.correlation,
        )

    def response(self, outcome: Any, rows: Rows) -> Floats:
        """The formula's left side for these values of the outcome's column."""
        if self.settings.response == self.settings.outcome:
            return np.asarray(outcome, dtype=float)
        own = replace(rows.records, columns={self.settings.outcome: outcome})
        return term_columns(self.settings.response, own)[:, 0]

    def _require_estimable(self, columns: Floats, frame: pd.DataFrame) -> None:
        rank = ColumnSpace.of(columns).rank
        for column in self.hypothesis.involved:
            if ColumnSpace.of(np.delete(columns, column, axis=1)).rank == rank:
                cells = "; ".join(self._empty_cells(frame)[:5])
                cause = f"There is no outcome for: {cells}" if cells else "It repeats other terms"
                raise DataError(
                    f"The test needs the coefficient {self.encoding.names[column]}, which cannot "
                    f"be estimated. {cause}. A test may not change between looks, so use a later "
                    "cutoff, or correct the formula if no look has been taken."
                )

    def _empty_cells(self, frame: pd.DataFrame) -> list[str]:
        """Those of the simplest terms that have any; the rest follow from them."""
        for variables in self.encoding.spec.term_variables.values():
            if names := sorted(str(name) for name in variables if name in self.levels):
                counts = frame.groupby(names, observed=False).size()
                if cells := counts[counts == 0].index.to_frame().to_dict("records"):
                    return [", ".join(f"{k} = {v}" for k, v in cell.items()) for cell in cells]
        return []


def _columns_of(terms: Sequence[str] | None, encoding: Design) -> list[str]:
    tested = []
    for text in terms or ():
        if not (columns := encoding.spec.term_indices[_term(text)]):
            raise DataError(
                f"The tested term {text} has only one level among those with an outcome, so there "
                "is nothing to compare. Use a later cutoff."
            )
        tested += [encoding.names[column] for column in columns]
    return list(dict.fromkeys(tested))


@lru_cache(maxsize=256)
def _term(text: str) -> Any:
    (term,) = Formula(f"0 + {text}")
    return term
