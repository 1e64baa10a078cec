"""Coverage of 95% intervals after imputation, with about 30% of later visits missing at random.

Usage: python -m benchmarks.coverage METHOD PATTERN TRIALS IMPUTATIONS [SEED]
"""

import sys
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import interlook
from benchmarks.gee_trials import SLOPE, TESTED, repeated
from interlook.methods.reference import margin_of_95

EFFECT = -0.04
TRUTH = {TESTED: EFFECT, "month": SLOPE}
ROWS = [("gee", TESTED), ("gee", "month"), ("gee-available", "month")]


def one_trial(family: str, pattern: str, imputation: dict, seed: int, number: int) -> list:
    """For each of ROWS the error, the SE and whether the interval covers; and the share missing."""
    trial = repeated(np.random.default_rng([seed, number]), family, effect=EFFECT, missing=pattern)
    keys = trial.keys | {"imputation": imputation, "seed": number, "workers": 1}
    # Under independence the available data are biased, so imputation has something to mend.
    result = interlook.gee(
        trial.subjects, trial.visits, cutoff=2000, correlation="independence", **keys
    )
    missing = (5 * len(trial.subjects) - len(trial.visits)) / (4 * len(trial.subjects))
    rows = []
    for estimator, name in ROWS:
        estimate, se, df = result.table.loc[(estimator, name), ["estimate", "se", "df"]]
        error = estimate - TRUTH[name]
        rows.append([error, se, abs(error) <= margin_of_95(se, df), missing])
    return rows


def main(method: str, pattern: str, trials: str, count: str, seed: str = "1") -> None:
    print("| Outcome | Missing | Estimate | Coverage (Monte Carlo SE) | Bias / SD | Mean SE / SD |")
    for family in ("binomial", "gaussian"):
        run = partial(
            one_trial, family, pattern, {"method": method, "count": int(count)}, int(seed)
        )
        results = np.array(Parallel(-1)(map(delayed(run), range(int(trials)))))
        for row, (error, se, covers, missing) in zip(ROWS, results.transpose(1, 2, 0), strict=True):
            coverage = f"{covers.mean():.1%} ({covers.std() / np.sqrt(len(covers)):.1%})"
            ratios = f"{error.mean() / error.std():.2f} | {se.mean() / error.std():.2f}"
            what = f"{family} | {missing.mean():.0%} | {' '.join(row)}"
            print(f"| {what} | {coverage} | {ratios} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
