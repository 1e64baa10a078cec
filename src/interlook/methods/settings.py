"""What each method reads from a plan, as protocols: statistics do not import the schemas."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class EstimatorSettings(Protocol):
    """A plan's [analysis], as far as it says which estimators to run."""

    def estimators(self, *, imputing: bool) -> tuple[tuple[str, ...], str]:
        """Those that a look reports, and the one that it tests."""


class TippingSettings(Protocol):
    """A plan's tipping-point analysis: the `arm` whose imputed outcomes move, and how far."""

    @property
    def arm(self) -> str: ...
    @property
    def limit(self) -> float: ...


class ImputationSettings(Protocol):
    """What imputation reads from a plan's [imputation]."""

    @property
    def method(self) -> str: ...
    @property
    def count(self) -> int | None: ...
    @property
    def iterations(self) -> int: ...
    @property
    def auxiliary(self) -> tuple[str, ...]: ...
    @property
    def nominal(self) -> tuple[str, ...]: ...
    @property
    def ordinal(self) -> Mapping[str, tuple[str, ...]]: ...
    @property
    def tipping_point(self) -> TippingSettings | None: ...


class BaselineSettings(Protocol):
    """The baseline formula of a plan's [analysis], and the use of each of its variables."""

    @property
    def baseline(self) -> str | None: ...
    @property
    def baseline_variables(self) -> Mapping[str, str]: ...


class EffectSettings(Protocol):
    """The effect that a lagged estimator estimates, and whether it corrects for a small sample."""

    @property
    def effect(self) -> str: ...
    @property
    def conditional(self) -> bool: ...
    @property
    def small_sample(self) -> bool: ...


class LaggedSettings(EstimatorSettings, Protocol):
    """What the lagged method reads from a plan's [analysis].

    A formula's variables come with their use: 'category', 'transformed' or 'plain'.
    """

    outcome: str | None
    outcome_date: str | None
    event_date: str | None
    event: tuple[str, ...] | None
    levels: tuple[str, ...] | None
    follow_up: float
    effect: str
    baseline: str | None
    baseline_variables: Mapping[str, str]
    time_varying: str | None
    time_varying_variables: Mapping[str, str]
    estimator: str
    conditional: bool
    null_value: float
    small_sample: bool

    def tested_value(self, effect: float) -> float: ...


class SurvivalSettings(EstimatorSettings, Protocol):
    """What the survival method reads from a plan's [analysis]."""

    @property
    def event_date(self) -> str: ...
    @property
    def effect(self) -> str: ...
    @property
    def horizon(self) -> float | None: ...
    @property
    def ties(self) -> str: ...
    @property
    def baseline(self) -> str | None: ...
    @property
    def baseline_variables(self) -> Mapping[str, str]: ...
    @property
    def null_value(self) -> float: ...
    @property
    def small_sample(self) -> bool: ...

    def tested_value(self, effect: float) -> float: ...


class RepeatedSettings(EstimatorSettings, Protocol):
    """What any model of repeated measures reads from a plan's [analysis].

    `roles` gives each variable's use: 'category', 'transformed' or 'plain'.
    """

    @property
    def outcome(self) -> str: ...
    @property
    def response(self) -> str: ...
    @property
    def predictors(self) -> str: ...
    @property
    def offset(self) -> str | None: ...
    @property
    def roles(self) -> Mapping[str, str]: ...
    @property
    def family(self) -> str: ...
    @property
    def link_name(self) -> str: ...
    @property
    def event(self) -> tuple[str, ...] | None: ...
    @property
    def test(self) -> tuple[str, ...] | None: ...
    @property
    def hypothesis(self) -> tuple[str, ...] | None: ...
    @property
    def test_at(self) -> tuple[str, ...] | None: ...
    @property
    def null_value(self) -> float: ...
    @property
    def small_sample(self) -> bool: ...

    def tested_value(self, effect: float) -> float: ...
    def direction(self, outcomes: Any) -> int: ...


class GeeSettings(RepeatedSettings, Protocol):
    """What the GEE method reads from a plan's [analysis]."""

    @property
    def correlation(self) -> str: ...


class MmrmSettings(RepeatedSettings, Protocol):
    """What the mixed model reads from a plan's [analysis]."""

    @property
    def covariance(self) -> tuple[str, ...]: ...
    @property
    def covariance_by_arm(self) -> bool: ...
    @property
    def observed_information(self) -> bool: ...
    @property
    def sensitivity(self) -> tuple[str, ...]: ...
    @property
    def treatment_end(self) -> str | None: ...


class StageSettings(Protocol):
    """One stage of a SMART, as the plan gives it.

    `roles` has the variables of the `model`.
    """

    @property
    def treatment(self) -> str: ...
    @property
    def date(self) -> str | None: ...
    @property
    def response(self) -> tuple[str, ...]: ...
    @property
    def model(self) -> str | None: ...
    @property
    def roles(self) -> Mapping[str, str]: ...
    @property
    def probabilities(self) -> Mapping[str, float] | None: ...
    @property
    def options(self) -> Any: ...
    @property
    def options_by(self) -> tuple[str, ...] | None: ...


class SmartSettings(EstimatorSettings, Protocol):
    """What the SMART method reads from a plan's [analysis]."""

    @property
    def outcome(self) -> str: ...
    @property
    def outcome_date(self) -> str: ...
    @property
    def event(self) -> tuple[str, ...] | None: ...
    @property
    def stages(self) -> Sequence[StageSettings]: ...
    @property
    def regimes(self) -> Mapping[str, Sequence[Any]] | str: ...
    @property
    def hypothesis(self) -> str: ...
    @property
    def control_value(self) -> float | None: ...
    @property
    def control_regime(self) -> str | None: ...
    @property
    def margin(self) -> float: ...
    @property
    def null_value(self) -> float: ...
    @property
    def estimator(self) -> str: ...
    @property
    def small_sample(self) -> bool: ...
