"""Build the model for a set of rows, and check that the plan's test can be estimated on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula

from interlook.errors import TooFewData
from interlook.methods.contract import Options
from interlook.methods.gee.correlation import Clusters
from interlook.methods.gee.equations import Model
from interlook.methods.gee.hypothesis import Hypothesis
from interlook.methods.gee.rows import Rows, categorised
from interlook.methods.gee.settings import Settings
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.numerics.formulas import Design, design, term_columns
from interlook.methods.numerics.least_squares import ColumnSpace, independent_columns


@dataclass(frozen=True)
class Specification:
    """The encoding and the hypothesis, which all of a look's data sets share.

    `arm` (n,) is the cohort's. `left_out` names what earlier looks left out of the test.
    """

    settings: Settings
    levels: Mapping[str, Sequence[Any]]
    encoding: Design
    hypothesis: Hypothesis
    visits: int
    arm: Integers
    left_out: tuple[str, ...]

    @classmethod
    def of(
        cls,
        rows: Rows,
        settings: Settings,
        levels: Mapping[str, Any],
        options: Options,
        visits: int,
        arm: Integers,
    ) -> "Specification":
        state = options.memory.get("state")
        encoding = design(settings.predictors, categorised(rows, levels), state=state)
        if settings.hypothesis:
            hypothesis = Hypothesis.parse(settings.hypothesis, encoding.names)
        else:
            hypothesis = Hypothesis.that_zero(_columns_of(settings.test, encoding), encoding.names)
        left_out = tuple(options.memory.get("left_out", ()))
        return cls(settings, levels, encoding, hypothesis.without(left_out), visits, arm, left_out)

    @property
    def only_where(self) -> list[str]:
        """Where a tested term's effect is taken, if an untested interaction lets it vary."""
        tested, found = [_term(text) for text in self.settings.test or ()], []
        spec = self.encoding.spec
        for term in (term for term in spec.terms if term not in tested):
            for inner in (set(each.factors) for each in tested):
                if inner < set(term.factors):
                    found += [self._origin(f) for f in term.factors if f not in inner]
        return list(dict.fromkeys(found))

    def _origin(self, factor: Any) -> str:
        name = factor.expr.removeprefix("C(").removesuffix(")").strip("`")
        if name in self.levels:
            return f"{name} = {self.levels[name][0]}"
        return f"{factor.expr!r} = 0" if "(" in factor.expr else f"{name} = 0"

    def model(self, rows: Rows, response: Floats | None = None) -> Model:
        """Columns that repeat earlier ones are left out, unless the test needs them."""
        settings, records = self.settings, categorised(rows, self.levels)
        columns = self.encoding.on(records)
        kept = independent_columns(columns)
        if len(kept) < columns.shape[1]:
            self._require_estimable(columns, records.frame)
        offset: Floats = np.zeros(len(columns))
        if settings.offset:
            offset = term_columns(settings.offset, records)[:, 0]
        if response is None:
            response = self.response(records.columns[settings.outcome], rows)
        return Model(
            names=[self.encoding.names[column] for column in kept],
            design=columns[:, kept],
            outcome=response,
            offset=offset,
            clusters=Clusters(rows.owner, rows.position, self.visits),
            family=settings.family,
            link=settings.link_name,
            correlation=settings.correlation,
            arm=self.arm[rows.owner],
        )

    def response(self, outcome: Any, rows: Rows) -> Floats:
        """The formula's left side for these values of the outcome's column."""
        if self.settings.response == self.settings.outcome:
            return np.asarray(outcome, dtype=float)
        own = replace(rows.records, columns={self.settings.outcome: outcome})
        return term_columns(self.settings.response, own)[:, 0]

    def direction(self, rows: Rows) -> int:
        """1 if the outcome rises with the linear predictor, −1 if it falls, and else 0."""
        outcome = np.asarray(rows.records.columns[self.settings.outcome], dtype=float)
        steps = np.diff(self.response(outcome, rows)[np.argsort(outcome)])
        rises = int((steps >= 0).all()) - int((steps <= 0).all())
        return -rises if self.settings.link_name == "inverse" else rises

    def _require_estimable(self, columns: Floats, frame: pd.DataFrame) -> None:
        rank = ColumnSpace.of(columns).rank
        for column in self.hypothesis.involved:
            if ColumnSpace.of(np.delete(columns, column, axis=1)).rank == rank:
                cells = "; ".join(self._empty_cells(frame)[:5])
                cause = f"There is no outcome for: {cells}" if cells else "It repeats other terms"
                raise TooFewData(
                    f"The test needs the coefficient {self.encoding.names[column]}, which cannot "
                    f"be estimated. {cause}. A test may not change between looks.",
                    "Correct the formula, if no look has been taken; else analyse these data under "
                    "another plan, with a trial id of its own.",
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
            raise TooFewData(
                f"The tested term {text} has only one level among those with an outcome, so there "
                "is nothing to compare."
            )
        tested += [encoding.names[column] for column in columns]
    return list(dict.fromkeys(tested))


@lru_cache(maxsize=256)
def _term(text: str) -> Any:
    (term,) = Formula(f"0 + {text}")
    return term
