"""Time-lagged outcomes (Tsiatis and Davidian, 2022). See docs/methods/lagged.md."""
