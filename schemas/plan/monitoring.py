"""The plan's [monitoring]: the stopping rule."""

from itertools import pairwise
from math import erfc, isclose, isfinite, sqrt
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from interlook.errors import PlanError, suggestion
from interlook.schemas.plan.base import Name, Number, PlanTable, Switch

Alternative = Literal["two-sided", "greater", "less"]
Family = Literal[
    "pocock",
    "obrien-fleming",
    "wang-tsiatis",
    "spending-obrien-fleming",
    "spending-pocock",
    "spending-hsd",
    "spending-power",
    "spending-given",
    "haybittle-peto",
    "nominal",
]
FutilityScale = Literal["z", "p-value", "effect", "trend-power", "design-power", "predictive-power"]
NO_RULE = "none"
Function = Literal["spending-obrien-fleming", "spending-pocock", "spending-hsd", "spending-power"]
PARAMETERS = {"wang-tsiatis": "delta", "spending-hsd": "gamma", "spending-power": "rho"}
_OWN_KEYS = {"haybittle-peto": "interim_z", "spending-given": "spent", "nominal": "levels"}
TESTED_SIDES = {"greater": 1, "less": -1, "two-sided": 0}
ONE_SIDED: dict[int, Alternative] = {1: "greater", -1: "less"}
_NO_OTHER_BOUNDARY: dict[str, object] = {"binding": False, "stop_requires": ()} | dict.fromkeys(
    ("futility", "futility_scale", "futility_parameter", "harm", "harm_alpha", "harm_parameter")
)

# These keys mean something only beside the key that they belong to.
_BELONGING = {
    "boundary": ("delta", "gamma", "rho", "interim_z", "spent", "levels", "update"),
    "futility": ("futility_parameter", "futility_scale"),
    "harm": ("harm_parameter",),
}


def _futility(value: Any) -> Any:
    def is_number(each: Any) -> bool:
        return isinstance(each, int | float) and not isinstance(each, bool) and isfinite(each)

    functions = get_args(Function)
    if value is None or value in functions:
        return value
    if is_number(value):
        return float(value)
    if isinstance(value, list | tuple) and all(x == NO_RULE or is_number(x) for x in value):
        return tuple(x if x == NO_RULE else float(x) for x in value)
    raise ValueError(
        f'must be a threshold, a list with a threshold or "{NO_RULE}" for each interim look, or '
        f"one of {', '.join(functions)}.{suggestion(str(value), functions)}"
    )


def _times(factor: float, levels: tuple[float, ...] | None) -> tuple[float, ...] | None:
    return levels and tuple(factor * level for level in levels)


def _rising_to_one(looks: tuple[float, ...]) -> tuple[float, ...]:
    if looks[-1] != 1 or any(now >= then for now, then in pairwise((0, *looks))):
        raise ValueError("must be rising fractions above 0 that end with 1, as in [0.5, 1]")
    return looks


_Looks = Annotated[
    tuple[Number, ...], Field(min_length=1, max_length=100), AfterValidator(_rising_to_one)
]


class Condition(PlanTable):
    """What an outcome must show before a crossing at an interim look counts."""

    outcome: Name
    """Its name. It may be descriptive, or the tested outcome itself."""
    p: Number | None = Field(None, gt=0, le=1)
    """The most that its p-value for benefit may be, with the sides of alpha."""
    effect: Number | None = None
    """The estimate must be at least as good as this, on the reports' scale."""

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if self.p is None and self.effect is None:
            raise ValueError("needs p, effect or both")
        return self


