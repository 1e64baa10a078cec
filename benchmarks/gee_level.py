"""Two checks behind the GEE method's defaults. Usage: python -m benchmarks.gee_level [SEED]"""

import sys
from contextlib import suppress

import numpy as np
from joblib import Parallel, delayed
from scipy.special import chdtri

import interlook
from benchmarks.gee_trials import TESTED, repeated
from interlook.methods.gee.correlation import Clusters
from interlook.methods.gee.fit import Model, fit_gee
from interlook.methods.reference import chi2_from_wald

CUTOFFS = (500, 750, 1100)
CRITICAL = float(chdtri(4, 0.05))


def rejections(family: str, n: int, seed: list[int]) -> list[float]:
    """One test of arm by visit (4 df) at 5%, plain and corrected; NaN if the fit is refused."""
    trial = repeated(np.random.default_rng(seed), family, n, missing="sporadic")
    owner, month, y = (trial.visits[name].to_numpy() for name in ("id", "month", "y"))
    active, visit = (trial.subjects["arm"] == "active").to_numpy()[owner], np.eye(5)[month // 3]
    design = np.c_[visit, active, active[:, None] * visit[:, 1:]]
    link = "logit" if family == "binomial" else "identity"
    clusters = Clusters(owner, month // 3, 5)
    model = Model("abcdefghij", design, y, 0 * y, clusters, family, link, "exchangeable")
    with suppress(interlook.DataError, np.linalg.LinAlgError):
        fit = fit_gee(model, small_sample=True)
        beta, rejected = fit.coefficients[-4:], []
        for rows, df in ((fit.influence[:, -4:], None), (fit.corrected[:, -4:], n - 10)):
            wald = beta @ np.linalg.solve(rows.T @ rows, beta)
            rejected.append(chi2_from_wald(wald, 4, df) > CRITICAL)
        return rejected
    return [np.nan, np.nan]


def imputed_looks(seed: list[int]) -> list:
    trial = repeated(np.random.default_rng(seed), missing="dropout")
    keys = trial.keys | {"imputation": {"method": "regression"}, "workers": 1}
    looks = (
        interlook.gee(trial.subjects, trial.visits, cutoff=cutoff, seed=seed[1] + cutoff, **keys)
        for cutoff in CUTOFFS
    )
    return [look.table.loc[("gee", TESTED), ["estimate", "se"]] for look in looks]


def main(seed: int = 1) -> None:
    print("| Outcome | Participants | Plain | Corrected | Refused |")
    for family, n in (("gaussian", 60), ("gaussian", 200), ("binomial", 100), ("binomial", 400)):
        runs = np.array(
            Parallel(-1)(delayed(rejections)(family, n, [seed, i]) for i in range(4000))
        )
        plain, corrected = np.nanmean(runs, axis=0)
        print(f"| {family} | {n} | {plain:.3f} | {corrected:.3f} | {np.isnan(runs[:, 0]).sum()} |")
    estimate, se = np.array(Parallel(-1)(delayed(imputed_looks)([seed, i]) for i in range(300))).T
    print("| Looks | Correlation assumed | Found (Monte Carlo SE) |")
    for k, m in ((0, 1), (0, 2), (1, 2)):
        found = np.corrcoef(estimate[k], estimate[m])[0, 1]
        error = (1 - found**2) / np.sqrt(estimate.shape[1])
        print(f"| {k + 1}, {m + 1} | {np.mean(se[m] / se[k]):.2f} | {found:.2f} ({error:.2f}) |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
