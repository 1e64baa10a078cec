"""A first plan, guessed from a snapshot."""