class _RuleKeys(PlanTable):
    alternative: Alternative = "two-sided"
    """The direction of the effect that the test looks for."""
    delta: Number | None = Field(None, ge=-0.5, le=1)
    """For wang-tsiatis: 0 is O'Brien–Fleming and 0.5 is Pocock."""
    gamma: Number | None = Field(None, ge=-40, le=10)
    """For spending-hsd: the lower, the later alpha is spent."""
    rho: Number | None = Field(None, gt=0, le=20)
    """For spending-power: the higher, the later alpha is spent."""
    interim_z: Number | None = Field(None, gt=0, le=10)
    """For haybittle-peto: the boundary at every interim look. By default 3."""
    spent: tuple[Annotated[Number, Field(ge=0)], ...] | None = None
    """For spending-given: the alpha spent in all by each planned look."""
    levels: tuple[Annotated[Number, Field(ge=0)], ...] | None = None
    """For nominal: the p-value that each test must reach, with the sides of alpha; 0 for none."""
    spending_time: Literal["observed", "planned", "minimum"] = "observed"
    """Spend at the fraction reached, at that which looks plans, or at the smaller of the two."""
    update: Literal["dynamic", "static"] = "dynamic"
    """For shapes: solve the constant again at each look, or keep the first look's."""
    covariance: Literal["observed", "proportional"] = "observed"
    """How looks are correlated: from their influence rows, or from their fractions alone."""
    futility: Annotated[Any, AfterValidator(_futility)] = None
    """A threshold, a list with one or "none" for each interim look, or a beta-spending function."""
    futility_scale: FutilityScale | None = None
    """What the thresholds are. By default a list has z values, and one number is a trend-power."""
    futility_parameter: Number | None = Field(None, ge=-40, le=20)
    """The gamma or rho of that spending function. By default, that of the boundary."""
    beta: Number = Field(0.2, ge=1e-4, le=0.5)
    """The type II error for which the trial is designed."""
    binding: Switch = False
    """Whether the efficacy boundary may count on the trial stopping for futility."""
    stop_requires: tuple[Condition, ...] = ()
    """Further conditions, all of which a crossing for benefit at an interim look must meet."""
    harm: Function | None = None
    """The spending function of a one-sided boundary for harm."""
    harm_alpha: Number | None = Field(None, ge=1e-8, lt=0.5)
    """The chance that an arm without effect crosses it. By default, one side's alpha."""
    harm_parameter: Number | None = Field(None, ge=-40, le=10)
    """The gamma or rho of that function."""


class OwnMonitoring(_RuleKeys):
    """One outcome's own keys of [monitoring]. Those that it leaves out are the plan's."""

    looks: _Looks | None = None
    """The fractions of its own information at which it is to be tested, ending with 1."""
    boundary: Family | None = None
    """The shape or the spending function of its boundary."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_alpha(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "alpha" in keys:
            raise ValueError("has alpha, which belongs to the whole trial; give it in [monitoring]")
        return keys

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A key that is left out is the plan's, and so differs from one given as the default."""
        return {key: value for key, value in dump(self).items() if key in self.model_fields_set}


