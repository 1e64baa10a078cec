"""Make the columns that no file has: derived ones, and those that follow from the schedule."""

import numpy as np
import pandas as pd

from interlook.methods.cohort import elapsed
from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.expression import expression_of
from interlook.schemas.plan.visits import SCHEDULED, Visits
from interlook.snapshot.assembly import visit_rows
from interlook.snapshot.assembly.derivation import Derivation, Input
from interlook.snapshot.assembly.placing import Placing
from interlook.snapshot.assembly.recoding import recoded
from interlook.snapshot.assembly.worksheet import Worksheet
from interlook.snapshot.values.parsing import as_text, with_gaps


class Maker:
    """Each column is made when it is first needed."""

    def __init__(self, placing: Placing) -> None:
        self.placing, self.plan, self.sheets = placing, placing.plan, placing.sheets
        self.subjects, self._begun = placing.sheets["subjects"], set[tuple[str, str]]()

    def make(self, table: str, name: str) -> bool:
        """Whether the column is there now. If an input is absent, a check reports that."""
        sheet, spec = self.sheets[table], self.sheets[table].spec
        # An outcome is known at its date, which may itself be derived from the outcome.
        if name in sheet.text or name not in sheet.columns or (table, name) in self._begun:
            return name in sheet.text
        self._begun.add((table, name))
        column = sheet.columns[name]
        if name in spec.derive:
            self._derive(table, column)
        elif isinstance(spec, Visits) and self.placing.is_made(table, name):
            self._from_the_schedule(sheet, spec, column)
        return name in sheet.text

    def _from_the_schedule(self, sheet: Worksheet, spec: Visits, column: Column) -> None:
        needed = spec.visit if column.name == SCHEDULED else spec.date
        if not (
            self.make("visits", str(needed)) and self.plan.subjects.entry in self.subjects.text
        ):
            return
        if column.name == SCHEDULED:
            days = sheet.values[str(spec.visit)].map(spec.planned).astype(float)
            sheet.put(column, as_text(self._entry(sheet) + days, dates=sheet.cutoff.is_date))
            sheet.keep(sheet.text[SCHEDULED].notna() | ~sheet.ids.isin(self.subjects.all_ids))
            sheet.add_finding(
                "visits-without-dates",
                "the visits have no dates, so each counts from its scheduled time.",
            )
        else:
            sheet.put(column, visit_rows.visits_by_window(spec, self.since_entry(sheet, spec)))

    def _derive(self, table: str, column: Column) -> None:
        sheet, name = self.sheets[table], column.name
        expression = expression_of(sheet.spec.derive[name])
        found = {each: self._input(table, each) for each in expression.inputs}
        if len(inputs := {k: each for k, each in found.items() if each}) < len(found):
            return
        if expression.copies:
            text = inputs[expression.copies].text
        else:
            derivation = Derivation(sheet.source, sheet.row, name, inputs, sheet.spec.match_case)
            dates = column.kind == "time" and sheet.cutoff.is_date
            text = as_text(derivation.evaluate(expression), dates=dates)
        if recoding := sheet.spec.recode.get(name):
            text = with_gaps(
                recoded(text.fillna(""), recoding, sheet.spec, None), list(filter(None, recoding))
            )
        sheet.labels.pop(name, None)
        sheet.put(column, text)
        times = pd.concat([each.known_at for each in inputs.values()], axis="columns")
        sheet.known_at[name] = times.max(axis="columns")

    def _input(self, table: str, name: str) -> Input | None:
        sheet = self.sheets[table]
        home = table if name in sheet.columns else "subjects"
        if not self.make(home, name):
            return None
        own = self.sheets[home]
        parts = own.text[name], own.values[name], self._known_at(home, name)
        text, values, times = parts if own is sheet else (own.by_id(x, sheet.ids) for x in parts)
        return Input(own.kinds[name], text, values, times)

    def _known_at(self, table: str, name: str) -> "pd.Series[float]":
        """NaN for what is known from entry."""
        sheet = self.sheets[table]
        date = name if sheet.kinds[name] == "time" else sheet.columns[name].dated_by
        times = sheet.known_at.get(name, pd.Series(np.nan, sheet.cells.index))
        if date and self.make(table, date):
            times = pd.Series(np.fmax(times, sheet.values[date].fillna(np.inf)), times.index)
        return times

    def _entry(self, sheet: Worksheet) -> "pd.Series[float]":
        entry = self.subjects.values.get(
            self.plan.subjects.entry, pd.Series(np.nan, self.subjects.cells.index)
        )
        return self.subjects.by_id(entry, sheet.ids)

    def since_entry(self, sheet: Worksheet, spec: Visits) -> "pd.Series[float]":
        times, entry = (
            x.to_numpy(dtype=float) for x in (sheet.values[str(spec.date)], self._entry(sheet))
        )
        return pd.Series(elapsed(times, entry), sheet.cells.index)
