"""Assemble the plan's tables from the files: select rows, join, reshape, recode and derive."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import pandas as pd

from interlook.errors import name_ids
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.conduct_logs import ConductLog
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.safety import AdverseEvents, Measurements
from interlook.schemas.plan.tables import Join
from interlook.schemas.plan.visits import Visits
from interlook.snapshot.assembly import joins, row_selection, visit_rows
from interlook.snapshot.assembly.clocks import align_with_entry
from interlook.snapshot.assembly.column_sources import ColumnSources
from interlook.snapshot.assembly.derived_columns import DerivedColumns
from interlook.snapshot.assembly.recoding import in_words, recode
from interlook.snapshot.assembly.working_table import WorkingTable
from interlook.snapshot.formats.text_table import TextTable
from interlook.snapshot.overrides.account import pointing_to_overrides
from interlook.snapshot.overrides.matching import overridden
from interlook.snapshot.tables import Snapshot, Spelt

_BOUND = r"\s*[<>≤≥]=?\s*[0-9.,-]"
_OWN = ("subjects",)


def parse_snapshot(
    plan: OutcomePlan,
    raw: Mapping[str, TextTable],
    cutoff: Cutoff,
    earlier: Spelt | None = None,
    given: Mapping[str, "pd.Series[str]"] | None = None,
    primary: Snapshot | None = None,
) -> Snapshot:
    """Assemble and parse the plan's tables from the text of their files, without checking them.

    Labels keep the spelling that they had `earlier`. The participants' columns that
    are `given`, as text by id, replace those of the files. A secondary outcome spells what it
    shares with the `primary` one as that does.
    """
    raw = dict(raw)
    for name, spec in plan.files.items():  # All of them, or this could later undo an override.
        if spec.date_origin or not cutoff.is_date:
            raw[name] = raw[name].as_stored()
    raw, overrides = overridden(plan, raw, cutoff)
    tables = {name: WorkingTable(raw[name], spec, cutoff) for name, spec in plan.sources.items()}
    with pointing_to_overrides(overrides):
        _SnapshotAssembler(plan, tables, _spellings(earlier, primary), given or {}).run()
    labels = {name: label for table in tables.values() for name, label in table.labels.items()}
    # A name may be in several files. The analysis's own have the last word.
    for table in (
        tables[role]
        for role in sorted(plan.tables, key=("subjects", "visits", "events").__contains__)
    ):
        labels = {name: label for name, label in labels.items() if name not in table.columns}
        labels |= {name: label for name, label in table.labels.items() if name in table.columns}
    corrected = frozenset(name for table in tables.values() for name in table.corrected)
    finished = {name: table.finished() for name, table in tables.items()}
    return Snapshot(plan, cutoff, finished, labels, corrected, raw, bool(given), overrides)


def allocation_under(snapshot: Snapshot, arm: str, kept_by: Collection[str]) -> pd.DataFrame:
    """The id, entry and `arm` in each of the participants' rows, if `keep` had only those columns.

    An id may repeat, and its rows may disagree.
    """
    spec = snapshot.plan.subjects
    subjects = spec.model_copy(update={"keep": {name: spec.keep[name] for name in kept_by}})
    plan = snapshot.plan.model_copy(update={"subjects": subjects})
    tables = {
        name: WorkingTable(snapshot.raw[name], plan.sources[name], snapshot.cutoff)
        for name in ("subjects", *plan.joins)
    }
    names = [spec.id_column, spec.entry, arm]
    _SnapshotAssembler(plan, tables, snapshot.spellings, {}).run_for(names)
    return pd.DataFrame(tables["subjects"].values)[names]


def _spellings(earlier: Spelt | None, primary: Snapshot | None) -> dict[str, dict[str, list[str]]]:
    """The known labels, by table and column. All outcomes must agree on the participants' own."""
    own = {role: dict(labels) for role, labels in (earlier or {}).items()}
    shared = primary.spellings if primary else {}
    known = {role: shared.get(role, {}) | own.get(role, {}) for role in shared | own}
    return known | {"subjects": own.get("subjects", {}) | shared.get("subjects", {})}


