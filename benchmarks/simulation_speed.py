"""The simulator's speed, and a whole look's at a very large trial, through the command."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.start_up import installed
from benchmarks.timing import show
from interlook.examples import SLOPE, TEMPLATES

COMMAND = Path(sys.executable).with_name("interlook")
FIVE = (
    "lagged-ordinal",
    "lagged-binary",
    "lagged-continuous",
    "gee-staggered",
    "smart-single-option",
)
# Three visits for everyone: 600,000 rows for 200,000 participants.
_THREE_VISITS = {
    "lagged": {
        "visit_times = [30, 60]": "visit_times = [20, 40, 60]",
        'known_early = ["dead"]': "",
    },
    "gee": {
        "3 = 90, 6 = 180, 9 = 270, ": "6 = 180, ",
        "dropout = 0.35": "",
        'method = "regression"': 'method = "none"',
        "tipping_point =": "# ",
    },
}
_LOOKS = {"lagged": ("602", ["240"]), "gee": ("240", ["2026-06-30", "--final"])}
# Enough for the trials, and not the imports, to take most of the time.
_REPLICATES = {"lagged": 300, "survival": 10_000, "mmrm": 200, "gee": 20, "smart": 300}
_RELEASE, _REPEATS = "7246e33", 3


def measured(*arguments: object) -> tuple[float, float, bytes]:
    """Seconds, peak GB and standard output of one command, in a home of its own."""
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryFile() as out:
        start, environment = time.perf_counter(), os.environ | {"INTERLOOK_HOME": home}
        command = [COMMAND, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode, seconds = status, time.perf_counter() - start
        assert status == 0, command
        out.seek(0)
        return seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), out.read()


def simulations() -> Iterator[bool]:
    for name in FIVE:
        seconds, _, out = measured(
            "simulate", name, "--replicates", 10_000, "--workers", 2, "--json"
        )
        found = json.loads(out)
        detail = f"power {found['rejection_rate']:.3f}, {found['failed']} failed"
        yield show(f"10,000 of {name}, minutes", seconds / 60, detail, at_most=10)


def simulate_by_method() -> Iterator[bool]:
    """Each method's example, against release 0.2.0 in the same run. The best CPU time counts."""
    with tempfile.TemporaryDirectory() as scratch:
        both = [installed(commit, Path(scratch, commit)) for commit in (_RELEASE, "HEAD")]
        for method in _REPLICATES:
            # That release cannot read all the keys of today's examples.
            plan = both[0] / "lib" / "interlook" / "examples" / method / "plan.toml"
            pairs = [[_simulated(folder, plan, method) for folder in both] for _ in range(_REPEATS)]
            (then, old), (now, new) = (
                min(runs, key=lambda run: run[0]) for runs in zip(*pairs, strict=True)
            )
            assert old["estimators"].keys() == new["estimators"].keys()
            assert old["rejection_rate"] == new["rejection_rate"]
            detail = f"{now:.1f} s and {then:.1f} s"
            yield show(f"simulate {method}, over 0.2.0", now / then, detail, at_most=1.2)


def _simulated(folder: Path, plan: Path, method: str) -> tuple[float, dict]:
    """CPU seconds, and the result."""
    settings = {"PYTHONPATH": str(folder / "lib"), "INTERLOOK_HOME": str(folder / "home")}
    command = [sys.executable, "-c", "from interlook.cli.main import main; main()", "simulate"]
    command += [str(plan), "--replicates", str(_REPLICATES[method])]
    command += ["--workers", "1", "--json"]
    before = os.times()
    run = subprocess.run(command, env=os.environ | settings, capture_output=True, check=True)
    after = os.times()
    seconds = sum(after[2:4]) - sum(before[2:4])
    return seconds, json.loads(run.stdout)


def workers() -> Iterator[bool]:
    run = "simulate", "lagged-ordinal", "--replicates", 3000, "--json", "--workers"
    (one, _, alone), (two, _, shared) = (measured(*run, count) for count in (1, 2))
    assert alone == shared
    yield show(
        "one worker's time over two's", one / two, f"{one:.0f} s and {two:.0f} s", at_least=1.7
    )


def large_look() -> Iterator[bool]:
    for method in _LOOKS:
        (small, _), (large, memory) = (_look(method, n) for n in (20_000, 200_000))
        detail = f"{large:.0f} s and {small:.0f} s"
        yield show(f"a {method} look, 200,000 over 20,000", large / small, detail, at_most=12)
        yield show(f"a {method} look at 200,000, peak GB", memory, "whole process", at_most=2)


def _look(method: str, n: int) -> tuple[float, float]:
    text, (size, cutoff) = (
        (TEMPLATES | {"gee": SLOPE})[method].plan.read_text("utf-8"),
        _LOOKS[method],
    )
    for old, new in (
        _THREE_VISITS[method] | {f"max_subjects = {size}": f"max_subjects = {n}"}
    ).items():
        assert old in text
        text = text.replace(old, new)
    with tempfile.TemporaryDirectory() as scratch:
        plan, data = Path(scratch, "plan.toml"), Path(scratch, "data")
        plan.write_text(text, "utf-8")
        measured("simulate", plan, "--null", "--snapshot", data)
        look = (
            "look",
            data / "plan.toml",
            data,
            "--direct",
            "--archive",
            scratch,
            "--cutoff",
            *cutoff,
        )
        return measured(*look)[:2]
