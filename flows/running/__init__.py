"""Running steps, on a schedule or until stopped, with or without Prefect."""