class Monitoring(_RuleKeys):
    """The stopping rule."""

    alpha: Number = Field(ge=1e-8, lt=0.5)
    """The total type I error, over all looks and both sides if two-sided."""
    looks: _Looks
    """The information fractions at which looks are planned, ending with 1."""
    boundary: Family
    """The shape or the spending function of the boundary."""
    combination: Literal["inverse-normal"] | None = None
    """Weigh the stages as looks plans them, whatever their sizes, so that the size may change."""

    @property
    def sides(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    @property
    def tested_side(self) -> int:
        """The sign of the effect that a one-sided test looks for; else 0."""
        return TESTED_SIDES[self.alternative]

    def for_efficacy(self, **changes: object) -> "Monitoring":
        """The efficacy boundary alone, with these keys changed."""
        return self.model_copy(update=_NO_OTHER_BOUNDARY | changes)

    def at_level(self, alpha: float) -> "Monitoring":
        """The efficacy boundary alone, had the trial had that alpha. Nominal levels follow it."""
        return self.for_efficacy(alpha=alpha, levels=_times(alpha / self.alpha, self.levels))

    def overridden(self, own: dict[str, Any]) -> "Monitoring":
        """With an outcome's `own` keys. Raises ValueError if the rule that results is unsound."""
        replaced = {key for rule in own.keys() & _BELONGING for key in _BELONGING[rule]}
        return Monitoring.model_validate(self.model_dump(exclude=replaced) | own)

    def at_share(self, share: float) -> "Monitoring":
        """The same rules for this share of alpha. Nominal levels and harm's stay as stated."""
        if share == 1:
            return self
        keys = {"alpha": float(f"{share * self.alpha:.11g}"), "spent": _times(share, self.spent)}
        return self.model_copy(update=keys | {"harm_alpha": self.harm and self.harm_level})

    def one_sided(self, side: int) -> "Monitoring":
        """One side of a two-sided rule, with half of its alpha. `side` is 1 or −1."""
        keys = {key: _times(0.5, getattr(self, key)) for key in ("spent", "levels")}
        keys |= self.futility_times(0.5) if self.futility_measure == "p-value" else {}
        return self.model_copy(
            update={"alternative": ONE_SIDED[side], "alpha": self.alpha / 2, **keys}
        )

    def for_harm(self, good_side: int) -> "Monitoring":
        """The harm boundary as a rule of its own. `good_side` is that of the tested quantities."""
        side = good_side or self.tested_side
        if not (side and self.harm):
            raise PlanError(
                "monitoring.harm needs each arm compared with a control, and analysis.better or a "
                "one-sided alternative to say which side is bad. Add one, or remove harm."
            )
        keys: dict[str, Any] = {"boundary": self.harm, "looks": self.looks}
        keys |= {PARAMETERS[self.harm]: self.harm_parameter} if self.harm in PARAMETERS else {}
        return Monitoring(alpha=self.harm_level, alternative=ONE_SIDED[-side], **keys)

    @property
    def needs_the_control(self) -> bool:
        """Whether it has a rule that needs the true control, even if its test does not."""
        return (
            bool(self.harm or self.stop_requires or self.combination) or self.futility is not None
        )

    @property
    def harm_level(self) -> float:
        return self.harm_alpha or max(self.alpha / self.sides, 1e-8)

    @property
    def futility_shape(self) -> float:
        return self.parameter if self.futility_parameter is None else self.futility_parameter

    @property
    def futility_measure(self) -> str | None:
        """The `futility_scale`, or what a plan without one means; "beta" for beta spending."""
        if self.futility is None or isinstance(self.futility, str):
            return self.futility and "beta"
        return self.futility_scale or ("z" if isinstance(self.futility, tuple) else "trend-power")

    @property
    def futility_thresholds(self) -> float | tuple[float | None, ...]:
        """One for every interim look, or one for each; None where a look has no futility rule."""
        if isinstance(self.futility, tuple):
            return tuple(None if value == NO_RULE else value for value in self.futility)
        return self.futility if isinstance(self.futility, float) else ()

    @property
    def futility_values(self) -> list[float]:
        """The thresholds that there are."""
        given = self.futility_thresholds
        return [x for x in (given if isinstance(given, tuple) else [given]) if x is not None]

    def futility_times(self, factor: float) -> dict[str, Any]:
        """The key `futility`, with its thresholds multiplied."""
        if isinstance(self.futility, float):
            return {"futility": factor * self.futility}
        return {"futility": tuple(x if x == NO_RULE else factor * x for x in self.futility)}

    def require_suitable_futility(self, *, several: bool) -> None:
        if several and self.futility_measure == "beta":
            raise PlanError(
                "monitoring.futility: with several arms or regimes there is no single power to "
                "spend. Give thresholds, which apply to each."
            )
        if several and self.binding and self.futility_measure not in ("z", "p-value"):
            raise PlanError(
                "monitoring.binding: with several arms or regimes only z values and p-values can "
                "bind. Give those, or remove binding."
            )

    @property
    def parameter(self) -> float:
        if self.boundary == "haybittle-peto":
            return self.interim_z or 3.0
        return self.delta or self.gamma or self.rho or 0.0

    @property
    def is_shape(self) -> bool:
        return not self.boundary.startswith(("spending", "haybittle", "nominal"))

    @property
    def is_spent_by_one_look(self) -> bool:
        first = self.sides * erfc(self.parameter / sqrt(2)) / 2
        return self.boundary == "haybittle-peto" and first >= self.alpha

    @model_validator(mode="after")
    def _keys_suit_the_boundary(self) -> Self:
        for family, key in PARAMETERS.items():
            if self.boundary == family and getattr(self, key) is None:
                raise ValueError(f"needs {key} for the boundary {family!r}")
            if self.boundary != family and getattr(self, key) is not None:
                raise ValueError(f"has {key}, which only the boundary {family!r} uses; remove it")
        for family, key in _OWN_KEYS.items():
            if self.boundary != family and getattr(self, key) is not None:
                raise ValueError(f"has {key}, which only the boundary {family!r} uses; remove it")
        if self.update == "static" and not self.is_shape:
            raise ValueError("has update = 'static', which only shapes use; remove it")
        if self.spending_time != "observed" and not self.boundary.startswith("spending"):
            raise ValueError(
                f"has a spending_time, which the boundary {self.boundary!r} cannot use. Choose a "
                "spending function, or make it 'observed'"
            )
        return self

    @model_validator(mode="after")
    def _alpha_lasts_to_the_end(self) -> Self:
        spent = self.spent or (0.0,)
        is_whole = len(spent) == len(self.looks) and isclose(spent[-1], self.alpha)
        if self.boundary == "spending-given" and not (
            is_whole
            and all(a <= b for a, b in pairwise(spent))
            and max(spent[:-1], default=0) < spent[-1]
        ):
            raise ValueError(
                "needs spent: the alpha spent in all by each of its looks, which never falls and "
                f"reaches alpha only at the last, as in [{self.alpha / 10:g}, {self.alpha:g}]"
            )
        if self.is_spent_by_one_look:
            raise ValueError(
                "has an interim_z at which one look would spend all of alpha; raise it"
            )
        return self

    @model_validator(mode="after")
    def _levels_suit_the_looks(self) -> Self:
        if self.boundary != "nominal":
            return self
        levels, looks = self.levels or (), len(self.looks)
        if not (min(looks, 2) <= len(levels) <= max(looks, 2) and levels[-1]):
            raise ValueError(
                "needs levels: the p-value that each of its looks must reach, the final one last, "
                f"as in [0.001, {self.alpha:g}]. Further interim looks take the last interim level"
            )
        if max(levels) > self.alpha:
            raise ValueError(
                f"has the level {max(levels):g}, which alone is more than alpha. Levels have the "
                "sides of alpha; correct one of them"
            )
        return self

    @model_validator(mode="after")
    def _harm_has_its_keys(self) -> Self:
        if self.harm is None and self.harm_alpha is not None:
            raise ValueError("has harm_alpha, so it needs harm: a spending function")
        if (self.harm in PARAMETERS) != (self.harm_parameter is not None):
            raise ValueError("needs harm_parameter if, and only if, harm is spending-hsd or -power")
        if self.harm == "spending-power" and (self.harm_parameter or 0) <= 0:
            raise ValueError("needs harm_parameter above 0 for spending-power")
        return self

    @model_validator(mode="after")
    def _futility_suits_the_test(self) -> Self:
        if self.futility is None:
            if self.binding or self.futility_parameter is not None:
                raise ValueError("has binding or futility_parameter, so it needs futility")
        elif self.binding and self.alternative == "two-sided":
            raise ValueError("has binding futility, which needs a one-sided alternative")
        elif isinstance(self.futility, tuple) and len(self.futility) != len(self.looks) - 1:
            raise ValueError("needs one futility value for each planned look but the last")
        elif self.futility in PARAMETERS:
            if self.futility_parameter is None and self.futility != self.boundary:
                raise ValueError(f"needs futility_parameter: the {PARAMETERS[self.futility]}")
            if self.futility == "spending-power" and self.futility_shape <= 0:
                raise ValueError("needs futility_parameter above 0 for spending-power")
        return self

    @model_validator(mode="after")
    def _futility_suits_its_scale(self) -> Self:
        scale, values = self.futility_measure or "", self.futility_values
        if self.futility_scale and scale in ("", "beta"):
            raise ValueError("has a futility_scale, so it needs thresholds in futility")
        if self.futility and isinstance(self.futility, tuple) and not values:
            raise ValueError(f'has futility "{NO_RULE}" at every look; remove it')
        if scale.endswith("power") and not all(0 < value < 1 for value in values):
            other = "" if self.futility_scale else ', or say what it is, as in futility_scale = "z"'
            raise ValueError(f"needs a futility power between 0 and 1; correct it{other}")
        if scale == "p-value" and not all(0 < p <= 1 and p < self.sides for p in values):
            raise ValueError("needs futility p-values between 0 and 1, with the sides of alpha")
        if scale == "effect" and self.binding:
            raise ValueError(
                "has binding futility on the effect, whose Z is not known in advance. Remove "
                "binding, or give z values"
            )
        return self
