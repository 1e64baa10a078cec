"""What several methods share: baseline terms, strata, times to an event, and each arm's fit."""
