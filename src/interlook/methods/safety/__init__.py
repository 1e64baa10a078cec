"""Safety and conduct up to a cutoff: the records, and what is counted from them."""
