"""Each death and each serious event, in the order of time."""

from typing import Any

import numpy as np
import pandas as pd

from interlook.report.model import Table
from interlook.report.sections.by_arm import ByArm

_OUTCOMES = {"fatal": "fatal", "related": "related", "stopped": "treatment stopped"}


def deaths(arms: ByArm) -> Table:
    people, events = arms.people, arms.safety.events
    dead = people[people["died"]].sort_values(["death", "id"])
    columns = _who(arms, dead) | {"Died": map(arms.when, dead["death"])}
    columns["Day"] = map(arms.day, dead["death"] - dead["start"])
    if "exposure" in dead:
        columns[f"Exposure, {arms.cutoff.unit}"] = (f"{x:,.6g}" for x in dead["exposure"])
    if events is not None and "fatal" in events:
        terms = events[events["fatal"]].groupby("owner")["term"].unique().map("; ".join)
        columns["Fatal event"] = terms.reindex(dead.index).fillna(f"none since {arms.origin}")
    return _listing("Each death", arms, columns, dead.get("new_death"))


def serious_events(arms: ByArm, events: pd.DataFrame) -> Table:
    serious = events[events["serious"]].sort_values(["onset", "owner", "term"])
    columns = _who(arms, arms.people.iloc[serious["owner"].to_numpy()])
    columns |= {"Onset": map(arms.when, serious["onset"]), "Day": map(arms.day, serious["day"])}
    if "severity" in serious:
        columns["Severity"] = (
            serious["severity"].map(dict(enumerate(arms.safety.severities))).fillna("–")
        )
    flags = [np.where(serious[key], f"; {x}", "") for key, x in _OUTCOMES.items() if key in serious]
    columns["Event"] = map("".join, zip(serious["term"], *flags, strict=True))
    return _listing("Each serious event", arms, columns, serious.get("new"))


def new_since(arms: ByArm) -> str:
    return f"new since look {arms.context.record.look - 1}"


def _who(arms: ByArm, people: pd.DataFrame) -> dict[str, Any]:
    each = zip(people["arm"], people["treated"], strict=True)
    return {
        "Id": people["id"],
        "Arm": [arms.names[k] + " (not treated)" * (not x) for k, x in each],
    }


def _listing(
    caption: str, arms: ByArm, columns: dict[str, Any], new: "pd.Series[bool] | None"
) -> Table:
    note, marked = f"Days count from {arms.origin}.", []
    if new is not None:
        columns = {"New": np.where(new, "new", "")} | columns
        note, marked = f"{note} In bold: {new_since(arms)}.", np.flatnonzero(new).tolist()
    rows = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
    return Table(caption, list(columns), rows, note, len(columns), marked)
