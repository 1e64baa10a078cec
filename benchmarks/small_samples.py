"""Type I error of the lagged method's `aipw2`, with and without the small-sample correction.

Usage: python -m benchmarks.small_samples [REPLICATES] [SEED]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np

from benchmarks import lagged_trials
from benchmarks.lagged_trials import SimulatedTrial
from interlook.errors import DataError
from interlook.methods.lagged.censoring import Steps
from interlook.methods.lagged.fit import Fit
from interlook.methods.lagged.follow_up import FollowUp
from interlook.methods.lagged.weighted import Weighted
from interlook.methods.monitoring.rule import Rule
from interlook.schemas.monitoring import Monitoring

ALPHA = 0.025
SCENARIOS = [("continuous", 300), ("continuous", 100), ("ordinal", 602), ("ordinal", 150)]
SCENARIOS += [("binary", 602)]
RULE = Rule(Monitoring(alpha=ALPHA, alternative="greater", looks=(1,), boundary="spending-pocock"))


def fits_by_look(trial: SimulatedTrial) -> list[tuple[Fit, Fit]]:
    """Plain and corrected, from arrays: parsing the tables would take ten times as long."""
    entry, known_at, y, x = trial.subjects[["entry", "known_at", "y", "x"]].to_numpy().T
    active, window = (trial.subjects["arm"] == "active").to_numpy(), trial.analysis["follow_up"]
    owner = trial.visits["id"].to_numpy()
    terms = trial.visits[trial.analysis["time_varying"].split(" + ")].to_numpy()
    jump = terms - np.roll(terms, 1, axis=0) * (np.diff(owner, prepend=-1) == 0)[:, None]
    steps = Steps(owner, trial.visits["date"].to_numpy() - entry[owner], jump)
    looks = []
    for cutoff in trial.cutoffs:
        seen, known, due = entry <= cutoff, known_at <= cutoff, cutoff - entry >= window
        time = np.minimum(known_at, cutoff) - entry
        follow_up = FollowUp(*(v[seen] for v in (time, known, y * known, due, due & ~known)))
        covariates = x[seen, None], steps.among(seen)
        with suppress(DataError):  # A look that is refused is not taken, and spends nothing.
            estimator = Weighted(follow_up, active[seen], trial.analysis["effect"], False)
            plain = estimator.aipw(*covariates)
            estimator.small_sample = True
            looks.append((plain, estimator.aipw(*covariates)))
    return looks


def rejections(scenario: str, n: int, seed: int, replicate: int) -> list[int]:
    """Whether the plain and the corrected test rejected, and how many looks were refused."""
    trial = getattr(lagged_trials, scenario)(np.random.default_rng([seed, replicate]), n)
    looks = fits_by_look(trial)
    boundaries = RULE.replay([plain.effective_n / n for plain, _ in looks], final=True)
    crossed = [
        [RULE.crossed(fit.z, boundary) for fit in fits]
        for fits, boundary in zip(looks, boundaries, strict=True)
    ]
    return [*np.any(crossed, axis=0), len(trial.cutoffs) - len(looks)]


def main(replicates: int = 10_000, seed: int = 2) -> None:
    print(f"Monte Carlo SE {np.sqrt(ALPHA * (1 - ALPHA) / replicates):.4f}")
    print("| Outcome | Participants | Plain | Corrected | Looks refused |")
    with ProcessPoolExecutor() as pool:
        for scenario, n in SCENARIOS:
            runs = pool.map(
                partial(rejections, scenario, n, seed), range(replicates), chunksize=100
            )
            plain, corrected, refused = np.sum(list(runs), axis=0)
            rates = f"{plain / replicates:.4f} | {corrected / replicates:.4f}"
            print(f"| {scenario} | {n} | {rates} | {refused} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
