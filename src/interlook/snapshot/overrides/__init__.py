"""The plan's overrides of wrong records: applied to the files' text, and accounted for."""
