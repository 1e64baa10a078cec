"""What the mixed model assumes of the covariance of the visits, and of dropout."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.special import chdtr

from interlook.errors import DataError
from interlook.findings import Finding
from interlook.methods.common.checks import (
    DOUBTFUL,
    CheckResult,
    OtherFit,
    checked,
    p_in_words,
    smallest,
    verdict_of,
    with_other_fit,
)
from interlook.methods.estimates import Estimate
from interlook.methods.mmrm.model import UNDERSTATED, MixedModel
from interlook.methods.numerics.arrays import Floats
from interlook.methods.repeated.assumptions import Dropout, ModelChecks
from interlook.methods.repeated.covariates import ChangingCovariates
from interlook.methods.repeated.data import RepeatedData
from interlook.methods.repeated.linearised import Linearised, equal_means_p_value
from interlook.methods.settings import MmrmSettings

# Once the data show a departure, it matters if allowing for it changes a standard error by this
# share, or an estimate by this many standard errors.
_OTHER_SE, _OTHER_ESTIMATE = 0.05, 0.25


def mmrm_checks(data: RepeatedData[MmrmSettings], model: MixedModel) -> Iterator[CheckResult]:
    """Check the mixed model's assumptions about the covariance, dropout and the means."""
    checks, covariance = ModelChecks(data, _linearised(model)), _same_covariance(model)
    if data.settings.covariance_by_arm and data.settings.observed_information:
        yield from covariance
    else:
        yield from with_other_fit(covariance, _with_both_keys(data, model))
    yield from _standard_error(model)
    if len(data.visits.labels) > 1:
        yield from _missing_at_random(
            model, checks.dropout, is_warned=any(isinstance(said, Finding) for said in covariance)
        )
    yield from checks.of_the_lost()
    yield from checks.of_the_dead()
    yield from checks.of_the_mean()
    yield from ChangingCovariates(checks).said()


def _with_both_keys(data: RepeatedData[MmrmSettings], model: MixedModel) -> OtherFit:
    """The fit with `covariance_by_arm` and `observed_information`."""
    settings = data.settings

    def estimate(_: Estimate) -> Estimate:
        other = model
        if not settings.covariance_by_arm:
            other = MixedModel.of(model.specification, model.rows, by_arm=True)
        return other.observed_effects.relative_to(settings.null_value)

    assumed = [
        *([] if settings.covariance_by_arm else ["the outcome varies alike in every arm"]),
        *([] if settings.observed_information else ["dropout does not add to the standard error"]),
    ]
    words = "With each arm's own covariance and a standard error from the observed information"
    return OtherFit("crossing-rests-on-covariance", ", and that ".join(assumed), words, estimate)


def _linearised(model: MixedModel) -> Linearised:
    """The fit's design, residuals and inverse covariance, for score tests of further terms."""
    reml, (columns, kept) = model.reml, model.specification.columns(model.rows)
    patterns = reml.panel.patterns
    seen = patterns.seen[patterns.of]

    def solve(rows: Floats) -> Floats:
        cells = np.zeros((*seen.shape, rows.shape[1]))
        cells[seen] = rows
        return np.asarray(reml.inverses[patterns.of] @ cells)[seen]

    jacobian = model.specification.hypothesis.at(model.coefficients)[1][:, kept]
    slope, residuals = np.ones(len(columns)), reml.residuals[seen][:, None]
    return Linearised(
        model.rows, columns[:, kept], slope, residuals, solve, jacobian, model.effects.se
    )


def _same_covariance(model: MixedModel) -> list[CheckResult]:
    """Check that the arms have one covariance of the visits."""
    code, assumption = "covariance-differs-by-arm", "The outcome varies alike in every arm"
    if model.specification.settings.covariance_by_arm:
        return checked(code, assumption, "Each arm has its own covariance.", "allowed-for")
    p_value, warning = _same_spread_p_value(model), ""
    if p_value < DOUBTFUL and (consequence := _with_own_covariances(model)):
        warning = (
            f"The outcome varies more in one arm than in another ({p_in_words(p_value)}), and the "
            "model has one covariance for all. The test can then reject far too often, above all "
            f"if the smaller arm varies more or loses more. {consequence} It takes both "
            "covariance_by_arm = true and observed_information = true to allow for that. They are "
            "best chosen before any result is seen."
        )
    found = f"Test of the spread of the arms' residuals: {p_in_words(p_value)}."
    return checked(code, assumption, found, verdict_of(p_value), warning)


def _same_spread_p_value(model: MixedModel) -> float:
    """Levene's test on a bounded scale: over all visits, and at the last that is tested.

    Each residual is taken given the participant's others, so dropout at random does not bias it.
    """
    reml, specification = model.reml, model.specification
    patterns, arm = reml.panel.patterns, specification.cohort.arm[reml.panel.owners]
    seen, last = patterns.seen[patterns.of], model.positions.index(specification.tested_visits[-1])
    overall = chdtr(seen.sum(axis=1), np.vecdot(reml.pull, reml.residuals).clip(0))
    there = seen[:, last]
    tested = chdtr(1, reml.pull[there, last] ** 2 / reml.inverses[patterns.of[there], last, last])
    return smallest([equal_means_p_value(overall, arm), equal_means_p_value(tested, arm[there])])


def _with_own_covariances(model: MixedModel) -> str:
    """What each arm's own covariance would change, in words; nothing if that is little."""
    with suppress(DataError):
        other, effects = MixedModel.of(model.specification, model.rows, by_arm=True), model.effects
        ratios = other.observed_se / effects.se - 1
        ratio = ratios[np.abs(ratios).argmax()]
        shift = np.abs((other.effects.values - effects.values) / effects.se).max()
        if abs(ratio) < _OTHER_SE and shift < _OTHER_ESTIMATE:
            return ""
        return (
            f"With each arm's own, the standard error would be {abs(ratio):.0%} "
            f"{'larger' if ratio > 0 else 'smaller'}, and the estimate would move by {shift:.1f} "
            "standard errors."
        )
    return "Each arm's own cannot be estimated from these data."


def _standard_error(model: MixedModel) -> list[CheckResult]:
    """Check the model-based standard error against the sandwich one.

    The fit's own findings have the warning.
    """
    ratio = float((model.robust_se / model.effects.se).max())
    return checked(
        "robust-se-larger",
        "The fitted covariance gives the right standard error",
        f"A robust standard error would be {ratio:.2f} times the model's.",
        "doubtful" if ratio > UNDERSTATED else "consistent",
    )


def _missing_at_random(
    model: MixedModel, dropout: Dropout, *, is_warned: bool
) -> list[CheckResult]:
    """Check whether dropout follows the outcomes, and what that does to the standard error.

    The estimate allows for such dropout, which is missing at random. Its usual variance does not.
    """
    code, assumption = "dropout-follows-outcomes", "Missed visits depend only on what is on file"
    if not dropout.follows_outcomes:
        return checked(code, assumption, dropout.found, dropout.verdict)
    ratio = float((model.observed_se / model.effects.se).max())
    if ratio <= 1 + _OTHER_SE:
        return checked(code, assumption, dropout.found, "allowed-for")
    found = (
        f"{dropout.found} The estimate allows for that, but a standard error that did would be "
        f"{ratio - 1:.0%} larger."
    )
    warning = ""
    if not is_warned and ratio <= UNDERSTATED:  # Beyond that, the fit's own findings say so.
        warning = f"{found} observed_information = true gives that one."
    return checked(code, assumption, found, "doubtful", warning)
