"""The mixed model for repeated measures, and its reference-based sensitivity analyses."""
