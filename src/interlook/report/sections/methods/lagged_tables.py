"""The lagged report's tables by arm."""

from collections.abc import Callable, Sequence
from typing import Any

from interlook.report.model import Section, Table
from interlook.report.numbers import fixed, percent
from interlook.report.scales import Scale
from interlook.schemas.stored.estimates import EstimateResult

Arms = Sequence[dict[str, Any]]

_COUNTED = {
    "enrolled": "Enrolled",
    "known": "Outcome known",
    "events": "… with the event",
    "in_follow_up": "No outcome yet, within the follow-up period",
    "missing": "No outcome, past the follow-up period (lost or overdue)",
}


def participants(arms: Arms, mean_label: str, written: Callable[[float], str]) -> Section:
    rows = [
        [label, *(fixed(arm[key], 0) for arm in arms)]
        for key, label in _COUNTED.items()
        if key in arms[0]
    ]
    rows[2:2] = [
        [f"… {level}", *(fixed(arm["levels"][level], 0) for arm in arms)]
        for level in arms[0].get("levels", ())
    ]
    if all("mean" in arm for arm in arms):
        rows.append([mean_label, *(written(arm["mean"]) for arm in arms)])
    note = (
        "Outcomes that come early are over-represented among the known ones. These counts do not "
        "allow for that. The estimates do, by weighting each outcome for those who have none."
    )
    header = ["", *(arm["arm"] for arm in arms)]
    return Section("Follow-up and outcomes", [Table("By arm, at the cutoff", header, rows, note)])


def ordinal_levels(arms: Arms, cutpoints: dict[str, list[Any]]) -> list[Section]:
    if not all("shares" in arm for arm in arms):
        return []
    levels, ratio = list(arms[0]["levels"]), Scale.of_ratio("")

    def share(each: dict[str, float]) -> str:
        return f"{percent(each['estimate'], 1)} ({fixed(100 * each['se'], 1)})"

    def odds(each: dict[str, float] | None) -> str:
        if each is None:
            return "not estimable"
        return "{} ({})".format(*ratio.written(EstimateResult(**each, effective_n=0, df=None)))

    shares = Table(
        "Estimated share in each level (standard error), by ipw",
        ["Level", *(arm["arm"] for arm in arms)],
        [[level, *(share(arm["shares"][i]) for arm in arms)] for i, level in enumerate(levels)],
    )
    by_cutpoint = Table(
        f"Odds ratio against {arms[0]['arm']} at each cutpoint (95% interval), by ipw",
        ["This level or better", *cutpoints],
        [
            [level, *(odds(each[i]) for each in cutpoints.values())]
            for i, level in enumerate(levels[:-1])
        ],
        "The analysis assumes that these are all the same. If they differ by more than their "
        "intervals explain, its odds ratio is an average of them.",
    )
    return [Section("Each level of the outcome", [shares, by_cutpoint])]
