"""What Interlook writes: the archive's files, and the JSON of its commands."""
