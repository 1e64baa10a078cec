"""Each active arm against control: one estimator's fits, and the test of the largest Z."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from interlook.errors import TooFewData
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Estimate, Reading, Statistic, furthest
from interlook.methods.imputation.pooling import Pooled
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.pivots import Score, TwoRisks


@dataclass(frozen=True)
class Fit:
    """With a `score`, that gives the test. `imputations` holds their spread, if there were any."""

    beta: float
    variance: float
    influence: Floats
    effective_n: float
    df: float | None = None
    score: Score | None = None
    notes: tuple[str, ...] = ()
    imputations: Pooled | None = None

    def monte_carlo_error(self, null_value: float) -> float:
        """That of its z statistic."""
        if self.imputations is None:
            return 0.0
        return replace(
            self.imputations, values=np.array([self.beta - null_value])
        ).wald_root_error()


def members_of(cohort: Cohort) -> list[Flags]:
    """Of each arm, the control first."""
    members = [cohort.arm == arm for arm in range(len(cohort.arms))]
    if len(members) < 2 or not all(arm.any() for arm in members):
        raise TooFewData(
            f"{cohort.subjects.source}: an arm has nobody enrolled by the cutoff, or everyone is "
            "in one arm.",
            "Check the arm column and any `keep`.",
        )
    return members


def largest_z(names: tuple[str, ...], fits: list[Fit], null: float, alternative: str) -> Reading:
    estimate = stacked(names, fits)
    tested = estimate.less(null)
    leading = furthest(z := tested.z, alternative)
    statistic = Statistic(
        "z",
        float(z[leading]),
        tested,
        null_value=null,
        independent_increments=len(fits) == 1,
        error=fits[leading].monte_carlo_error(null),
    )
    return Reading(statistic, estimate.effective_n, notes=partial(_notes_by_arm, names, fits))


def _notes_by_arm(names: tuple[str, ...], fits: list[Fit]) -> list[str]:
    pairs = zip(names, fits, strict=True)
    return [" ".join([f"For {name}:", *fit.notes]) for name, fit in pairs if fit.notes]


def stacked(names: tuple[str, ...], fits: list[Fit]) -> Estimate:
    """The active arms' fits together; they covary through the control arm's influence rows."""
    influence = np.column_stack([fit.influence for fit in fits])
    scaled = influence * np.sqrt([fit.variance for fit in fits]) / np.linalg.norm(influence, axis=0)
    dfs = [fit.df or 1e9 for fit in fits]  # Beside a t reference, that stands for the normal.
    return Estimate(
        names=names,
        values=np.array([fit.beta for fit in fits]),
        covariance=scaled.T @ scaled,
        influence=influence,
        effective_n=float(np.mean([fit.effective_n for fit in fits])),
        df=np.array(dfs) if any(fit.df for fit in fits) else None,
        scores=[fit.score for fit in fits],
    )


def pooled(fits: list[Fit]) -> Fit:
    """Rubin's rules over one fit an imputation."""
    if len(fits) == 1:
        return fits[0]
    rubin = Pooled.of([np.array([f.beta]) for f in fits], [np.array([[f.variance]]) for f in fits])
    beta, variance, score = float(rubin.values[0]), float(rubin.total[0, 0]), fits[0].score
    df = rubin.joint_df(fits[0].df)
    if isinstance(score, TwoRisks):
        scores = [fit.score for fit in fits if isinstance(fit.score, TwoRisks)]
        risks, sizes = np.mean([(each.risks, each.sizes) for each in scores], axis=0)
        sizes *= 1 - rubin.missing_information[0]
        score = TwoRisks(score.link, tuple(risks.tolist()), tuple(sizes.tolist()), df)
    return Fit(
        beta=beta,
        variance=variance,
        influence=np.mean([fit.influence for fit in fits], axis=0),
        effective_n=float(np.mean([fit.effective_n * fit.variance for fit in fits])) / variance,
        df=df,
        score=score,
        notes=tuple(dict.fromkeys(note for fit in fits for note in fit.notes)),
        imputations=rubin,
    )
