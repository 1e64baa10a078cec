"""Build the participants' timeline at the cutoff, from [subjects] and [conduct] alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from interlook.errors import DataError
from interlook.methods.cohort import elapsed
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.timeline import Timeline
from interlook.schemas.plan.conduct import COMPLETED, OF_DEATH, ON_TREATMENT, STILL_IN, Conduct
from interlook.schemas.plan.plan_file import Plan
from interlook.snapshot.conduct_dates import ConductDates
from interlook.snapshot.possible_dates import time_of_day
from interlook.snapshot.tables import Snapshot
from interlook.snapshot.values.parsing import TRUTH, labels

NOT_GIVEN = "Not given"
_DROPPED_OUT = (
    r"(?i)withdr|\blost\b|\bloss\b|ltfu|discontinu|drop|consent|refus|adverse|\bs?ae\b|toxic"
    r"|efficacy|progress|moved|relocat|decision|violat|deviat|complian|pregnan|early|\bnot\b"
)


class ConductColumns:
    """The columns behind a timeline, for these `rows` of the participants' table.

    A column that the plan does not name is blank.
    """

    def __init__(self, snapshot: Snapshot, rows: "pd.Index[int] | np.ndarray") -> None:
        plan, self.cutoff, self.table = snapshot.plan, snapshot.cutoff, snapshot.tables["subjects"]
        self.subjects = plan.subjects
        self.spec = (plan.conduct if isinstance(plan, Plan) else None) or Conduct()
        self._positions = self.table.values.index.get_indexer(pd.Index(rows))

    def dates(self, name: str | None) -> ConductDates:
        if name is None:
            blank = np.full(len(self._positions), np.nan)
            return ConductDates(blank, blank, ~np.isnan(blank))
        return ConductDates.of(self.table, name, dates=self.cutoff.is_date).at(self._positions)

    def labels(self, name: str | None) -> "pd.Series[str]":
        """From the text, as the analysis may have read the same column as numbers."""
        if name is None:
            return pd.Series([None] * len(self._positions), dtype="str")
        return labels(self.table.text[name].iloc[self._positions].reset_index(drop=True))

    def as_written(self, name: str) -> "pd.Series[str]":
        return self.table.origins[name]["cell"].iloc[self._positions].reset_index(drop=True)

    def matches(self, name: str | None, pattern: str) -> Flags:
        return self.labels(name).fillna("").str.contains(pattern).to_numpy(dtype=bool)

    def clock(self, name: str | None, times: Floats) -> Floats:
        """The time of day, where the cell's date is just the one in `times`."""
        if name is None or not self.cutoff.is_date:
            return np.full(len(times), np.nan)
        return np.where(self.dates(name).exact == times, time_of_day(self.labels(name)), np.nan)

    def is_later(self, dates: ConductDates) -> Flags:
        """Which dates are after the cutoff for certain."""
        return elapsed(self.cutoff.time, dates.earliest) < 0

    def by_cutoff(self, dates: ConductDates, nearest_to: Floats) -> Floats:
        """The dates that have come. A partial one is its possible day nearest to `nearest_to`."""
        times = np.minimum(dates.nearest(nearest_to), self.cutoff.time)
        return np.where(self.is_later(dates), np.nan, times)

    @property
    def has_death_dates(self) -> bool:
        return self.spec.death is not None and self.table.kinds[self.spec.death] == "time"


def timeline_of(snapshot: Snapshot, rows: "pd.Index[int]") -> Timeline:
    """The timeline of the participants in these rows, who were randomised by the cutoff."""
    columns, cutoff = ConductColumns(snapshot, rows), snapshot.cutoff.time
    spec, entry = columns.spec, columns.dates(columns.subjects.entry).exact
    contact = np.minimum(columns.dates(columns.subjects.last_contact).exact, cutoff)
    timeline = replace(Timeline.of_entries(entry, cutoff), last_contact=contact)
    if spec.treatment_start:
        first_dose = columns.by_cutoff(columns.dates(spec.treatment_start), entry)
        timeline = replace(timeline, first_dose=first_dose)
    clock = columns.clock(spec.treatment_start, timeline.first_dose)
    timeline = replace(timeline, first_dose_clock=clock)
    # A partial date of leaving or of death is taken as early as the other dates allow.
    last_dose = np.minimum(columns.dates(spec.treatment_end).exact, cutoff)
    last_seen = np.fmax.reduce([entry, timeline.first_dose, last_dose, contact])
    if spec.left_date:
        timeline = _with_leaving(timeline, columns, last_seen)
    if spec.death:
        timeline = _with_deaths(timeline, columns, np.fmax(last_seen, timeline.end_of_study))
    return _with_last_dose(timeline, columns)


