"""Type I error of one SMART look at 5%, with and without the small-sample correction.

Usage: python -m benchmarks.smart_level [TRIALS] [SEED]
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.cohorts import prepared_smart
from benchmarks.smart_trials import smart
from interlook import DataError
from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.rule import Rule
from interlook.methods.smart.hypotheses import statistic_of
from interlook.schemas.monitoring import Monitoring

ONE_LOOK = Monitoring(alpha=0.05, alternative="greater", looks=(1,), boundary="pocock")


def statistics(n: int, seed: list[int]) -> tuple[list[float], np.ndarray] | None:
    """Plain and corrected, for both hypotheses, at day 700; and the regimes' covariance."""
    trial, found = smart(np.random.default_rng(seed), n=n), []
    data = prepared_smart(trial.subjects, 700, trial.keys)
    try:
        for small_sample in (False, True):
            settings = data.settings.model_copy(update={"small_sample": small_sample})
            values = replace(data, settings=settings).estimates()[0]["iaipw"]
            alike = settings.model_copy(update={"hypothesis": "homogeneity", "control_value": None})
            design = data.placement.design
            found += [statistic_of(values, design, each, "greater") for each in (settings, alike)]
    except DataError:
        return None
    return [statistic.value for statistic in found], values.covariance


def main(trials: int = 2000, seed: int = 2) -> None:
    print(
        "| Completers | Superiority, plain | Corrected | Homogeneity, plain | Corrected | Refused |"
    )
    for n in (160, 517):
        runs = Parallel(-1)(delayed(statistics)(n, [seed, i]) for i in range(trials))
        found, covariances = zip(*filter(None, runs), strict=True)
        # One boundary, from the mean covariance, stands for each trial's own.
        root = pd.DataFrame(np.linalg.cholesky(np.mean(covariances, axis=0)).T)
        largest = Rule(ONE_LOOK, tested=[Tested(1, np.mean(covariances, axis=0), root, False)])
        limits = [rule.next([], 1, final=True).value for rule in (largest, Rule(ONE_LOOK, df=3))]
        rates = (np.array(found) >= 2 * limits).mean(axis=0)[[0, 2, 1, 3]]
        print(f"| {n // 2} | {' | '.join(f'{r:.3f}' for r in rates)} | {trials - len(found)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
