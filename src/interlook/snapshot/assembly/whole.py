"""The order in which a snapshot's tables are put together."""

from collections.abc import Mapping

import pandas as pd

from interlook.errors import name_ids
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.data_plan import DataPlan
from interlook.schemas.plan.safety import AdverseEvents, Measurements
from interlook.schemas.plan.visits import Visits
from interlook.snapshot.assembly import joins, rows, visit_rows
from interlook.snapshot.assembly.agreement import disagreeing
from interlook.snapshot.assembly.making import Maker
from interlook.snapshot.assembly.placing import Placing
from interlook.snapshot.assembly.recoding import in_words, recode
from interlook.snapshot.assembly.worksheet import Worksheet
from interlook.snapshot.formats.grid import TextTable
from interlook.snapshot.tables import Snapshot

_BOUND = r"\s*[<>≤≥]=?\s*[0-9.,-]"


def parse_snapshot(
    plan: DataPlan,
    raw: Mapping[str, TextTable],
    cutoff: Cutoff,
    earlier: Snapshot | None = None,
    given: Mapping[str, "pd.Series[str]"] | None = None,
) -> Snapshot:
    """Labels keep the spelling that they had in the `earlier` snapshot.

    The participants' columns that are `given`, as text by id, replace those of the files.
    """
    sheets = {name: Worksheet(raw[name], spec, cutoff) for name, spec in plan.sources.items()}
    spellings = {name: table.spellings for name, table in earlier.tables.items()} if earlier else {}
    _Assembly(plan, sheets, spellings, given or {}).run()
    labels = {k: v for sheet in sheets.values() for k, v in sheet.labels.items()}
    # A name may be in several files. The analysis's own have the last word.
    for sheet in (sheets[x] for x in sorted(plan.tables, key=("subjects", "visits").__contains__)):
        labels = {k: v for k, v in labels.items() if k not in sheet.columns}
        labels |= {k: v for k, v in sheet.labels.items() if k in sheet.columns}
    corrected = frozenset(name for sheet in sheets.values() for name in sheet.corrected)
    tables = {name: sheet.table() for name, sheet in sheets.items()}
    return Snapshot(plan, cutoff, tables, labels, corrected, raw, bool(given))


