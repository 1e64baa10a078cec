"""What the GEE method reads from a plan's [analysis]."""

from typing import Protocol

from interlook.methods.repeated import settings


class Settings(settings.Settings, Protocol):
    @property
    def correlation(self) -> str: ...
