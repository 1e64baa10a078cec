"""Repeated measures by sequential GEE (Provost and Wahed). See docs/methods/gee.md."""