class _SnapshotAssembler:
    """The steps of assembly, in order. A table's `role` is its key in the plan, such as visits."""

    def __init__(
        self,
        plan: OutcomePlan,
        tables: dict[str, WorkingTable],
        spellings: Mapping[str, Mapping[str, list[str]]],
        given: Mapping[str, "pd.Series[str]"],
    ) -> None:
        self.plan, self.tables, self.spellings, self.given = plan, tables, spellings, given
        self.subjects, self.sources = tables["subjects"], ColumnSources(plan, tables, given)
        self.derived = DerivedColumns(self.sources)

    def run_for(self, names: Collection[str]) -> None:
        """These columns of the participants, without holding rows or files against each other."""
        for role in self.tables:
            self._choose_rows(role)
        derived = self.subjects.spec.derive
        self.sources.place_all(
            replace(column, tables=_OWN)
            for column in self.plan.columns
            if column.name in names
            # The other dates help to settle the order of day and month.
            or (column.kind == "time" and column.name not in derived and column.tables == _OWN)
        )
        supplied = self._supplied()
        for role in self.plan.joins:
            self._join(role, supplied[role])
        self._complete("subjects")

    def run(self) -> None:
        for role in self.tables:
            self._choose_rows(role)
        self.sources.place_all(self.plan.columns)
        self._participants()
        if self.plan.visits:
            self._visits(self.tables["visits"], self.plan.visits)
        for role in self.plan.analysis.own_tables:
            self._complete(role)
        if isinstance(events := self.plan.tables.get("adverse_events"), AdverseEvents):
            self._events(self.tables["adverse_events"], events)
        for role, spec in self.plan.tables.items():
            if isinstance(spec, Measurements):
                _at_their_bounds(self.tables[role], spec.value)
            if isinstance(spec, Measurements | ConductLog):
                self._complete(role)

    def _choose_rows(self, role: str) -> None:
        """By the columns that the file has. `keep` takes the others once they are made."""
        table = self.tables[role]
        row_selection.drop_units(table)
        if isinstance(table.spec, Visits) and table.spec.wide:
            visit_rows.lengthen(table, table.spec)
        written = [name for name in table.spec.keep if not self._is_made(role, name)]
        row_selection.apply_keep(table, written, needs_rows=self._needs_rows(role))
        if isinstance(table.spec, Join):
            row_selection.first_or_last(table, table.spec)

    def _is_made(self, role: str, name: str) -> bool:
        table = self.tables[role]
        found = joins.suppliers(name, table, self.sources.joins) if table is self.subjects else []
        is_joined = bool(found) and found[0][0] is not table
        return is_joined or name in table.spec.derive or self.sources.is_made(role, name)

    def _needs_rows(self, role: str) -> bool:
        return role == "subjects" or (
            role == "visits"
            and any(column.is_outcome and "visits" in column.tables for column in self.plan.columns)
        )

    def _supplied(self) -> dict[str, dict[str, str]]:
        """By table, the participants' columns that it supplies, and their names there."""
        found = {name: self.sources.suppliers(name) for name in self.subjects.columns}
        firsts = {name: offers[0] for name, offers in found.items() if offers}
        return {
            role: {
                name: file_column
                for name, (table, file_column) in firsts.items()
                if table is supplier
            }
            for role, supplier in self.tables.items()
        }

    def _participants(self) -> None:
        subjects, spec, visits = self.subjects, self.plan.subjects, self.plan.visits
        found = {name: self.sources.suppliers(name) for name in subjects.columns}
        supplied = self._supplied()
        if visits and (visits.file, visits.sheet) == (spec.file, spec.sheet) and not visits.wide:
            dates = row_selection.dates_of_rows(self.tables["visits"], visits.date)
            row_selection.one_row_each(subjects, list(supplied["subjects"]), dates)
        for name, offers in found.items():
            joins.compare_suppliers(name, offers, is_arm=name == spec.arm)
        for role in self.plan.joins:
            self._join(role, supplied[role])
        for name in (name for name in self.given if name in subjects.columns):
            text = self.given[name].reindex(subjects.ids).set_axis(subjects.cells.index)
            subjects.put(subjects.columns[name], text.astype("str"))
        self._complete("subjects")
        self._blank_derived_dates_of_no_outcome()
        if spec.entry not in subjects.text or spec.id_column not in subjects.text:
            return
        telling = [
            name for name in subjects.text if name != spec.id_column and name not in self.given
        ]
        subjects.all_ids -= set(row_selection.drop_empty(subjects, telling, "nothing but an id"))
        enrolled = subjects.ids[subjects.values[spec.entry] <= subjects.cutoff.time]
        for role, join in self.plan.joins.items():
            if join.id_column in self.tables[role].cells:
                joins.name_the_unmatched(subjects, enrolled, self.tables[role], supplied[role])

    def _blank_derived_dates_of_no_outcome(self) -> None:
        """Such a date says when an outcome would be known, and not that there is one."""
        table = self.subjects
        for name, column in table.columns.items():
            date = column.dated_by or ""
            if (
                column.is_outcome
                and date in table.spec.derive
                and {name, date} <= table.text.keys()
            ):
                table.put(table.columns[date], table.text[date].where(table.text[name].notna()))

    def _join(self, role: str, supplied: Mapping[str, str]) -> None:
        """What [subjects] says of a column holds wherever the column comes from."""
        table, spec = self.tables[role], self.plan.subjects
        for key in ("missing_in", "not_missing"):
            theirs = spec.model_dump(include={key})[key]
            ours = {
                file_column: theirs[name]
                for name, file_column in supplied.items()
                if name in theirs
            }
            table.spec = table.spec.model_copy(
                update={key: ours | table.spec.model_dump(include={key})[key]}
            )
        self._complete(role, supplied)
        if "join-key" in table.corrected:
            table.corrected |= self.derived.reach.marks("join-key", supplied)
        for name, file_column in supplied.items():
            if file_column in table.text:
                joins.bring(self.subjects, name, table, file_column)
        # What it supplies is checked among the participants, for those who are in the trial.
        for file_column in [
            file_column for file_column in set(supplied.values()) if file_column in table.text
        ]:
            for part in (table.columns, table.kinds, table.text, table.values):
                del part[file_column]

    def _visits(self, table: WorkingTable, spec: Visits) -> None:
        self._complete("visits")
        arm = self.plan.subjects.arm
        if arm and arm in table.cells and (found := self.sources.suppliers(arm)):
            (other, file_column), *_ = found
            if file_column in other.cells and len(
                ids := joins.disagreeing(table, arm, other, file_column)
            ):
                table.add_finding(
                    "arm-differs-in-visits",
                    f"the arm differs from that in {other.source} for {name_ids(ids)}. That in "
                    f"{other.source} was used; find out which is right.",
                    columns=[arm],
                    ids=ids,
                )
        outcomes = [name for name, column in table.columns.items() if column.is_outcome]
        if spec.date:
            values = outcomes or [
                name for name, column in table.columns.items() if column.is_covariate
            ]
            row_selection.drop_empty(
                table,
                [spec.date, *values],
                f"neither a date nor {'an outcome' if outcomes else 'a value'}",
            )
        if spec.windows and spec.visit in table.text:
            table.rules.append((spec.visit, visit_rows.windows_in_words(spec)))
            visit_rows.drop_outside_windows(table, spec, self.derived.since_entry(table, spec))
        if spec.choice_among_repeats and {spec.date, spec.visit} <= table.text.keys():
            visit_rows.choose_among_repeats(
                table, spec, self.derived.since_entry(table, spec), outcomes
            )

    def _events(self, table: WorkingTable, spec: AdverseEvents) -> None:
        self._complete("adverse_events")
        is_serious = (
            table.values[spec.serious] == 1
            if spec.serious and spec.serious in table.values
            else False
        )
        telling = [spec.date, *spec.coding.values()]
        row_selection.drop_empty(table, telling, "no onset, term or body system", unless=is_serious)

    def _complete(self, role: str, supplied: Mapping[str, str] | None = None) -> None:
        """Recode and parse the file's columns, make the others, and `keep` by those."""
        table, spec = self.tables[role], self.tables[role].spec
        read = [
            column
            for name, column in table.columns.items()
            if name in table.cells and name not in table.text and not self._is_made(role, name)
        ]
        recodings = [(name, recoding) for name, recoding in spec.recode.items()]
        recodings += [
            (file_column, self.plan.subjects.recode[name])
            for name, file_column in (supplied or {}).items()
            if name in self.plan.subjects.recode
        ]
        for name, recoding in recodings:
            if name in {column.name for column in read}:
                recode(table, name, recoding)
        earlier = self.spellings.get("subjects" if supplied else role, {})
        own_names = {
            file_column: earlier[name]
            for name, file_column in (supplied or {}).items()
            if name in earlier
        }
        table.read(read, own_names if supplied else earlier)
        if role not in self.plan.joins:  # What a join supplies is aligned among the participants.
            align_with_entry(table, self.subjects, self.plan.subjects.entry)
        for name in table.columns:
            self.derived.make(role, name)
        table.rules += [(name, text) for name, text in spec.derive.items()]
        table.rules += [(name, in_words(recoding)) for name, recoding in spec.recode.items()]
        late = [name for name in spec.keep if self._is_made(role, name) and name in table.text]
        row_selection.apply_keep(table, late, needs_rows=self._needs_rows(role))


def _at_their_bounds(table: WorkingTable, name: str) -> None:
    """A laboratory writes <5 or >1000 for what lies beyond its range."""
    cells = table.cells.get(name, pd.Series(dtype="str"))
    if count := int((is_bound := cells.str.match(_BOUND, na=False)).sum()):
        bounds = cells.mask(is_bound, cells[is_bound].str.lstrip(" <>=≤≥"))
        table.cells = table.cells.assign(**{name: bounds})
        table.add_finding(
            "beyond-quantification-limit",
            f"values such as <5 or >1000, which are taken at that bound: {count}.",
            "remark",
            columns=[name],
            ids=table.ids[is_bound],
        )
