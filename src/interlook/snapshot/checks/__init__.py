"""What is refused, what is warned of, and what has changed since the last look."""
