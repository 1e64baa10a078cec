"""A trial's twelfth look over its second, on the same data at the same cutoff."""

import os
import resource
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np

import interlook
from benchmarks.simulation_speed import COMMAND
from benchmarks.timing import show
from interlook.archive.keys import current_identity
from interlook.examples import TEMPLATES
from interlook.flows.meetings import record_recommendation
from interlook.schemas.cutoff import Cutoff
from interlook.trial.recommendations import CommitteeAnswer

_LOOKS, _REPEATS = 12, 3


def twelfth_look(methods: Sequence[str] = tuple(TEMPLATES)) -> Iterator[bool]:
    for method in methods:
        example = TEMPLATES[method]
        first, last = map(Cutoff.parse, (example.cutoffs[0], example.cutoffs[-1]))
        times = np.linspace(first.time, (first.time + last.time) / 2, _LOOKS).round()
        cutoffs = [str(first.at(time)) for time in times]
        second, twelfth = seconds_of_both(example.plan, example.snapshot, cutoffs)
        detail = f"{twelfth:.1f} s and {second:.1f} s of processor time"
        yield show(f"{method}, look 12 over look 2", twelfth / second, detail, at_most=1.2)


def seconds_of_both(plan: Path, snapshot: Path, cutoffs: Sequence[str]) -> tuple[float, float]:
    """The last cutoff's look after one earlier meeting, and after all of them."""
    with tempfile.TemporaryDirectory() as home, patch.dict(os.environ, INTERLOOK_HOME=home):
        long, short, copy = (Path(home, name) for name in ("long", "short", "copy"))
        for cutoff in cutoffs[:-1]:
            interlook.look(plan, snapshot, cutoff=cutoff, archive=long, direct=True)
            (ledger,) = long.glob("*/ledger.jsonl")
            record_recommendation(
                ledger.parent, CommitteeAnswer("continue"), {}, current_identity()
            )
            with suppress(FileExistsError):
                shutil.copytree(long, short)

        def seconds(archive: Path) -> float:
            shutil.rmtree(copy, ignore_errors=True)
            options = "--direct", "--cutoff", cutoffs[-1], "--archive", copy
            shutil.copytree(archive, copy)
            return _processor_time([COMMAND, "look", plan, snapshot, *options])

        times = np.array([[seconds(short), seconds(long)] for _ in range(_REPEATS)])
        return float(times[:, 0].min()), float(times[:, 1].min())


def _processor_time(command: Sequence[str | Path]) -> float:
    """Unlike the clock's, it does not count what else the machine is doing."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
