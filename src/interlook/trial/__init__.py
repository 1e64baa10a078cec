"""A trial's rules, as pure functions of its looks so far, its plan and a request."""