class _Assembly:
    def __init__(
        self,
        plan: DataPlan,
        sheets: dict[str, Worksheet],
        spellings: Mapping[str, Mapping[str, list[str]]],
        given: Mapping[str, "pd.Series[str]"],
    ) -> None:
        self.plan, self.sheets, self.spellings, self.given = plan, sheets, spellings, given
        self.subjects, self.placing = sheets["subjects"], Placing(plan, sheets, given)
        self.maker = Maker(self.placing)

    def run(self) -> None:
        for table in self.sheets:
            self._choose_rows(table)
        self.placing.place_all()
        self._participants()
        if self.plan.visits:
            self._visits(self.sheets["visits"], self.plan.visits)
        if isinstance(events := self.plan.tables.get("adverse_events"), AdverseEvents):
            self._events(self.sheets["adverse_events"], events)
        for table, spec in self.plan.tables.items():
            if isinstance(spec, Measurements):
                _at_their_bounds(self.sheets[table], spec.value)
                self._complete(table)

    def _choose_rows(self, table: str) -> None:
        """By the columns that the file has. `keep` takes the others once they are made."""
        sheet = self.sheets[table]
        rows.drop_units(sheet)
        if isinstance(sheet.spec, Visits) and sheet.spec.wide:
            visit_rows.lengthen(sheet, sheet.spec)
        written = [name for name in sheet.spec.keep if not self._is_made(table, name)]
        rows.apply_keep(sheet, written, needs_rows=self._needs_rows(table))

    def _is_made(self, table: str, name: str) -> bool:
        sheet = self.sheets[table]
        found = joins.suppliers(name, sheet, self.placing.joins) if sheet is self.subjects else []
        is_joined = bool(found) and found[0][0] is not sheet
        return is_joined or name in sheet.spec.derive or self.placing.is_made(table, name)

    def _needs_rows(self, table: str) -> bool:
        return table == "subjects" or (
            table == "visits"
            and any(c.is_outcome and "visits" in c.tables for c in self.plan.columns)
        )

    def _participants(self) -> None:
        subjects, spec, visits = self.subjects, self.plan.subjects, self.plan.visits
        found = {name: self.placing.suppliers(name) for name in subjects.columns}
        firsts = {name: each[0] for name, each in found.items() if each}
        supplied = {
            table: {name: own for name, (sheet, own) in firsts.items() if sheet is each}
            for table, each in self.sheets.items()
        }
        if visits and (visits.file, visits.sheet) == (spec.file, spec.sheet) and not visits.wide:
            dates = rows.dates_of_rows(self.sheets["visits"], visits.date)
            rows.one_row_each(subjects, list(supplied["subjects"]), dates)
        for name, each in found.items():
            joins.compare_suppliers(name, each, is_arm=name == spec.arm)
        for table in self.plan.joins:
            self._join(table, supplied[table])
        for name in (name for name in self.given if name in subjects.columns):
            text = self.given[name].reindex(subjects.ids).set_axis(subjects.cells.index)
            subjects.put(subjects.columns[name], text.astype("str"))
        self._complete("subjects")
        self._blank_derived_dates_of_no_outcome()
        if spec.entry not in subjects.text or spec.id_column not in subjects.text:
            return
        telling = [x for x in subjects.text if x != spec.id_column and x not in self.given]
        subjects.all_ids -= set(rows.drop_empty(subjects, telling, "nothing but an id"))
        enrolled = subjects.ids[subjects.values[spec.entry] <= subjects.cutoff.time]
        for table, join in self.plan.joins.items():
            if join.id_column in self.sheets[table].cells:
                joins.name_the_unmatched(subjects, enrolled, self.sheets[table], supplied[table])

    def _blank_derived_dates_of_no_outcome(self) -> None:
        """Such a date says when an outcome would be known, and not that there is one."""
        sheet = self.subjects
        for name, column in sheet.columns.items():
            date = column.dated_by or ""
            if (
                column.is_outcome
                and date in sheet.spec.derive
                and {name, date} <= sheet.text.keys()
            ):
                sheet.put(sheet.columns[date], sheet.text[date].where(sheet.text[name].notna()))

    def _join(self, table: str, supplied: Mapping[str, str]) -> None:
        """What [subjects] says of a column holds wherever the column comes from."""
        sheet, spec = self.sheets[table], self.plan.subjects
        for key in ("missing_in", "not_missing"):
            theirs = spec.model_dump(include={key})[key]
            ours = {own: theirs[name] for name, own in supplied.items() if name in theirs}
            sheet.spec = sheet.spec.model_copy(
                update={key: ours | sheet.spec.model_dump(include={key})[key]}
            )
        self._complete(table, supplied)
        for name, own in supplied.items():
            if own in sheet.text:
                joins.bring(self.subjects, name, sheet, own)
        # What it supplies is checked among the participants, for those who are in the trial.
        for own in [own for own in set(supplied.values()) if own in sheet.text]:
            for part in (sheet.columns, sheet.kinds, sheet.text, sheet.values):
                del part[own]

    def _visits(self, sheet: Worksheet, spec: Visits) -> None:
        self._complete("visits")
        arm = self.plan.subjects.arm
        if arm and arm in sheet.cells and (found := self.placing.suppliers(arm)):
            (other, own), *_ = found
            if own in other.cells and len(ids := disagreeing(sheet, arm, other, own)):
                sheet.add_finding(
                    "arm-differs-in-visits",
                    f"the arm differs from that in {other.source} for {name_ids(ids)}. That in "
                    f"{other.source} was used; find out which is right.",
                    columns=[arm],
                    ids=ids,
                )
        outcomes = [name for name, column in sheet.columns.items() if column.is_outcome]
        if spec.date:
            values = outcomes or [
                name for name, column in sheet.columns.items() if column.is_covariate
            ]
            rows.drop_empty(
                sheet,
                [spec.date, *values],
                f"neither a date nor {'an outcome' if outcomes else 'a value'}",
            )
        if spec.windows and spec.visit in sheet.text:
            sheet.rules.append((spec.visit, visit_rows.windows_in_words(spec)))
            visit_rows.drop_outside_windows(sheet, spec, self.maker.since_entry(sheet, spec))
        if spec.choice_among_repeats and {spec.date, spec.visit} <= sheet.text.keys():
            visit_rows.choose_among_repeats(
                sheet, spec, self.maker.since_entry(sheet, spec), outcomes
            )

    def _events(self, sheet: Worksheet, spec: AdverseEvents) -> None:
        self._complete("adverse_events")
        is_serious = (
            sheet.values[spec.serious] == 1
            if spec.serious and spec.serious in sheet.values
            else False
        )
        telling = [spec.date, spec.term, spec.body_system]
        rows.drop_empty(sheet, telling, "no onset, term or body system", unless=is_serious)

    def _complete(self, table: str, supplied: Mapping[str, str] | None = None) -> None:
        """Recode and parse the file's columns, make the others, and `keep` by those."""
        sheet, spec = self.sheets[table], self.sheets[table].spec
        read = [
            c
            for name, c in sheet.columns.items()
            if name in sheet.cells and name not in sheet.text and not self._is_made(table, name)
        ]
        recodings = [(name, each) for name, each in spec.recode.items()]
        recodings += [
            (own, self.plan.subjects.recode[name])
            for name, own in (supplied or {}).items()
            if name in self.plan.subjects.recode
        ]
        for name, recoding in recodings:
            if name in {column.name for column in read}:
                recode(sheet, name, recoding)
        earlier = self.spellings.get("subjects" if supplied else table, {})
        own_names = {
            own: earlier[name] for name, own in (supplied or {}).items() if name in earlier
        }
        sheet.read(read, own_names if supplied else earlier)
        for name in sheet.columns:
            self.maker.make(table, name)
        sheet.rules += [(name, text) for name, text in spec.derive.items()]
        sheet.rules += [(name, in_words(recoding)) for name, recoding in spec.recode.items()]
        late = [name for name in spec.keep if self._is_made(table, name) and name in sheet.text]
        rows.apply_keep(sheet, late, needs_rows=self._needs_rows(table))


def _at_their_bounds(sheet: Worksheet, name: str) -> None:
    """A laboratory writes <5 or >1000 for what lies beyond its range."""
    cells = sheet.cells.get(name, pd.Series(dtype="str"))
    if count := int((is_bound := cells.str.match(_BOUND, na=False)).sum()):
        bounds = cells.mask(is_bound, cells[is_bound].str.lstrip(" <>=≤≥"))
        sheet.cells = sheet.cells.assign(**{name: bounds})
        sheet.add_finding(
            "beyond-quantification-limit",
            f"values such as <5 or >1000, which are taken at that bound: {count}.",
            "remark",
            columns=[name],
            ids=sheet.ids[is_bound],
        )
