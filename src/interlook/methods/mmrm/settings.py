"""What the mixed model reads from a plan's [analysis]."""

from typing import Protocol

from interlook.methods.repeated.settings import RepeatedSettings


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
