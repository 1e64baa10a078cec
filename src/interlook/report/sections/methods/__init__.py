"""Each method's part of the closed report."""
