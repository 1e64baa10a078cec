"""One completed table, by chained equations within each group."""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from interlook.errors import DataError
from interlook.methods.arrays import Floats
from interlook.methods.imputation import regression
from interlook.methods.imputation.table import Incomplete, Kind

Drawer = Callable[[Kind, Floats, Floats, Floats, np.random.Generator], Floats]

# A model gets one predictor for each so many observed values.
_ROWS_A_PREDICTOR = 3
# Passes by regression that bring a chain near its target, at a thirtieth of a forest's cost.
_WARM_UP = 4


def complete(
    table: Incomplete, method: str, iterations: int, rng: np.random.Generator
) -> tuple[Floats, set[str]]:
    """The table's values (n, c) without gaps, and notes on each model that had to be simplified."""
    draw: Drawer = import_module(f"interlook.methods.imputation.{method}").draw
    values, notes = table.values.copy(), set()
    for group, name in enumerate(table.group_names):
        chain = _Chain(table, values[table.group == group], name, draw, rng)
        values[table.group == group] = chain.run(iterations)
        notes |= chain.notes
    if not np.isfinite(values).all():
        raise DataError("Imputation left a value missing. Use another imputation.method.")
    return values, notes


class _Chain:
    def __init__(
        self, table: Incomplete, values: Floats, group: str, draw: Drawer, rng: np.random.Generator
    ) -> None:
        self.table, self.values, self.group, self.draw, self.rng = table, values, group, draw, rng
        self.missing = np.isnan(values)
        self.notes: set[str] = set()

    def run(self, iterations: int) -> Floats:
        """The first pass goes from the fullest column to the emptiest, each given those before."""
        gaps = self.missing.sum(axis=0)
        order = np.argsort(gaps, kind="stable")
        # Where everyone who lacks a column lacks the emptier ones too, that pass is exact.
        monotone = (np.diff(self.missing[:, order].astype(int), axis=1) >= 0).all()
        passes = (
            [self.draw] if monotone else [regression.draw] * _WARM_UP + [self.draw] * iterations
        )
        for number, draw in enumerate(passes):
            for position, column in enumerate(order):
                if gaps[column]:
                    given = np.delete(order, position) if number else order[:position]
                    self._fill(column, given.tolist(), draw)
        return self.values

    def _fill(self, column: int, given: list[int], draw: Drawer) -> None:
        missing, place = self.missing[:, column], f"{self.table.names[column]} in {self.group}"
        known = self.values[~missing, column]
        if not known.size:
            raise DataError(f"There is no value of {place} to impute from. Use a later cutoff.")
        if np.ptp(known) == 0:
            self.values[missing, column] = known[0]
            self.notes.add(f"Every observed value of {place} is the same, so every imputed one is.")
            return
        predictors = self._predictors(given)
        predictors = predictors[:, np.ptp(predictors[~missing], axis=0) > 0]
        if predictors.shape[1] > (most := len(known) // _ROWS_A_PREDICTOR):
            strength = np.abs(np.corrcoef(known, predictors[~missing].T)[0, 1:])
            predictors = predictors[:, np.argsort(-strength, kind="stable")[:most]]
            self.notes.add(
                f"With {len(known)} observed values of {place}, its imputation model kept only "
                f"the {most} strongest predictors."
            )
        self.values[missing, column] = draw(
            self.table.kinds[column], known, predictors[~missing], predictors[missing], self.rng
        )

    def _predictors(self, columns: list[int]) -> Floats:
        parts: list[Floats] = [np.empty((len(self.values), 0))]
        for column in columns:
            values = self.values[:, [column]]
            nominal = self.table.kinds[column] == "nominal"
            parts.append(values == np.unique(values)[1:] if nominal else values)
        return np.hstack(parts)
