"""Decide from which table each of the plan's columns comes, and what it is derived from."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from interlook.errors import name_ids
from interlook.schemas.plan.columns import Column, Kind
from interlook.schemas.plan.data_plan import DataPlan
from interlook.schemas.plan.expression import expression_of
from interlook.schemas.plan.visits import SCHEDULED
from interlook.snapshot.assembly.agreement import disagreeing, filled_cells
from interlook.snapshot.assembly.joins import suppliers
from interlook.snapshot.assembly.worksheet import Worksheet
from interlook.snapshot.values.dates import are_dates
from interlook.snapshot.values.parsing import TRUTH, labels


@dataclass(frozen=True)
class Placing:
    """It fills each sheet's `columns`. Those `given` come from no file."""

    plan: DataPlan
    sheets: dict[str, Worksheet]
    given: Collection[str]

    @property
    def joins(self) -> list[Worksheet]:
        return [self.sheets[name] for name in self.plan.joins]

    def place_all(self) -> None:
        for column in self.plan.columns:
            self._place(self._settled(column), column.tables)
        for table in reversed(self.plan.tables):  # The participants' own come last.
            self._place_inputs(table)
        subjects = self.sheets["subjects"]
        for name, column in subjects.columns.items():
            for sheet, own in self.suppliers(name)[:1]:
                sheet.columns.setdefault(own, replace(column, name=own))
        for table, spec in self.plan.joins.items():
            own_id = Column(spec.id_column, f"{table}.id", "label", required=True)
            self.sheets[table].columns[spec.id_column] = own_id
            self._place_inputs(table)

    def suppliers(self, name: str) -> list[tuple[Worksheet, str]]:
        return [] if name in self.given else suppliers(name, self.sheets["subjects"], self.joins)

    def is_made(self, table: str, name: str) -> bool:
        """By the schedule, from the dates or in place of them."""
        visits = self.plan.visits
        by_window = visits and visits.windows and name == visits.visit
        return table == "visits" and (name == SCHEDULED or bool(by_window))

    def _place(self, column: Column, tables: Sequence[str]) -> None:
        offering = [table for table in tables if self._offers(table, column.name)]
        if len(offering) > 1 and self._is_the_participants_own(offering[0], column.name):
            del offering[0]
        self.sheets[(offering or tables)[0]].columns.setdefault(column.name, column)

    def _settled(self, column: Column) -> Column:
        if column.kind != "time-or-binary":
            return column
        if self._is_yes_or_no(column.name):
            return replace(column, kind="binary", not_before=())
        return replace(column, kind="time", dated_by=None)

    def _is_yes_or_no(self, name: str) -> bool:
        for sheet, own in self.suppliers(name)[:1]:
            if recoding := self.plan.subjects.recode.get(name) or sheet.spec.recode.get(own):
                return any(each.lower() in TRUTH for each in recoding)
            if own in sheet.spec.derive:
                return expression_of(sheet.spec.derive[own]).is_condition
            if own in sheet.cells:  # A word that is neither is a fault of a yes/no column.
                cells = labels(filled_cells(sheet, own).dropna()).str.lower()
                return bool(len(cells)) and bool(
                    (cells.isin(TRUTH) | ~cells.str.contains("[0-9]")).all()
                )
        return False

    def _offers(self, table: str, name: str) -> bool:
        if table == "subjects":
            return name in self.given or bool(self.suppliers(name))
        return self.sheets[table].offers(name) or self.is_made(table, name)

    def _is_the_participants_own(self, table: str, name: str) -> bool:
        """Of a column in both tables. The visits lack it for anyone who has not come to one."""
        sheet, found = self.sheets[table], self.suppliers(name)
        if name == self.plan.subjects.arm or name in self.given:
            return True
        if name in sheet.columns or name in sheet.spec.derive or self.is_made(table, name):
            return False
        if not found or found[0][1] not in found[0][0].cells:
            return False
        (other, own), cells = found[0], filled_cells(sheet, name)
        theirs, differing = filled_cells(other, own), disagreeing(sheet, name, other, own)
        at_rows = other.by_id(theirs.groupby(other.ids).transform("first"), sheet.ids)
        has_gaps = (cells.isna() & at_rows.notna()).any()
        is_copy = differing.empty and not (cells.notna() & at_rows.isna()).any()
        is_own = bool((cells.groupby(sheet.ids).nunique() <= 1).all() and (has_gaps or is_copy))
        if is_own:
            sheet.choices.append(f"{name!r} is constant here, so the participants' table gave it.")
        if is_own and (has_gaps or (self.plan.imputing and not other.ids.isin(sheet.ids).all())):
            sheet.corrected.add("first-row-covariates")
        if len(differing) and other.source != sheet.source:
            used = "the participants' table" if is_own else "this table"
            sheet.add_finding(
                "column-differs-in-visits",
                f"{name!r} differs from that in {other.source} for {name_ids(differing)}. It was "
                f"taken from {used}.",
                columns=[name],
                ids=differing,
            )
        return is_own

    def _place_inputs(self, table: str) -> None:
        sheet = self.sheets[table]
        for name in (
            name for name in sheet.spec.keep if name in sheet.spec.derive or name not in sheet.cells
        ):
            sheet.columns.setdefault(name, Column(name, f"{table}.keep", "label"))
        tables = [table] if table in ("subjects", *self.plan.joins) else [table, "subjects"]
        for name, text in reversed(sheet.spec.derive.items()):
            if (derived := sheet.columns.get(name)) is None or name in self.given:
                continue
            expression, key = expression_of(text), f"{table}.derive"
            for each, is_label in expression.inputs.items():
                kind = derived.kind if expression.copies else self._kind(each, tables, is_label)
                self._place(
                    Column(each, key, kind, levels=derived.levels * bool(expression.copies)), tables
                )

    def _kind(self, name: str, tables: Sequence[str], is_label: bool) -> Kind:
        found = [(self.sheets[tables[0]], name), *self.suppliers(name) * ("subjects" in tables)]
        for sheet, own in found:
            if own in sheet.cells and own not in sheet.spec.derive and sheet.cutoff.is_date:
                cells = filled_cells(sheet, own).dropna()
                if are_dates(cells):
                    return "time"
        return "label" if is_label else "number"
