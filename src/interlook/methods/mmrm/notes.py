"""What a look says of its mixed model."""

from collections.abc import Iterator

import numpy as np

from interlook.errors import quoted
from interlook.findings import Finding
from interlook.methods.mmrm.model import MixedModel
from interlook.methods.mmrm.settings import MmrmSettings
from interlook.methods.repeated.rows import LongTable

# Chance alone seldom makes another standard error so much the larger.
_UNDERSTATED = 1.1


def unvarying_findings(labels: list[str]) -> list[Finding]:
    return [
        Finding(
            "constant-visit-left-out",
            f"Visit {label} is left out of the model: its outcomes are all the same, or repeat a "
            "covariate, or nearly, as at baseline.",
        )
        for label in labels
    ]


def fit_findings(model: MixedModel, offered: LongTable) -> Iterator[Finding]:
    """`offered` are the rows that the model could have used."""
    specification, settings = model.specification, model.specification.settings
    if model.structure != settings.covariance[0]:
        failed = " or ".join(settings.covariance[: settings.covariance.index(model.structure)])
        yield (
            Finding(
                "covariance-structure-replaced",
                f"The covariance of the visits could not be estimated as {failed}, so the plan's "
                f"next, {model.structure}, was used. It gives every visit the same variance.",
            )
        )
    if given_up := sorted(set(offered.position.tolist()) - set(model.positions)):
        labels = ", ".join(specification.visits.labels[visit] for visit in given_up)
        yield (
            Finding(
                "later-visits-left-out",
                "These visits, which come after the tested ones, are left out of the model, "
                f"because their covariance cannot be estimated yet: {labels}.",
            )
        )
    effects = model.effects
    assert effects.influence is not None
    if (ratio := (np.linalg.norm(effects.influence, axis=0) / effects.se).max()) > _UNDERSTATED:
        yield (
            Finding(
                "robust-se-larger",
                f"A robust standard error would be {ratio - 1:.0%} larger than the model's. The "
                "outcomes may vary more in one arm, or at one visit, than the model allows, and "
                "the test then rejects too "
                f"readily.{_remedy(settings, 'covariance_by_arm', 'the first')}",
            )
        )
    if (ratio := (model.observed_se / effects.se).max()) > _UNDERSTATED:
        yield (
            Finding(
                "observed-information-se-larger",
                f"A standard error from the observed information would be {ratio - 1:.0%} larger. "
                "That can be chance, while few have the tested visit. If instead dropout follows "
                "the outcomes, the test rejects too readily."
                + _remedy(settings, "observed_information", "that"),
            )
        )


def _remedy(settings: MmrmSettings, key: str, cause: str) -> str:
    words = f" {key} = true allows for {cause}, and is best chosen before any result is seen."
    return "" if getattr(settings, key) else words


def off_treatment_finding(column: str) -> Finding:
    return Finding(
        "most-outcomes-off-treatment",
        f"The sensitivity analyses are left out: by {quoted([column])}, most outcomes at a tested "
        "visit came after the end of treatment. That column should be blank for those who "
        "completed it; derive one that is.",
        columns=(column,),
    )


def typical_covariates_findings(count: int) -> list[Finding]:
    text = (
        f"Of those who left, {count} have no baseline covariate on file. The sensitivity analyses "
        "give them the mean, or the commonest value."
    )
    return [Finding("sensitivity-covariate-missing", text)] if count else []
