"""Safety and conduct as a look sees them. Nothing dated after its cutoff counts."""
