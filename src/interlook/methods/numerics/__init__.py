"""What the methods share: arrays, fits, formulas and reference distributions."""
