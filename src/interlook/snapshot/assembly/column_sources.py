"""Decide from which table each of the plan's columns comes, and what it is derived from."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from interlook.errors import name_ids
from interlook.schemas.plan.columns import Column, Kind
from interlook.schemas.plan.expression import Use, expression_of
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.visits import SCHEDULED
from interlook.snapshot.assembly.join_keys import match_joins
from interlook.snapshot.assembly.joins import disagreeing, filled_cells, suppliers
from interlook.snapshot.assembly.working_table import WorkingTable
from interlook.snapshot.values.dates import are_dates
from interlook.snapshot.values.parsing import TRUTH, labels

_READ_AS: dict[Use, Kind] = {
    "date": "time",
    "number": "number",
    "ordered": "number",
    "text": "label",
    "matched": "category",
    "any": "category",
}


@dataclass(frozen=True)
class ColumnSources:
    """The choice of a table for each column. The columns that are `given` come from no file."""

    plan: OutcomePlan
    tables: dict[str, WorkingTable]
    given: Collection[str]

    @property
    def joins(self) -> list[WorkingTable]:
        return [self.tables[name] for name in self.plan.joins]

    def place_all(self, wanted: Iterable[Column]) -> None:
        """Fill each table's `columns` with what it must provide for those `wanted`."""
        match_joins(self.tables["subjects"], self.joins)  # The choice compares tables' values.
        for column in wanted:
            self._place(self._settled(column), column.tables)
        for role in reversed(self.plan.tables):  # The participants' own come last.
            if role in self.tables:
                self._place_inputs(role)
        subjects = self.tables["subjects"]
        for name, column in subjects.columns.items():
            for table, file_column in self.suppliers(name)[:1]:
                table.columns.setdefault(file_column, replace(column, name=file_column))
        for role, spec in self.plan.joins.items():
            own_id = Column(spec.id_column, f"{role}.id", "label", required=True)
            self.tables[role].columns[spec.id_column] = own_id
            self._place_inputs(role)

    def suppliers(self, name: str) -> list[tuple[WorkingTable, str]]:
        return [] if name in self.given else suppliers(name, self.tables["subjects"], self.joins)

    def is_made(self, role: str, name: str) -> bool:
        """By the schedule, from the dates or in place of them."""
        visits = self.plan.visits
        by_window = visits and visits.windows and name == visits.visit
        return role == "visits" and (name == SCHEDULED or bool(by_window))

    def _place(self, column: Column, roles: Sequence[str]) -> None:
        offering = [role for role in roles if self._offers(role, column.name)]
        if len(offering) > 1 and self._is_the_participants_own(offering[0], column.name):
            del offering[0]
        self.tables[(offering or roles)[0]].columns.setdefault(column.name, column)

    def _settled(self, column: Column) -> Column:
        if column.kind != "time-or-binary":
            return column
        if self._is_yes_or_no(column.name):
            return replace(column, kind="binary", not_before=())
        return replace(column, kind="time", dated_by=None)

    def _is_yes_or_no(self, name: str) -> bool:
        for table, file_column in self.suppliers(name)[:1]:
            if recoding := self.plan.subjects.recode.get(name) or table.spec.recode.get(
                file_column
            ):
                return any(label.lower() in TRUTH for label in recoding)
            if file_column in table.spec.derive:
                return expression_of(table.spec.derive[file_column]).is_condition
            if file_column in table.cells:  # A word that is neither is a fault of a yes/no column.
                cells = labels(filled_cells(table, file_column).dropna()).str.lower()
                return bool(len(cells)) and bool(
                    (cells.isin(TRUTH) | ~cells.str.contains("[0-9]")).all()
                )
        return False

    def _offers(self, role: str, name: str) -> bool:
        if role == "subjects":
            return name in self.given or bool(self.suppliers(name))
        return self.tables[role].offers(name) or self.is_made(role, name)

    def _is_the_participants_own(self, role: str, name: str) -> bool:
        """Of a column in both tables. The visits lack it for anyone who has not come to one."""
        table, found = self.tables[role], self.suppliers(name)
        if name == self.plan.subjects.arm or name in self.given:
            return True
        if name in table.columns or name in table.spec.derive or self.is_made(role, name):
            return False
        if not found or found[0][1] not in found[0][0].cells:
            return False
        (other, file_column), cells = found[0], filled_cells(table, name)
        theirs, differing = (
            filled_cells(other, file_column),
            disagreeing(table, name, other, file_column),
        )
        at_rows = other.by_id(theirs.groupby(other.ids).transform("first"), table.ids)
        has_gaps = (cells.isna() & at_rows.notna()).any()
        is_copy = differing.empty and not (cells.notna() & at_rows.isna()).any()
        is_own = bool((cells.groupby(table.ids).nunique() <= 1).all() and (has_gaps or is_copy))
        if is_own:
            table.choices.append(f"{name!r} is constant here, so the participants' table gave it.")
        if is_own and (has_gaps or (self.plan.imputing and not other.ids.isin(table.ids).all())):
            table.corrected.add("first-row-covariates")
        if len(differing) and other.source != table.source:
            used = "the participants' table" if is_own else "this table"
            table.add_finding(
                "column-differs-in-visits",
                f"{name!r} differs from that in {other.source} for {name_ids(differing)}. It was "
                f"taken from {used}.",
                columns=[name],
                ids=differing,
            )
        return is_own

    def _place_inputs(self, role: str) -> None:
        table = self.tables[role]
        for name in (
            name for name in table.spec.keep if name in table.spec.derive or name not in table.cells
        ):
            table.columns.setdefault(name, Column(name, f"{role}.keep", "label"))
        roles = [role] if role in ("subjects", *self.plan.joins) else [role, "subjects"]
        for name, text in reversed(table.spec.derive.items()):
            if (derived := table.columns.get(name)) is None or name in self.given:
                continue
            expression, key = expression_of(text), f"{role}.derive"
            for needed, uses in expression.inputs.items():
                kind = (
                    derived.kind if expression.copies else self._kind(needed, roles, uses, derived)
                )
                levels = derived.levels if uses[0] == "passed" else ()
                self._place(Column(needed, key, kind, levels=levels), roles)

    def _kind(self, name: str, roles: Sequence[str], uses: Sequence[Use], derived: Column) -> Kind:
        """How to read an input. One that may become the `derived` value is read as that is."""
        found = [(self.tables[roles[0]], name)]
        if "subjects" in roles:
            found += self.suppliers(name)
        for table, file_column in found:
            if (
                file_column in table.cells
                and file_column not in table.spec.derive
                and table.cutoff.is_date
            ):
                cells = filled_cells(table, file_column).dropna()
                if are_dates(cells):
                    return "time"
        if derived.kind == "time" and {"ordered", "passed"} & set(uses):
            return "time"
        if uses[0] == "ordered" and derived.kind == "binary":
            return "binary"
        return derived.kind if uses[0] == "passed" else _READ_AS[uses[0]]
