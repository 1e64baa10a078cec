"""Timing for the benchmarks. Only ratios within one run mean anything."""

import shutil
import subprocess
import time
from collections.abc import Callable


def best_time(work: Callable[[], object], repeats: int, *, cpu: bool = False) -> float:
    """By the clock; or the processor's time, to which other programs add less."""
    times, clock = [], time.process_time if cpu else time.perf_counter
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def best_time_in_r(setup: str, work: str, repeats: int, *, cpu: bool = False) -> float | None:
    """None where R or the package that `setup` loads is not installed."""
    if not shutil.which("Rscript"):
        return None
    clock = "sum(proc.time()[1:2])" if cpu else "as.numeric(Sys.time())"
    script = f"""suppressMessages({{{setup}}})
        cat(min(sapply(1:{repeats}, function(i) {{
            start <- {clock}; {work}; {clock} - start
        }})))"""
    run = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)
    return float(run.stdout.split()[-1]) if run.returncode == 0 else None


def show(what: str, figure: float, detail: str, *, at_most: float = 0, at_least: float = 0) -> bool:
    """Print a figure beside its target, and return whether it meets it."""
    met = figure <= at_most if at_most else figure >= at_least
    target = f"at most {at_most:g}" if at_most else f"at least {at_least:g}"
    print(f"{'ok    ' if met else 'MISSED'} {what}: {figure:.2f} ({target}; {detail})", flush=True)
    return met