def _with_leaving(timeline: Timeline, columns: ConductColumns, last_seen: Floats) -> Timeline:
    spec = columns.spec
    dates, reason = columns.dates(spec.left_date), columns.labels(spec.left_reason)
    has_left = dates.is_given & ~columns.is_later(dates)
    has_left &= ~columns.matches(spec.left_reason, STILL_IN)
    if spec.left_reason and spec.left_date == columns.subjects.last_contact:
        has_left &= reason.notna().to_numpy()  # Everyone has that date, also those who stay.
    reason = reason.fillna(COMPLETED if "" in (spec.completed or ()) else NOT_GIVEN)
    completions = [text for text in reason.unique() if spec.is_completion(text)]
    is_dated, completed = has_left & dates.is_dated, has_left & reason.isin(completions).to_numpy()
    is_early = has_left & ~completed
    by_death = is_early & columns.matches(spec.left_reason, OF_DEATH)
    return replace(
        timeline,
        end_of_study=np.where(is_dated, columns.by_cutoff(dates, last_seen), np.nan),
        has_left=has_left,
        completed=completed,
        dropped_out=by_death | (is_early & columns.matches(spec.left_reason, _DROPPED_OUT)),
        left_by_death=by_death,
        reason=np.where(has_left, reason.to_numpy(dtype=object), timeline.reason),
    )


def _with_deaths(timeline: Timeline, columns: ConductColumns, last_seen: Floats) -> Timeline:
    spec = columns.spec
    if columns.has_death_dates:
        dates = columns.dates(spec.death)
        is_dead, is_dated_by_leaving = dates.is_given, timeline.is_dated_by_leaving
    else:
        dates, is_dead = columns.dates(spec.left_date), _flagged_as_dead(columns)
        is_dated_by_leaving = is_dead & ~columns.matches(spec.left_reason, OF_DEATH)
    dies_later = is_dead & columns.is_later(dates)
    is_dated = is_dead & dates.is_dated
    return replace(
        timeline,
        death=np.where(is_dated, columns.by_cutoff(dates, last_seen), np.nan),
        died=is_dead & ~dies_later,
        is_dated_by_leaving=is_dated_by_leaving & ~dies_later,
        dies_later=dies_later,
    )


def _flagged_as_dead(columns: ConductColumns) -> Flags:
    name = columns.spec.death
    flags = (text := columns.labels(name)).str.lower().map(TRUTH)
    if columns.spec.left_date is None or (flags.isna() & text.notna()).any():
        raise DataError(
            f"{columns.table.source_of(str(name))}: {name!r}, which conduct.death names, holds no "
            "dates. It must then hold yes or no, and the plan needs conduct.left_date to date it."
        )
    return (flags == 1).to_numpy()


def _with_last_dose(timeline: Timeline, columns: ConductColumns) -> Timeline:
    """A partial last dose is taken as late as it can be, so that no adverse event is lost."""
    spec, is_treated = columns.spec, ~np.isnan(timeline.first_dose)
    dates = columns.dates(spec.treatment_end)
    stops_later = columns.is_later(dates)
    last_dose = np.minimum(dates.nearest(np.fmin(timeline.exit, timeline.cutoff)), timeline.cutoff)
    last_dose = np.where(is_treated & dates.is_dated, last_dose, np.nan)
    goes_on = np.where(
        columns.labels(spec.treatment_status).notna(),
        columns.matches(spec.treatment_status, ON_TREATMENT),
        ~dates.is_given,
    )
    # Treatment that has no date of its end lasts until an exit that is after the cutoff.
    leaves_later = columns.is_later(columns.dates(spec.left_date)) | timeline.dies_later
    goes_on |= stops_later | (~dates.is_given & leaves_later)
    return replace(
        timeline,
        last_dose=last_dose,
        on_treatment=is_treated & goes_on & timeline.is_ongoing,
        stops_later=stops_later,
    )
