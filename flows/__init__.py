"""The order of the steps, and how Prefect runs them."""
