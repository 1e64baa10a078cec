"""Whole trials: several tested outcomes, populations, and arms that open late or are dropped."""
