"""Group sequential boundaries. See docs/methods/boundaries.md."""
