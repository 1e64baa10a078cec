"""What users write: the plan, one module a table."""
