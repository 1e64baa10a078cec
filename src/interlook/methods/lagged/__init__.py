"""Time-lagged outcomes (Tsiatis and Davidian, 2022). See docs/methods/lagged.md."""

from interlook.methods.lagged.analysis import prepare

__all__ = ["prepare"]
