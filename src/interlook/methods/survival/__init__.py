"""Time to an event: the log-rank test and hazard ratio, and the restricted mean."""
