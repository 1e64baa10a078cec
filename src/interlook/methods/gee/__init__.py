"""Repeated measures by sequential GEE (Provost and Wahed). See docs/methods/gee.md."""

from interlook.methods.gee.analysis import prepare

__all__ = ["prepare"]
