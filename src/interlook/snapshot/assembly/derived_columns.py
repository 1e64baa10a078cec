"""Compute the columns that no file has: by `derive`, or from the schedule of visits."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from interlook.backticks import are_confusable
from interlook.errors import name_ids, quoted
from interlook.methods.cohort import elapsed
from interlook.methods.numerics.arrays import Flags
from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.expression import Expression, expression_of
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.visits import SCHEDULED, Visits
from interlook.snapshot.assembly import visit_rows
from interlook.snapshot.assembly.blanks_meaning_no import LOST_VALUES, Mended, mended
from interlook.snapshot.assembly.column_sources import ColumnSources
from interlook.snapshot.assembly.evaluation import DerivationInput, Evaluation, is_yes_or_blank
from interlook.snapshot.assembly.reach import Reach
from interlook.snapshot.assembly.recoding import recoded
from interlook.snapshot.assembly.rows_by_cutoff import rows_by_cutoff
from interlook.snapshot.assembly.working_table import WorkingTable
from interlook.snapshot.values.parsing import TRUTH, as_text, with_gaps

# With fewer values than this, it may be chance that a condition never fails.
_ENOUGH_TO_FAIL = 10


class DerivedColumns:
    """The columns that are computed from others. Each is made when it is first needed."""

    def __init__(self, sources: ColumnSources) -> None:
        self.sources, self.plan, self.tables = sources, sources.plan, sources.tables
        self.subjects, self._begun = sources.tables["subjects"], set[tuple[str, str]]()
        self.reach = Reach(self.plan)
        self._mended: dict[tuple[str, str], Mended | None] = {}

    def make(self, role: str, name: str) -> bool:
        """Whether the column is there now. If an input is absent, a check reports that."""
        table, spec = self.tables[role], self.tables[role].spec
        # An outcome is known at its date, which may itself be derived from the outcome.
        if name in table.text or name not in table.columns or (role, name) in self._begun:
            return name in table.text
        self._begun.add((role, name))
        column = table.columns[name]
        if name in spec.derive:
            self._make_inputs(role, name)
            self._derive(role, column)
        elif isinstance(spec, Visits) and self.sources.is_made(role, name):
            self._from_the_schedule(table, spec, column)
        return name in table.text

    def _from_the_schedule(self, table: WorkingTable, spec: Visits, column: Column) -> None:
        needed = spec.visit if column.name == SCHEDULED else spec.date
        if not (
            self.make("visits", str(needed)) and self.plan.subjects.entry in self.subjects.text
        ):
            return
        if column.name == SCHEDULED:
            days = table.values[str(spec.visit)].map(spec.planned).astype(float)
            table.put(column, as_text(self._entry(table) + days, dates=table.cutoff.is_date))
            table.keep(table.text[SCHEDULED].notna() | ~table.ids.isin(self.subjects.all_ids))
            table.add_finding(
                "visits-without-dates",
                "the visits have no dates, so each counts from its scheduled time.",
            )
        else:
            table.put(column, visit_rows.visits_by_window(spec, self.since_entry(table, spec)))

    def _make_inputs(self, role: str, name: str) -> None:
        """In the plan's order, so that a long chain of derivations needs no deep recursion."""
        table = self.tables[role]
        direct = expression_of(table.spec.derive[name]).inputs
        if any(needed in table.spec.derive and needed not in table.text for needed in direct):
            behind = table.spec.behind(direct)
            for earlier in (earlier for earlier in table.spec.derive if earlier in behind):
                self.make(role, earlier)

    def _derive(self, role: str, column: Column) -> None:
        """A value is what its inputs give that are known by the cutoff.

        Where they give none, the column has what all inputs give, and is `known_at` a later time.
        The cut leaves such a value out, and the checks still see it.
        """
        table, name = self.tables[role], column.name
        expression = expression_of(table.spec.derive[name])
        found = {needed: self._input(role, needed) for needed in expression.inputs}
        inputs = {needed: values for needed, values in found.items() if values}
        if len(inputs) < len(found):
            return
        match_case, dates = table.spec.match_case, table.cutoff.is_date
        of_all = Evaluation(table.source, table.row, name, expression, inputs, match_case, dates)
        table.faults += of_all.faults()
        known = {
            needed: values.without(elapsed(table.cutoff.time, values.known_at.to_numpy()) < 0)
            for needed, values in inputs.items()
        }
        is_time = column.kind == "time"
        of_known = replace(of_all, inputs=known)
        at_cutoff = of_known.text(is_time=is_time)
        text, is_settled = at_cutoff, at_cutoff.notna()
        if not all(known[needed].text.equals(inputs[needed].text) for needed in inputs):
            eventual = of_all.text(is_time=is_time, strict=False)
            if self._runs_past_the_cutoff(column):
                is_settled &= at_cutoff == eventual
            text = at_cutoff.where(is_settled, eventual)
        self._note_reading(table, of_all, known, is_settled)
        self._mended[role, name] = self._if_blanks_meant_no(role, of_known, is_time=is_time)
        if recoding := table.spec.recode.get(name):
            text = with_gaps(
                recoded(text.fillna(""), recoding, table.spec, None), list(filter(None, recoding))
            )
        table.labels.pop(name, None)
        table.put(column, text)
        # One that is made from a single joined table is that table's, in warnings and in name.
        homes = [
            table.provenance_of(needed) for needed in inputs if needed != self.plan.subjects.entry
        ]
        if homes and all(home.spec is homes[0].spec for home in homes):
            table.provenance[name] = homes[0]
        filled = [values.known_at.where(values.values.notna()) for values in known.values()]
        eventually = _latest(values.known_at for values in inputs.values())
        table.known_at[name] = _latest(filled).where(is_settled, eventually)
        if not (column.is_input or self._warn_of_lost_values(role, name, at_cutoff)):
            self._warn_if_never_false(table, column, expression, at_cutoff)

    def _runs_past_the_cutoff(self, column: Column) -> bool:
        """Whether it is, or only serves, a time that dates other values or ends follow-up.

        There a date after the cutoff says "not yet" or "still followed". Were it skipped, then
        coalesce(seen, due) would backdate a later visit, and max(seen, entry) would censor early.
        """
        return column.name in self._behind_datings if column.is_input else _is_dating(column)

    @cached_property
    def _behind_datings(self) -> set[str]:
        placed = (column for table in self.tables.values() for column in table.columns.values())
        return self.plan.behind(column.name for column in placed if _is_dating(column))

    def _note_reading(
        self,
        table: WorkingTable,
        evaluation: Evaluation,
        known: Mapping[str, DerivationInput],
        is_settled: "pd.Series[bool]",
    ) -> None:
        """Say how blanks were read, and name the errata under which 0.2.0 read it otherwise."""
        expression = evaluation.expression
        for flag in sorted(evaluation.flags):
            said = f"{flag!r} is a flag that is only ever yes or blank, so a blank counts as no."
            if said not in table.choices:
                table.choices.append(said)
        if expression.chooses:
            return
        has_blank = np.logical_or.reduce([values.values.isna() for values in known.values()])
        faults = {
            "derive-blanks": (is_settled & has_blank & self._have_entered(table)).any()
            or self._reads_conduct_before_leaving(table, known),
            "derive-dates": expression.dates,
            "merged-names": are_confusable(expression.inputs),
        }
        for fault in filter(faults.get, faults):
            table.corrected |= self.reach.marks(fault, [evaluation.name])

    def _reads_conduct_before_leaving(
        self, table: WorkingTable, known: Mapping[str, DerivationInput]
    ) -> bool:
        """Release 0.2.0 took a flag of death, or a status, as blank until the date of leaving."""
        for name, values in known.items():
            column = table.columns.get(name) or self.subjects.columns[name]
            if column.is_conduct and column.dated_by in self.subjects.values:
                left = self.subjects.by_id(self.subjects.values[column.dated_by], table.ids)
                is_early = values.text.notna() & ~(left <= table.cutoff.time)
                if (is_early & self._have_entered(table)).any():
                    return True
        return False

    def _if_blanks_meant_no(
        self, role: str, evaluation: Evaluation, *, is_time: bool
    ) -> Mended | None:
        table, derived = self.tables[role], dict[str, Mended | None]()
        for name in evaluation.inputs:
            home = role if name in table.columns else "subjects"
            if name in (spec := self.tables[home].spec).derive:
                earlier = None if name in spec.recode else self._mended.get((home, name))
                derived[name] = earlier
                if earlier and home != role:
                    text = self.subjects.by_id(earlier.text, table.ids)
                    derived[name] = replace(earlier, text=text)
                elif earlier:  # Rows may have been left out since.
                    derived[name] = replace(earlier, text=earlier.text.loc[table.cells.index])
        conduct = self.plan.conduct if isinstance(self.plan, Plan) else None
        entry = self._entry(table).fillna(-np.inf).where(lambda times: times <= table.cutoff.time)
        reason = conduct.left_reason if conduct else None
        return mended(evaluation, entry, derived, reason, is_time=is_time)

    def _warn_of_lost_values(self, role: str, name: str, text: "pd.Series[str]") -> bool:
        """Whether it has lost any, in its own derivation or in one that it rests on."""
        table, found = self.tables[role], self._mended.get((role, name))
        if found is None:
            return False
        is_lost = text.isna() & found.text.notna() & self._have_entered(table)
        if (date := table.columns[name].dated_by) and self.make(role, date):
            is_lost &= ~(table.values[date] > table.cutoff.time)
        ids = table.ids[is_lost].dropna()
        if len(ids):
            inputs = dict.fromkeys(needed for fix in found.fixes for needed in fix.inputs)
            fixes = "; and ".join(
                f"in derive.{fix.name}, write {fix.new} in place of {fix.old}"
                for fix in found.fixes
            )
            table.add_finding(
                LOST_VALUES,
                f"{len(ids):,} values of the derived column {name!r} are missing only because a "
                f"blank in {quoted(inputs)} counts as unknown ({name_ids(ids, most=3)}). If it "
                f"means that nothing has happened, their loss biases the analysis: {fixes}.",
                columns=[name, *inputs],
                ids=ids,
            )
        return bool(len(ids))

    def _warn_if_never_false(
        self, table: WorkingTable, column: Column, expression: Expression, text: "pd.Series[str]"
    ) -> None:
        """As with died <= randomised + 84, which is blank and not false for the living."""
        if not expression.is_condition:
            return
        text = text[self._have_entered(table)]
        if text.hasnans and text.count() >= _ENOUGH_TO_FAIL and (text.dropna() == "1").all():
            table.add_finding(
                "derived-never-false",
                f"the derived column {column.name!r} is true or blank in every row, and never "
                "false, since a comparison with a blank is blank. If a blank input means no, "
                "write coalesce(COMPARISON, 0).",
                columns=[column.name],
            )

    def _have_entered(self, table: WorkingTable) -> Flags:
        """The rows of participants who are not known to have entered after the cutoff."""
        return ~(self._entry(table) > table.cutoff.time).to_numpy()

    def _input(self, role: str, name: str) -> DerivationInput | None:
        table = self.tables[role]
        home = role if name in table.columns else "subjects"
        if not self.make(home, name):
            return None
        supplier = self.tables[home]
        parts = supplier.text[name], supplier.values[name], self._known_at(home, name)
        text, values, times = (
            parts if supplier is table else (supplier.by_id(part, table.ids) for part in parts)
        )
        kind = supplier.kinds[name]
        is_flag = kind != "time" and name not in supplier.spec.derive
        is_flag = is_flag and self._is_yes_or_blank(supplier, name)
        no = None
        if _is_flag_of_death(supplier.columns[name]) and not is_flag:
            no = next(iter(supplier.text[name][supplier.values[name] == 0]), None)
        return DerivationInput(kind, text, values, times, is_flag, no)

    def _is_yes_or_blank(self, table: WorkingTable, name: str) -> bool:
        """A no in a row from after the cutoff must not change what the earlier blanks mean."""
        text, entry = table.text[name], self.plan.subjects.entry
        if is_yes_or_blank(text):
            return True
        if not (text.hasnans and text.dropna().str.lower().isin(TRUTH).all()):
            return False
        if table is self.subjects:
            self.make("subjects", entry)
        return is_yes_or_blank(text[rows_by_cutoff(table, self.tables, entry)])

    def _known_at(self, role: str, name: str) -> "pd.Series[float]":
        """NaN for what is known from entry."""
        table, column = self.tables[role], self.tables[role].columns[name]
        date = name if table.kinds[name] == "time" else column.dated_by
        times = table.known_at.get(name, pd.Series(np.nan, table.cells.index))
        derivation = table.spec.derive.get(name)
        if derivation and column.is_input and expression_of(derivation).is_offset:
            return times  # A scheduled time is known before it comes.
        if date and self.make(role, date):
            dates = table.values[date]
            if _is_flag_of_death(column):  # Leaving dates a death, and not being alive.
                dates = dates.where(table.values[name] == 1)
            elif not (column.is_conduct and column.dated_by):  # "Ongoing" needs no date.
                dates = dates.fillna(np.inf)
            times = pd.Series(np.fmax(times, dates), times.index)
        return times

    def _entry(self, table: WorkingTable) -> "pd.Series[float]":
        entry = self.subjects.values.get(
            self.plan.subjects.entry, pd.Series(np.nan, self.subjects.cells.index)
        )
        return self.subjects.by_id(entry, table.ids)

    def since_entry(self, table: WorkingTable, spec: Visits) -> "pd.Series[float]":
        times, entry = (
            days.to_numpy(dtype=float)
            for days in (table.values[str(spec.date)], self._entry(table))
        )
        return pd.Series(elapsed(times, entry), table.cells.index)


def _is_dating(column: Column) -> bool:
    """Whether it is a time that is no event of its own, such as a visit's or the last contact."""
    is_event = column.is_conduct or (column.is_outcome and not column.censored_by)
    return column.kind == "time" and not (is_event or column.is_input)


def _is_flag_of_death(column: Column) -> bool:
    return column.key == "conduct.death" and column.kind == "binary"


def _latest(times: Iterable["pd.Series[float]"]) -> "pd.Series[float]":
    return pd.concat(times, axis="columns").max(axis="columns")
