"""Safety by arm, as treated. Each part appears only where the plan names its columns."""
