"""Each participant's disposition: treatment and exposure, discontinuation, and death."""

import numpy as np
import pandas as pd

from interlook.errors import DataError, name_ids, quoted
from interlook.methods.cohort import Cohort
from interlook.schemas.plan.plan_file import Plan
from interlook.snapshot.checks.conduct_findings import ConductFindings
from interlook.snapshot.follow_up import deaths_go_on_after_leaving
from interlook.snapshot.names import folded
from interlook.snapshot.tables import Snapshot
from interlook.snapshot.timeline import NOT_GIVEN, ConductColumns
from interlook.snapshot.values.spelling import is_no_arm


class Disposition:
    """The participants' timeline as the safety tables need it, with their sites and actual arms.

    `frame` is as `Safety.people`, and `findings` say what was assumed.
    `later` has what comes after the cutoff: a `death`, and an end of `treatment`.
    """

    def __init__(self, plan: Plan, snapshot: Snapshot, cohort: Cohort) -> None:
        self.columns, self.cohort = ConductColumns(snapshot, cohort.subjects.rows), cohort
        self.spec, self.table, timeline = self.columns.spec, self.columns.table, cohort.timeline
        self.arms, randomised = cohort.grouped_by(plan.analysis.grouping(plan.subjects))
        self.frame = frame = pd.DataFrame(
            {"id": cohort.ids, "entry": cohort.entry, "randomised": randomised, "arm": randomised}
        )
        frame["until"], frame["status"] = timeline.end_of_follow_up, timeline.status
        frame["treated"] = ~np.isnan(timeline.first_dose)
        frame["start"] = np.where(frame["treated"], timeline.first_dose, cohort.entry)
        self.later = pd.DataFrame({"death": timeline.dies_later, "treatment": timeline.stops_later})
        self._checks = ConductFindings(self.columns, cohort)
        self.findings = self._checks.findings
        if self.spec.site:
            frame["site"] = self.columns.labels(self.spec.site).fillna(NOT_GIVEN)
        if self.spec.treated_arm:
            self._actual_arms(self.spec.treated_arm)
        if self.spec.left_date:
            frame["left"], frame["completed"] = timeline.end_of_study, timeline.completed
            frame["reason"] = pd.Series(timeline.reason, dtype="str")
        if self.spec.death:
            frame["died"], frame["death"] = timeline.died, timeline.death
            is_known = deaths_go_on_after_leaving(cohort)
            frame["deaths_known_until"] = cohort.cutoff if is_known else np.nan
            self._inexact_deaths()
        if self.spec.treatment_end:
            self._exposure()
        if self.spec.treatment_end or self.spec.treatment_status:
            frame["on_treatment"] = frame["treated"] & timeline.on_treatment

    def saw(self, events: pd.DataFrame) -> None:
        """An event shows that they were followed until then; a fatal one, that they died."""
        frame = self.frame
        onset = events.groupby("owner")["onset"].max().reindex(frame.index)
        is_after_death = onset > self.cohort.timeline.exact_death
        self._checks.warn(
            "adverse-event-after-death",
            is_after_death,
            "an adverse event starts after their death. It is used as it stands; check both dates",
            self.spec.death,
        )
        self._checks.remark(
            "adverse-event-after-follow-up",
            (onset > frame["until"]) & ~is_after_death,
            "with an adverse event after their follow-up ended, which extends it",
        )
        frame["until"] = np.fmax(frame["until"], onset)
        if "died" in frame and "fatal" in events:
            has_fatal = frame.index.isin(events["owner"][events["fatal"]])
            self._checks.warn(
                "fatal-event-without-death",
                ~frame["died"] & has_fatal,
                f"a fatal event, {self._checks.no_death}",
                self.spec.death,
            )

    def _actual_arms(self, name: str) -> None:
        frame, given = self.frame, self.columns.labels(name)
        place = given.map(folded, na_action="ignore").map(
            {folded(arm): position for position, arm in enumerate(self.arms)}
        )
        is_none = place.isna() & (given.isna() | given.fillna("").map(is_no_arm))
        if not self.spec.treatment_start:
            frame["treated"] = ~is_none
        if (odd := frame["treated"] & place.isna() & ~is_none).any():
            raise DataError(
                f"{self.table.source_of(name)}: {name!r}, which conduct.treated_arm names, is "
                f"{quoted(sorted(set(given[odd]))[:3])} for "
                f"{name_ids(frame['id'][odd], most=3)}, and that is no arm. Correct it, or "
                "give it an arm's label in [subjects.recode]."
            )
        self._checks.remark(
            "actual-arm-missing",
            frame["treated"] & is_none,
            f"treated, but without an arm in {name!r}, and so counted as randomised",
            name,
        )
        frame["arm"] = place.where(frame["treated"]).fillna(frame["arm"]).astype(int)

    def _inexact_deaths(self) -> None:
        """A listing shows such a date as the file has it."""
        name = self.spec.death if self.columns.has_death_dates else self.spec.left_date
        assert name
        dates = self.columns.dates(name)
        is_inexact = self.frame["died"] & (dates.is_partial | dates.is_impossible)
        self.frame["death_as_written"] = self.columns.as_written(name).where(is_inexact)

    def _exposure(self) -> None:
        """Treatment without a last dose goes on up to the cutoff, or until they left or died."""
        frame, timeline = self.frame, self.cohort.timeline
        open_end = np.fmin(timeline.exit, timeline.cutoff)
        last = np.where(np.isnan(timeline.last_dose), open_end, timeline.last_dose)
        # The first day counts too, where times are whole days.
        times = np.r_[self.columns.dates(self.spec.treatment_end).exact, frame["start"]]
        first = float((times[~np.isnan(times)] % 1 == 0).all())
        days = (last - frame["start"]).clip(lower=0) + first
        frame["exposure"] = days.where(frame["treated"], 0)
