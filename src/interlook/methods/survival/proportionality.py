"""Whether a hazard ratio drifts with time (Grambsch and Therneau, Biometrika 1994)."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from interlook.findings import Finding
from interlook.methods.common.event_times import EventTimes
from interlook.methods.common.kaplan_meier import KaplanMeier
from interlook.methods.survival.event_table import EventTable

_FEWEST_EVENTS = 20
_FAR_FROM_PROPORTIONAL = 0.01


def proportional_hazards_test(table: EventTable, times: EventTimes) -> dict[str, Any] | None:
    """Grambsch and Therneau's test of proportional hazards; None with too few events.

    It gives the p-value, and the log ratios `early` and `late`: up to the median event, and after
    it.

    Time is measured by the pooled Kaplan–Meier curve, so that a few late events cannot dominate.
    """
    if table.events.sum() < _FEWEST_EVENTS or not np.all(table.contested):
        return None
    curve, share = KaplanMeier.of(times), table.expected_share(table.solve(np.zeros(1)))
    clock = np.r_[1, curve.free][curve.times.searchsorted(table.time)]
    spread = table.events * share * (1 - share)
    clock -= np.average(clock, weights=spread)
    split = float(np.quantile(times.time[times.event], 0.5, method="lower"))
    halves = [table.among(rows) for rows in (table.time <= split, table.time > split)]
    if not all(np.any(half.contested) for half in halves):
        return None
    statistic = (clock @ (table.active_events - table.events * share)) ** 2 / (spread @ clock**2)
    early, late = (float(half.solve(np.zeros(1))[0]) for half in halves)
    return {"p_value": float(chdtrc(1, statistic)), "split": split, "early": early, "late": late}


def non_proportional_findings(
    arm: str, control: str, found: dict[str, Any] | None
) -> list[Finding]:
    if found is None or found["p_value"] >= _FAR_FROM_PROPORTIONAL:
        return []
    early, late = np.exp([found["early"], found["late"]])
    return [
        Finding(
            "non-proportional-hazards",
            f"The hazards on {arm} and {control} look far from proportional: their ratio is "
            f"{early:.2f} over the earlier half of the events, and {late:.2f} over the later. The "
            "test still holds for no difference at all, but one ratio is an average that will "
            "shift with longer follow-up. See the curves.",
        )
    ]
