"""What the GEE method reads from a plan's [analysis]."""

from typing import Protocol

from interlook.methods.repeated.settings import RepeatedSettings


class GeeSettings(RepeatedSettings, Protocol):
    """What the GEE method reads from a plan's [analysis]."""

    @property
    def correlation(self) -> str: ...
