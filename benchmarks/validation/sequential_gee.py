"""Provost and Wahed, Tables 1 to 5."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from scipy.special import chdtri

from benchmarks.validation.runs import changed, run_once
from benchmarks.validation.tables import Comparison, Ours, Row
from interlook.simulation.figures import mean
from interlook.simulation.papers.sequential_gee import complete, incomplete, under_each

TITLE = "Provost and Wahed"
THEIRS = 1000
# The paper's "O'Brien–Fleming" boundary is Wang and Tsiatis's with delta = 0.25.
_SHAPES = {"Pocock": {}, "Wang–Tsiatis": {"boundary": "wang-tsiatis", "delta": 0.25}}
_RULES = {
    f"{name} {update}": shape | {"update": update}
    for name, shape in _SHAPES.items()
    for update in ("static", "dynamic")
}
_CORRELATIONS = ("independence", "exchangeable")
_TABLES = [
    ("type I error, complete data", 1000),
    ("type I error, with 5 regression imputations", 400),
    ("power, continuous time", 400),
    ("power, discrete time", 400),
    ("power, with 5 regression imputations", 400),
]


def comparisons(replicates: int | None = None) -> Iterator[Comparison]:
    for number, (subject, usual) in enumerate(_TABLES, start=1):
        ours = partial(_row, number, replicates or usual)
        yield Comparison.of(f"sequential-gee-{number}", subject, THEIRS, ours)


def _row(table: int, replicates: int, row: Row) -> Ours:
    keys = {"n": int(row["n"]), "slope": float(row.get("Slope", 0)), "null": "Slope" not in row}
    if "Missing" in row:  # Imputing takes most of the time, so two rows share their trials.
        scenario = incomplete(missing=row["Missing"], correlation=_CORRELATIONS[0], **keys)
        scenario = under_each(changed(scenario, "imputation", count=5), _CORRELATIONS)
        scenario, fit = (
            replace(scenario, until_stopped=True),
            _CORRELATIONS.index(row["Correlation"]),
        )
    else:
        discrete = table == 4 or row.get("Time") == "discrete"
        scenario = complete(discrete=discrete, correlation=row["Correlation"], **keys)
        scenario, fit = replace(scenario, only=("gee",)), 0
    trials = run_once(scenario.with_rules(*_RULES.values()).plain(), replicates)
    figures = {name: mean(trials.ended("reject")[:, fit, r]) for r, name in enumerate(_RULES)}
    naive = (trials.statistic[:, fit] > chdtri(len(scenario.truth), 0.05)).any(axis=1)
    return figures | {"Naive": mean(naive)}, replicates
