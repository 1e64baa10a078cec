"""By simulation with the lagged estimators: inference after repeated looks, and several arms.

Usage: python -m benchmarks.lagged_inference [TRIALS] [SEED] [WORKERS]
"""

import sys

import numpy as np
from joblib import Parallel, delayed

from benchmarks import lagged_trials
from benchmarks.cohorts import prepared
from interlook.methods.analysis import Options, run_estimators
from interlook.methods.monitoring.adjusted import Observed, Stagewise
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.monitoring.joint import LookCovariance
from interlook.methods.monitoring.stopping_rule import Boundary
from interlook.methods.registry import prepare
from interlook.schemas.plan.monitoring import Monitoring
from interlook.simulation.papers.time_lagged import Scores, continuous
from interlook.simulation.trial import Cutter

EFFECT = 5.0
CUT = Cutter(continuous(null=True).plan)
POCOCK = Monitoring(alpha=0.025, alternative="greater", looks=(1,), boundary="spending-pocock")


def one_arm(seed: list[int]) -> list[bool]:
    """Whether all repeated intervals cover, the stage-wise one does, and each estimate is high."""
    trial, rule = Scores(300, EFFECT)(np.random.default_rng(seed)), GroupSequentialTest(POCOCK)
    cohorts = (CUT(trial, cutoff) for cutoff in trial.cutoffs)
    prepared = (prepare(cohort, CUT.plan.analysis, Options()) for cohort in cohorts)
    fits = [run_estimators(data, None, ["aipw2"]).statistic.tested for data in prepared]
    stages = rule.stages(rule.replay([fit.effective_n / 300 for fit in fits], final=True))
    tested = [fits[stage.look - 1] for stage in stages]
    looks = [Observed(f.pivots[0], s) for f, s in zip(tested, stages, strict=True)]
    covered = all(abs(x.pivot.z(EFFECT)) <= x.stage.critical_value for x in looks)
    crossings = (k for k, fit in enumerate(tested) if fit.z[0] >= stages[k].critical_value)
    until_stop = looks[: next(crossings, len(looks) - 1) + 1]
    tail = Stagewise(until_stop).tail(EFFECT)
    return [covered, 0.025 < tail < 0.975, tail < 0.5, until_stop[-1].pivot.z(EFFECT) > 0]


def four_arms(seed: list[int]) -> bool:
    """Whether any of three ineffective arms crosses at either of two looks."""
    rng = np.random.default_rng(seed)
    trial = lagged_trials.continuous(rng, 400)
    subjects = trial.subjects.assign(arm=rng.choice(["control", "a", "b", "c"], 400))
    keys = trial.analysis | {"method": "lagged", "time_varying": None}
    tested: list[LookCovariance] = []
    boundaries: list[Boundary] = []
    for cutoff in (130, 208):
        data = prepared(subjects, cutoff, keys, "greater", arm="arm", control="control")
        analysis = run_estimators(data, None, data.estimators[:1])
        now, fraction = analysis.statistic.tested, analysis.effective_size / 400
        tested.append(LookCovariance(fraction, now.covariance, now.influence, data.cohort.ids))
        rule = GroupSequentialTest(POCOCK, covariances=tested, seed=seed[1], draws=2**12)
        boundaries.append(rule.next(boundaries, fraction, final=cutoff == 208))
        if rule.crossed(analysis.statistic.value, boundaries[-1]):
            return True
    return False


def main(trials: int = 2000, seed: int = 1, workers: int = -1) -> None:
    def shares(work: object) -> np.ndarray:
        jobs = (delayed(work)([seed, number]) for number in range(trials))
        return np.mean(Parallel(workers)(jobs), axis=0)

    rows = ["All repeated intervals cover", "The stage-wise interval covers"]
    rows += ["The adjusted estimate is too high", "The naive one is", "Any of three arms crosses"]
    for label, share in zip(rows, [*shares(one_arm), shares(four_arms)], strict=True):
        print(f"| {label} | {share:.3f} | {np.sqrt(share * (1 - share) / trials):.3f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
