"""Treatment regimes in a SMART (Manschot, Laber and Davidian). See docs/methods/smart.md."""

from interlook.methods.smart.analysis import prepare

__all__ = ["prepare"]
