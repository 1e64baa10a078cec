"""Write the simulated snapshots in examples/. Usage: python -m benchmarks.write_examples"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.gee_trials import repeated
from benchmarks.smart_trials import smart

EXAMPLES = Path(__file__).parent.parent / "examples"


def as_date(days: pd.Series) -> pd.Series:
    return pd.Timestamp("2023-01-09") + pd.to_timedelta(days, unit="D")


def write_gee() -> None:
    trial = repeated(np.random.default_rng(1), n=240, effect=-0.035, missing="dropout")
    subjects, visits, folder = trial.subjects, trial.visits, EXAMPLES / "gee" / "snapshot"
    subjects = subjects.assign(
        entry=as_date(subjects["entry"]), age=(58 + 9 * subjects["x"]).round()
    )
    visits = visits.assign(date=as_date(visits["date"]), score=(50 + 10 * visits["y"]).round(1))
    subjects.drop(columns="x").to_csv(folder / "subjects.csv", index=False, float_format="%g")
    visits.drop(columns="y").to_csv(folder / "visits.csv", index=False)


def write_smart() -> None:
    table = smart(np.random.default_rng(1), effect=2.5).subjects
    names = {"x1": "baseline", "x2": "interim", "response": "responded", "y": "function"}
    dates = {"entry": "entry", "day2": "reviewed", "done": "assessed"}
    table[list(dates)] = table[list(dates)].apply(as_date)
    table["second"] = table["second"].mask(table["response"] == "yes")
    table = table.round(dict.fromkeys(("x1", "x2", "y"), 2)).rename(columns=names | dates)
    table.to_csv(EXAMPLES / "smart" / "snapshot" / "subjects.csv", index=False)


if __name__ == "__main__":
    write_gee()
    write_smart()
