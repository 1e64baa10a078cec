"""An ordinal outcome's odds ratio at each cutpoint, and the check that they are all the same."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, logit

from interlook.errors import DataError
from interlook.findings import AssumptionCheck, Finding, Verdict
from interlook.methods.common.checks import DOUBTFUL, Said, p_in_words
from interlook.methods.lagged.effects import BY_LIKELIHOOD
from interlook.methods.lagged.estimators import ArmPair
from interlook.methods.lagged.weighted import weighted_means, weighted_sample
from interlook.methods.numerics.arrays import Floats

_ASSUMPTION = "The odds ratio is the same at every cutpoint (proportional odds)"
# The test takes cutpoints with so many outcomes between them, and this share of all.
_FEWEST, _LEAST_SHARE = 10, 0.05
# Two fits disagree if they lie so many standard errors apart.
_APART = 0.75


@dataclass(frozen=True)
class CutpointOdds:
    """The `ipw` log odds ratios (J − 1,) of each level or better, with influence rows (n, J − 1).

    One is NaN where an arm is all on one side. `below` (J − 1,) counts the outcomes up to each.
    """

    log_ratios: Floats
    influence: Floats
    below: Floats
    known: int

    @classmethod
    def of(cls, pair: ArmPair, levels: int) -> "CutpointOdds | None":
        """None if the weighted estimators cannot be computed, which they say themselves."""
        try:
            sample, arms = weighted_sample(pair.follow_up, pair.allocation)
        except DataError:
            return None
        at_or_below = sample.outcome[:, None] <= np.arange(levels - 1)
        log_ratios, influence = np.zeros(levels - 1), np.zeros(at_or_below.shape)
        for sign, (arm, censoring) in zip((-1, 1), arms, strict=True):
            shares, rows = weighted_means(censoring, at_or_below[arm])
            shares[np.linalg.norm(rows, axis=0) < 1e-9] = np.nan
            log_ratios += sign * logit(shares)
            influence[arm] = sign * rows / (shares * (1 - shares))
        known = pair.follow_up.known
        return cls(log_ratios, influence, at_or_below[known].sum(axis=0), int(known.sum()))

    def to_json(self) -> list[dict[str, float] | None]:
        errors = np.linalg.norm(self.influence, axis=0)
        return [
            None if np.isnan(estimate) else {"estimate": float(estimate), "se": float(se)}
            for estimate, se in zip(self.log_ratios, errors, strict=True)
        ]

    def p_value(self) -> float | None:
        """Wald's test that they are equal, as Brant's; None unless two have enough outcomes."""
        least, last, tested = max(_FEWEST, _LEAST_SHARE * self.known), 0.0, []
        for cutpoint in np.flatnonzero(np.isfinite(self.log_ratios)):
            if last + least <= self.below[cutpoint] <= self.known - least:
                tested.append(cutpoint)
                last = self.below[cutpoint]
        if len(tested) < 2:
            return None
        steps, rows = np.diff(self.log_ratios[tested]), np.diff(self.influence[:, tested])
        return float(chdtrc(len(steps), steps @ np.linalg.pinv(rows.T @ rows) @ steps))


def proportional_odds_check(
    pair: ArmPair, odds: CutpointOdds | None, arms: Sequence[str], arm: str, estimator: str
) -> Iterator[Said]:
    """The `pair` is `arm` and the first of the trial's `arms`. The `estimator` is tested."""
    ratios = np.exp(odds.log_ratios[np.isfinite(odds.log_ratios)]) if odds else np.empty(0)
    p_value, fits = odds.p_value() if odds else None, _both_fits(pair) if odds else None
    disagree = fits is not None and abs(fits[0] - fits[1]) > _APART * fits[2]
    whose = f"For {arm}, the" if len(arms) > 2 else "The"
    found = f"{whose} outcomes cover too few levels to tell."
    if len(ratios) > 1:
        found = f"{whose} odds ratios range from {ratios.min():.2f} to {ratios.max():.2f}"
        found += "." if p_value is None else f" ({p_in_words(p_value)})."
    if fits is not None:
        found += (
            f" By ipw, averaging over the cutpoints gives {np.exp(fits[0]):.2f}, and ordinal "
            f"logistic regression {np.exp(fits[1]):.2f}."
        )
    if not (disagree or (p_value is not None and p_value < DOUBTFUL)):
        verdict: Verdict = "unknown" if p_value is None else "consistent"
        yield AssumptionCheck("proportional-odds", _ASSUMPTION, found, verdict)
        return
    yield AssumptionCheck("proportional-odds", _ASSUMPTION, found, "doubtful")
    tested = "ordinal logistic regression"
    if pair.settings.ordinal_fit == "paper" and estimator != "complete":
        tested = 'the average; if the protocol names the regression, set ordinal_fit = "likelihood"'
    yield Finding(
        "non-proportional-odds",
        f"The odds on {arm} and {arms[0]} do not look proportional. {found} The test is of "
        f"{tested}. It still holds for no difference at all, but the size of the effect, and so Z, "
        "depend on the fit. See the odds ratio at each cutpoint.",
    )


def _both_fits(pair: ArmPair) -> tuple[float, float, float] | None:
    """The `ipw` log odds ratio by the paper's equation and by likelihood; and the latter's SE."""
    if pair.unvarying:
        return None
    given = pair.covariates[0][0] if pair.settings.conditional else None
    try:
        paper, likelihood = (
            pair.weighted_by(model, given).ipw() for model in ("proportional-odds", BY_LIKELIHOOD)
        )
    except DataError:
        return None
    return paper.beta, likelihood.beta, likelihood.variance**0.5
