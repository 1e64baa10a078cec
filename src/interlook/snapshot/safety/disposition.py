"""Each participant's disposition: treatment and exposure, discontinuation, and death."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError, name_ids, quoted
from interlook.findings import Finding, Severity
from interlook.methods.cohort import Cohort, elapsed
from interlook.schemas.plan.conduct import COMPLETED, Conduct
from interlook.schemas.plan.plan_file import Plan
from interlook.snapshot.names import distinct_ids, folded
from interlook.snapshot.tables import SnapshotTable
from interlook.snapshot.values.parsing import TRUTH, labels
from interlook.snapshot.values.spelling import is_no_arm

NOT_GIVEN = "Not given"
_OF_DEATH = r"(?i)\b(?:death|died|dead|deceased)\b"


class Disposition:
    """The treatment, discontinuation and death of each participant, as known at the cutoff.

    `frame` is as `Safety.people`, and `findings` say what was assumed.
    `later` has what comes after the cutoff: a `death`, and an end of `treatment`.
    """

    def __init__(self, plan: Plan, table: SnapshotTable, cohort: Cohort) -> None:
        self.spec, self.table, self.cohort = plan.conduct or Conduct(), table, cohort
        self.values = table.values.loc[cohort.subjects.rows].reset_index(drop=True)
        self.arms, randomised = cohort.grouped_by(plan.analysis.grouping(plan.subjects))
        self.frame = pd.DataFrame(
            {"id": cohort.ids, "entry": cohort.entry, "randomised": randomised}
        )
        self.frame["until"] = (
            np.maximum(cohort.followed_until, cohort.entry)
            if plan.subjects.last_contact
            else cohort.cutoff
        )
        self.later = pd.DataFrame({"death": False, "treatment": False}, self.frame.index)
        self.findings: list[Finding] = []
        if self.spec.site:
            self.frame["site"] = self._labels(self.spec.site).fillna(NOT_GIVEN)
        self._treatment()
        if self.spec.left_date:
            self._leaving(self.spec.left_date, plan.subjects.last_contact)
        if self.spec.death:
            self._deaths(self.spec.death)
        gone = self.frame[[name for name in ("left", "death") if name in self.frame]].min(
            axis="columns"
        )
        self.frame["until"] = gone.fillna(self.frame["until"])
        if self.spec.treatment_end:
            self._exposure(self.spec.treatment_end, gone)

    def saw(self, events: pd.DataFrame) -> None:
        """An event shows that they were followed until then; a fatal one, that they died."""
        frame = self.frame
        onset = events.groupby("owner")["onset"].max().reindex(frame.index)
        self._remark(
            "adverse-event-after-follow-up",
            onset > frame["until"],
            "with an event after their follow-up ended, which extends it",
        )
        frame["until"] = np.fmax(frame["until"], onset)
        if "died" in frame and "fatal" in events:
            has_fatal = frame.index.isin(events["owner"][events["fatal"]])
            self._warn(
                "fatal-event-without-death",
                ~frame["died"] & has_fatal,
                f"a fatal event, {self._no_death}",
                self.spec.death,
            )

    @property
    def _no_death(self) -> str:
        return f"but no death in {self.spec.death!r}, so the deaths do not include them"

    def _treatment(self) -> None:
        frame, start = self.frame, self.spec.treatment_start
        frame["start"] = self._by_cutoff(start) if start else frame["entry"]
        frame["treated"], frame["arm"] = frame["start"].notna(), frame["randomised"]
        if name := self.spec.treated_arm:
            given = self._labels(name)
            place = given.map(folded, na_action="ignore").map(
                {folded(arm): position for position, arm in enumerate(self.arms)}
            )
            is_none = place.isna() & (given.isna() | given.fillna("").map(is_no_arm))
            if not start:
                frame["treated"] = ~is_none
            if (odd := frame["treated"] & place.isna() & ~is_none).any():
                raise DataError(
                    f"{self.table.source}: {name!r}, which conduct.treated_arm names, is "
                    f"{quoted(sorted(set(given[odd]))[:3])} for "
                    f"{name_ids(frame['id'][odd], most=3)}, and that is no arm. Correct it, or "
                    "give it an arm's label in [subjects.recode]."
                )
            self._remark(
                "actual-arm-missing",
                frame["treated"] & is_none,
                f"treated, but without an arm in {name!r}, and so counted as randomised",
                name,
            )
            frame["arm"] = place.where(frame["treated"]).fillna(frame["arm"]).astype(int)
        frame["start"] = frame["start"].fillna(frame["entry"])
        self._remark(
            "treatment-before-entry",
            frame["start"] < frame["entry"],
            "whose treatment started before their entry",
            start,
        )

    def _leaving(self, date: str, last_contact: str | None) -> None:
        frame, name = self.frame, self.spec.left_reason
        left = self._by_cutoff(date)
        reason = self._labels(name) if name else pd.Series([None] * len(frame), dtype=str)
        is_going_on = reason.fillna("").str.fullmatch(r"(?i)on-?going|active|in follow.?up")
        if name:
            self._remark(
                "discontinuation-date-missing",
                reason.notna() & ~is_going_on & self.values[date].isna(),
                f"with {name!r} but no {date!r}, and so counted as still in the trial",
                name,
                date,
            )
            if date == last_contact:  # Then everyone has the date, whether they have left or not.
                left = left.where(reason.notna())
        frame["left"] = left.mask(is_going_on)
        blank = COMPLETED if "" in (self.spec.completed or ()) else NOT_GIVEN
        frame["reason"] = reason.fillna(blank).where(frame["left"].notna())
        frame["completed"] = frame["reason"].fillna("").map(self.spec.is_completion).astype(bool)
        frame["completed"] &= frame["left"].notna()
        if name and not frame["completed"].any():
            self._warn(
                "discontinuation-reason-missing",
                frame["reason"] == NOT_GIVEN,
                f"no {name!r}, so they count as having left early. If a blank means that they "
                'completed the trial, give conduct.completed = [""]',
                name,
            )

    def _deaths(self, name: str) -> None:
        if self.table.kinds[name] == "time":
            date, has_died = self.values[name], self.values[name].notna()
        else:
            flags = self._labels(name).str.lower().map(TRUTH)
            if self.spec.left_date is None or (flags.isna() & self.values[name].notna()).any():
                raise DataError(
                    f"{self.table.source}: {name!r}, which conduct.death names, holds no dates. It "
                    "must then hold yes or no, and the plan needs conduct.left_date to date it."
                )
            has_died = flags == 1
            date = self.values[self.spec.left_date].where(has_died)
            self._remark(
                "death-date-missing",
                has_died & date.isna(),
                "dead without a date, and counted although that may follow the cutoff",
                name,
            )
        self.later["death"] = self._is_later(date)
        self.frame["died"], self.frame["death"] = (
            has_died & ~self.later["death"],
            date.mask(self.later["death"]),
        )
        if self.spec.left_reason:
            by_death = self.frame["reason"].fillna("").str.contains(_OF_DEATH)
            self._warn(
                "death-only-in-disposition",
                by_death & ~has_died,
                f"death as their reason for leaving, {self._no_death}",
                name,
            )
            self._warn(
                "death-dated-by-discontinuation",
                self.frame["died"] & ~by_death & (self.table.kinds[name] != "time"),
                "died, but left for another reason. Their deaths are dated by their leaving, and "
                "may follow the cutoff; name a column with the date in conduct.death",
                name,
            )

    def _exposure(self, name: str, gone: "pd.Series[float]") -> None:
        """Treatment without an end goes on up to the cutoff, or until they left or died."""
        frame, end = self.frame, self.values[name]
        self.later["treatment"] = self._is_later(end)
        self._warn(
            "treatment-start-missing",
            end.notna() & self.values[self.spec.treatment_start].isna(),
            f"{name!r} but no {self.spec.treatment_start!r}, so they count as untreated",
            name,
            self.spec.treatment_start,
        )
        frame["until"] = np.fmax(
            frame["until"], end.clip(upper=self.cohort.cutoff).mask(gone.notna())
        )
        last = end.fillna(gone).fillna(np.inf).clip(upper=self.cohort.cutoff)
        # The first day counts too, where times are whole days.
        first = float(((pd.concat([end, frame["start"]]).dropna() % 1) == 0).all())
        frame["exposure"] = ((last - frame["start"]).clip(lower=0) + first).where(
            frame["treated"], 0
        )
        frame["on_treatment"] = frame["treated"] & (
            self.later["treatment"] | (end.isna() & gone.isna())
        )

    def _labels(self, name: str) -> "pd.Series[str]":
        """The analysis may have read the same column as numbers."""
        return labels(self.table.text.loc[self.cohort.subjects.rows, name].reset_index(drop=True))

    def _by_cutoff(self, name: str) -> "pd.Series[float]":
        return self.values[name].mask(self._is_later(self.values[name]))

    def _is_later(self, times: "pd.Series[Any]") -> Any:
        return elapsed(self.cohort.cutoff, times.to_numpy(dtype=float)) < 0

    def _warn(self, code: str, which: "pd.Series[bool]", what: str, *columns: str | None) -> None:
        """Add a warning that names the first few of these participants, if there are any."""
        if which.any():
            who = name_ids(self.frame["id"][which], most=3)
            self._add(code, f"{self.table.source}, {who}: {what}.", "warning", which, columns)

    def _remark(self, code: str, which: "pd.Series[bool]", what: str, *columns: str | None) -> None:
        """Add a remark that counts these participants, if there are any."""
        if which.any():
            text = f"{self.table.source}: participants {what}: {which.sum()}."
            self._add(code, text, "remark", which, columns)

    def _add(
        self,
        code: str,
        text: str,
        severity: Severity,
        which: "pd.Series[bool]",
        columns: Iterable[str | None],
    ) -> None:
        named, ids = tuple(filter(None, columns)), distinct_ids(self.frame["id"][which])
        self.findings.append(Finding(code, text, severity, columns=named, participants=ids))
