"""The steps of a look, one file each: plain functions that the flows run as tasks."""
