"""Whole looks with a million laboratory values, and with further questions."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.safety_tables import SafetyTables
from benchmarks.simulation_speed import measured
from benchmarks.timing import show
from interlook.examples import TEMPLATES

_DAYS, _EVENTS_EACH, _VALUES_EACH = np.arange(0, 365, 5), 10, 100


def committee() -> Iterator[bool]:
    (small, _, _), (large, memory, size) = map(_look, (1000, 10_000))
    what = "a look at 10,000 with safety tables"
    yield show(
        f"{what}, over a tenth", large / small, f"{large:.0f} s and {small:.0f} s", at_most=12
    )
    yield show(f"{what}, peak GB", memory, "whole process", at_most=2)
    yield show(f"{what}, MB of PDF", size, "the closed report", at_most=10)


def _look(n: int) -> tuple[float, float, float]:
    text = TEMPLATES["survival"].plan.read_text("utf-8").replace("= 520", f"= {n}")
    text = text.replace("= 336", f"= {n}").replace("[2023-01-09, 2024-12-31]", "[0, 720]")
    with tempfile.TemporaryDirectory() as scratch:
        (plan := Path(scratch, "plan.toml")).write_text(text, "utf-8")
        for name, table in _tables(n).items():
            table.to_csv(Path(scratch, f"{name}.csv"), index=False)
        archive = Path(scratch, "archive")
        seconds, memory, _ = measured(
            "look", plan, scratch, "--direct", "--archive", archive, "--cutoff", 1100
        )
        return seconds, memory, next(archive.glob("*/*/closed/report.pdf")).stat().st_size / 1e6


def _tables(n: int) -> dict[str, pd.DataFrame]:
    rng, is_new = np.random.default_rng(1), np.arange(n) % 2 == 1
    entry = rng.integers(0, 720, n)
    death = entry + rng.exponential(600, n).round() + 1
    safety = SafetyTables(rng, entry, np.minimum(death, 1100), is_new)
    course = safety.course()
    subjects = course.assign(
        id=range(n),
        arm=np.where(is_new, "new", "standard"),
        randomised=entry,
        last_contact=safety.end,
        death=np.where(death <= 1100, death, np.nan),
        stage=rng.choice(["III", "IV"], n),
        age=rng.normal(64, 9, n).round(),
        albumin=rng.normal(38, 5, n).round(),
        site=rng.integers(0, n // 50, n),
        left=np.nan,
        reason="",
    )
    events = safety.events(course, 8).sample(_EVENTS_EACH * n, random_state=rng)
    events["term"] += " " + rng.integers(0, 80, len(events)).astype(str).astype(object)
    values = safety.laboratory(course, _DAYS).sample(_VALUES_EACH * n, random_state=rng)
    records = {"adverse_events": events, "laboratory": values}
    return {"subjects": subjects} | {k: x.rename(columns={"who": "id"}) for k, x in records.items()}


def questions() -> Iterator[bool]:
    """The survival example with five secondary outcomes and ten subgroups, and without."""
    example = TEMPLATES["survival"]
    groupings = ["stage", "site", *(f"age >= {x}" for x in (55, 60, 65, 70))]
    groupings += [f"albumin < {x}" for x in (34, 36, 38, 40)]
    more = f"[report]\nsubgroups = {groupings}\n"
    for days in (90, 180, 270, 365, 450):
        method = f'"lagged"\neffect = "risk-ratio"\nfollow_up = {days}'
        if days > 300:
            method = f'"survival"\neffect = "restricted-mean"\nhorizon = {days}'
        more += f'[[secondary]]\nname = "{days}"\ntested = true\nevent_date = "death"\n'
        more += f"method = {method}\n"
    times = []
    for text in ("", more):
        with tempfile.TemporaryDirectory() as scratch:
            (plan := Path(scratch, "plan.toml")).write_text(example.plan.read_text("utf-8") + text)
            options = "--direct", "--archive", scratch, "--cutoff", example.cutoffs[1]
            times.append(measured("look", plan, example.snapshot, *options)[0])
    detail = f"{times[1]:.1f} s and {times[0]:.1f} s"
    yield show(
        "a look with further questions, over one without", times[1] / times[0], detail, at_most=2
    )
