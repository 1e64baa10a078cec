"""What imputation reads from a plan's [imputation]."""

from collections.abc import Mapping
from typing import Protocol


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
