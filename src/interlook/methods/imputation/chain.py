"""Completed tables, by chained equations within each group. L chains run side by side."""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from interlook.errors import DataError
from interlook.methods.arrays import Floats
from interlook.methods.imputation import regression
from interlook.methods.imputation.regression import Generators
from interlook.methods.imputation.table import Incomplete, Kind

Drawer = Callable[[Kind, Floats, Floats, Floats, Generators], Floats]

# A model gets one predictor for each so many observed values.
_ROWS_A_PREDICTOR = 3
# Passes by regression that bring a chain near its target, at a thirtieth of a forest's cost.
_WARM_UP = 4


def complete(
    table: Incomplete, method: str, iterations: int, rngs: Generators
) -> tuple[Floats, set[str]]:
    """The table's values (L, n, c) without gaps, and notes on each model that was simplified."""
    draw: Drawer = import_module(f"interlook.methods.imputation.{method}").draw
    values, notes = np.empty((len(rngs), *table.values.shape)), set()
    for group, name in enumerate(table.group_names):
        chains = _Chains(table, table.values[table.group == group], name, draw, rngs)
        values[:, table.group == group] = chains.run(iterations).mT
        notes |= chains.notes
    if not np.isfinite(values).all():
        raise DataError("Imputation left a value missing. Use another imputation.method.")
    return values, notes


class _Chains:
    """`values` is (L, c, n), so that each column is contiguous."""

    def __init__(
        self, table: Incomplete, values: Floats, group: str, draw: Drawer, rngs: Generators
    ) -> None:
        self.table, self.group, self.draw, self.rngs = table, group, draw, rngs
        self.values, self.missing = np.tile(values.T, (len(rngs), 1, 1)), np.isnan(values.T)
        self.notes: set[str] = set()

    def run(self, iterations: int) -> Floats:
        """The first pass goes from the fullest column to the emptiest, each given those before."""
        gaps = self.missing.sum(axis=1)
        order = np.argsort(gaps, kind="stable")
        # Where everyone who lacks a column lacks the emptier ones too, that pass is exact.
        monotone = (np.diff(self.missing[order].astype(int), axis=0) >= 0).all()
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
        gaps, rows = np.flatnonzero(self.missing[column]), np.flatnonzero(~self.missing[column])
        place, kind = f"{self.table.names[column]} in {self.group}", self.table.kinds[column]
        known, target = self.values[0, column, rows], self.values[:, column]
        if not known.size:
            raise DataError(f"There is no value of {place} to impute from. Use a later cutoff.")
        if np.ptp(known) == 0:
            target[:, gaps] = known[0]
            self.notes.add(f"Every observed value of {place} is the same, so every imputed one is.")
            return
        every = self._predictors(given)
        predictors, wanted = every.take(rows, axis=2), every.take(gaps, axis=2)
        varies, most = (
            (predictors != predictors[:, :, :1]).any(axis=2),
            len(rows) // _ROWS_A_PREDICTOR,
        )
        if varies.all() and varies.shape[1] <= most:
            target[:, gaps] = draw(kind, known, predictors, wanted, self.rngs)
            return
        for chain, rng in enumerate(self.rngs):  # Each may keep other predictors.
            if len(kept := np.flatnonzero(varies[chain])) > most:
                strength = np.abs(np.corrcoef(known, predictors[chain, kept])[0, 1:])
                kept = kept[np.argsort(-strength, kind="stable")[:most]]
                self.notes.add(
                    f"With {len(known)} observed values of {place}, its imputation model kept only "
                    f"the {most} strongest predictors."
                )
            own = predictors[None, chain, kept], wanted[None, chain, kept]
            target[chain, gaps] = draw(kind, known, *own, [rng])[0]

    def _predictors(self, columns: list[int]) -> Floats:
        """(L, p, n). Imputed categories are among those observed, so all chains have the same."""
        parts: list[Floats] = [self.values[:, :0]]
        for column in columns:
            values = self.values[:, column : column + 1]
            nominal = self.table.kinds[column] == "nominal"
            parts.append(values == np.unique(values[0])[1:, None] if nominal else values)
        return np.concatenate(parts, axis=1)
