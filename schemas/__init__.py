"""Models of the plan, the results and the archive, and the expectation suites."""
