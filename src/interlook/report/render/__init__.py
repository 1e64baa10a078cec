"""A report as HTML, PDF and CSV."""
