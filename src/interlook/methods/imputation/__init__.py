"""Multiple imputation by chained equations. See docs/methods/imputation.md."""
