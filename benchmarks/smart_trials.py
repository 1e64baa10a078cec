"""Simulated SMARTs of several designs. Every regime's true value is 50, plus `effect` after B."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

TRUE_VALUE = 50.0
_BOTH = ["C", "D"]
# The second stage's options by first treatment, then by response.
_SECOND = {
    "two-stage": {"*": {"yes": _BOTH, "no": ["E", "F"]}},
    "single-option": {"A": {"yes": ["A"], "no": _BOTH}, "B": {"yes": ["B"], "no": ["E", "F"]}},
    "control-arm": {"*": {"yes": ["stay"], "no": _BOTH}, "usual": []},
    "three-stage": {"*": {"yes": ["stay"], "no": _BOTH}},
}


@dataclass(frozen=True)
class SmartTrial:
    subjects: pd.DataFrame
    keys: dict[str, Any]


def smart(
    rng: np.random.Generator, design: str = "single-option", n: int = 400, effect: float = 0.0
) -> SmartTrial:
    """Entry over 1,000 days, then 100 days a stage. x1, x2 and the response predict the outcome."""
    firsts = ["A", "B", "usual"] if design == "control-arm" else ["A", "B"]
    entry, x1, first = rng.uniform(0, 1000, n).round(), rng.normal(size=n), rng.choice(firsts, n)
    x2, responds = 0.5 * x1 + rng.normal(size=n), rng.random(n) < 0.4
    y = TRUE_VALUE + 4 * x1 + 5 * x2 + 6 * (responds - 0.4) + effect * (first == "B")
    table = pd.DataFrame({"id": range(n), "entry": entry, "x1": x1, "first": first, "x2": x2})
    table = table.assign(response=np.where(responds, "yes", "no"), day2=entry + 100, second=None)
    for (treatment, response), members in table.groupby(["first", "response"]).groups.items():
        by_response = _SECOND[design].get(treatment, _SECOND[design].get("*"))
        if by_response:
            table.loc[members, "second"] = rng.choice(by_response[response], len(members))
        else:
            table.loc[members, ["day2", "response", "x2"]] = np.nan
    stages = [
        {"treatment": "first", "options": firsts, "model": "x1 + first"},
        {"treatment": "second", "date": "day2", "response": "response"},
    ]
    stages[1] |= {"options": _SECOND[design], "options_by": ["first", "response"]}
    stages[1] |= {"model": "x1 + x2 + first + response + second"}
    if design == "three-stage":
        later = rng.choice(["yes", "no"], n)
        third = np.where(later == "yes", "stay", rng.choice(["G", "H"], n))
        table = table.assign(day3=entry + 200, later=later, third=third)
        stages.append({"treatment": "third", "date": "day3", "response": "later"})
        stages[2] |= {"options": {"yes": ["stay"], "no": ["G", "H"]}, "model": "x1 + x2 + third"}
    table = table.assign(y=y + rng.normal(0, 8, n), done=entry + 100 * len(stages))
    keys = {"outcome": "y", "outcome_date": "done", "stages": stages, "regimes": "all"}
    return SmartTrial(table, keys | {"control_value": TRUE_VALUE})
