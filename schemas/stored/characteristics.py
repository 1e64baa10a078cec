"""The operating characteristics that `interlook simulate` gives."""

from typing import Literal

from interlook.schemas.stored.base import Stored


class Figure(Stored):
    """`error` is the Monte Carlo standard error of `value`."""

    value: float
    error: float


class Accuracy(Stored):
    """Of one tested quantity. A figure is None without the truth, or with too few replicates."""

    bias: Figure | None
    sd: Figure | None
    mean_se: Figure | None
    coverage: Figure | None


class AtLook(Stored):
    """The first three are the chances of stopping here; the rest ignores earlier stops."""

    reject: Figure
    futility: Figure
    harm: Figure | None = None
    refused: int
    information_fraction: Figure | None
    quantities: dict[str, Accuracy]


class Performance(Stored):
    rejection_rate: Figure
    futility_rate: Figure
    harm_rate: Figure | None = None
    failed: int
    expected_subjects: Figure
    expected_duration: Figure
    looks: list[AtLook]
    at_stop: dict[str, Accuracy]


class Refusal(Stored):
    estimator: str
    look: int
    cause: str
    count: int


class Characteristics(Stored):
    """`rejection_rate`, its error and `failed` are those of the primary estimator."""

    format: Literal[1] = 1
    scenario: str
    null: bool
    plain: bool
    replicates: int
    seed: int
    alpha: float
    primary_estimator: str
    rejection_rate: float
    rejection_rate_error: float
    failed: int
    truth: dict[str, float | None]
    look_times: list[float]
    estimators: dict[str, Performance]
    refusals: list[Refusal]
