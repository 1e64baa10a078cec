"""The counts by arm that results.json and the report both give."""

from typing import Any

import numpy as np
import pandas as pd

from interlook.methods.common.event_times import EventTimes
from interlook.methods.numerics.arrays import Floats
from interlook.methods.safety.laboratory import TRANSAMINASE_LIMIT
from interlook.methods.safety.records import Safety

FLAGS = ("severe", "serious", "fatal", "related", "stopped")


def counts(safety: Safety) -> dict[str, Any]:
    people = safety.people

    def by_arm(values: list[Any]) -> dict[str, Any]:
        return dict(zip(safety.arms, values, strict=True))

    found: dict[str, Any] = {"treated": by_arm(safety.treated)}
    if "exposure" in people:
        sums = total(safety, people["exposure"].to_numpy()).tolist()
        found["exposure_days"] = by_arm([int(days) if days.is_integer() else days for days in sums])
    if "died" in people:
        found["deaths"] = by_arm(safety.count(people["died"]))
    if "left" in people:
        found["left"] = {
            reason: by_arm(numbers) for reason, numbers in left_by_reason(safety).items()
        }
    if (events := safety.events) is not None:
        kinds = kinds_of(events).items()
        found["adverse_events"] = {
            kind: by_arm(safety.count(rows["owner"])) for kind, rows in kinds
        }
    if events is not None and "severity" in events:
        found["worst_severity"] = {
            level: by_arm(numbers) for level, numbers in worst_severity(safety).items()
        }
    if (peaks := safety.liver_peaks) is not None:
        is_high = peaks["transaminase"] >= TRANSAMINASE_LIMIT
        found["transaminase_3x"] = by_arm(safety.count(peaks.index[is_high]))
        found["liver_screen"] = by_arm(safety.count(peaks.index[peaks["marked"]]))
    return found


def total(safety: Safety, values: Floats) -> Floats:
    """Over each arm's treated participants."""
    people = safety.people
    of_treated = np.where(people["treated"], values, 0)
    return np.bincount(people["arm"], of_treated, len(safety.arms)).astype(float)


def kinds_of(events: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"any": events} | {flag: events[events[flag]] for flag in FLAGS if flag in events}


def left_by_reason(safety: Safety) -> dict[str, list[int]]:
    """As randomised, the commonest first. Completing is among the reasons."""
    reasons = safety.people["reason"]
    order = reasons.value_counts().sort_index().sort_values(ascending=False, kind="stable").index
    return {reason: safety.count(reasons == reason, "randomised") for reason in order}


def has_left_early(people: pd.DataFrame) -> "pd.Series[bool]":
    return people["left"].notna() & ~people["completed"]


def worst_severity(safety: Safety) -> dict[str, list[int]]:
    assert safety.events is not None
    worst = safety.events.groupby("owner")["severity"].max()
    return {
        level: safety.count(worst.index[worst == rank])
        for rank, level in enumerate(safety.severities)
    }


def time_to_first(safety: Safety, events: pd.DataFrame) -> EventTimes:
    """For everyone, from the start of treatment. An event without an onset counts as at that."""
    people = safety.people
    first = (
        events["day"].fillna(0).clip(lower=0).groupby(events["owner"]).min().reindex(people.index)
    )
    followed = (people["until"] - people["start"]).clip(lower=0)
    return EventTimes(first.fillna(followed).to_numpy(), first.notna().to_numpy())
