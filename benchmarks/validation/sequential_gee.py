"""Provost and Wahed, Tables 1 to 5."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from scipy.special import chdtri

from benchmarks.validation.runs import changed, run_once
from benchmarks.validation.tables import Comparison, Ours, Row
from interlook.simulation.figures import mean
from interlook.simulation.papers.sequential_gee import complete, incomplete

TITLE = "Provost and Wahed"
THEIRS = 1000
# The paper's "O'Brien–Fleming" boundary is Wang and Tsiatis's with delta = 0.25.
_SHAPES = {"Pocock": {}, "Wang–Tsiatis": {"boundary": "wang-tsiatis", "delta": 0.25}}
_RULES = {
    f"{name} {update}": shape | {"update": update}
    for name, shape in _SHAPES.items()
    for update in ("static", "dynamic")
}
_TABLES = [
    ("type I error, complete data", 1000),
    ("type I error, with 5 regression imputations", 80),
    ("power, continuous time", 400),
    ("power, discrete time", 400),
    ("power, with 5 regression imputations", 20),
]


def comparisons(replicates: int | None = None) -> Iterator[Comparison]:
    for number, (subject, usual) in enumerate(_TABLES, start=1):
        ours = partial(_row, number, replicates or usual)
        yield Comparison.of(f"sequential-gee-{number}", subject, THEIRS, ours)


def _row(table: int, replicates: int, row: Row) -> Ours:
    keys = {"n": int(row["n"]), "slope": float(row.get("Slope", 0)), "null": "Slope" not in row}
    keys["correlation"] = row["Correlation"]
    if "Missing" in row:
        scenario = changed(incomplete(missing=row["Missing"], **keys), "imputation", count=5)
    else:
        scenario = complete(discrete=table == 4 or row.get("Time") == "discrete", **keys)
    scenario = replace(scenario, only=("gee",)).with_rules(*_RULES.values()).plain()
    trials = run_once(scenario, replicates)
    figures = {name: mean(trials.ended("reject")[:, 0, r]) for r, name in enumerate(_RULES)}
    naive = (trials.statistic[:, 0] > chdtri(len(scenario.truth), 0.05)).any(axis=1)
    return figures | {"Naive": mean(naive)}, replicates
