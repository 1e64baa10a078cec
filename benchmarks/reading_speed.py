"""Time and memory to read and validate a snapshot, as its rows grow tenfold."""

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd

from benchmarks.timing import best_time, show
from interlook.examples import DEMO
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import parse_plan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.engines import run_with_great_expectations
from interlook.snapshot.checks.faults import check_snapshot
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables


def continental_csv(rows: int) -> bytes:
    dates = ["randomised", "last_contact", "failure"]
    frame = pd.read_csv(DEMO.snapshot / "subjects.csv", parse_dates=dates)
    frame = frame.sample(rows, replace=True, random_state=1).assign(patient=range(rows))
    return frame.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y").encode()


def validate(content: bytes) -> None:
    plan = parse_plan(DEMO.plan.read_bytes(), "plan")
    tables = read_tables(plan, {"subjects.csv": content})
    snapshot = parse_snapshot(plan, tables, Cutoff.parse(DEMO.cutoffs[-1]))
    check_snapshot(snapshot, run_with_great_expectations)
    cut(snapshot)


def time_and_memory(content: bytes) -> tuple[float, float]:
    """The memory is the growth of the peak beyond that for the demo's 170 rows."""
    validate((DEMO.snapshot / "subjects.csv").read_bytes())
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    validate(content)
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return best_time(lambda: validate(content), 2), growth


def reading() -> Iterator[bool]:
    measured = []
    for rows in (50_000, 500_000):
        with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
            measured.append(fresh.submit(time_and_memory, continental_csv(rows)).result())
    (short, small), (long, large) = measured
    what = "to read and validate 500,000 rows over 50,000"
    yield show(f"time {what}", long / short, f"{long:.1f} s and {short:.1f} s", at_most=12)
    yield show(f"memory {what}", large / small, f"{large} and {small} in ru_maxrss", at_most=12)
