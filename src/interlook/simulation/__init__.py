"""Simulated trials, analysed and monitored by the code of a real look."""
