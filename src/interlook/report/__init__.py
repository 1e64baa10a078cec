"""One report model, rendered as HTML and as PDF."""
