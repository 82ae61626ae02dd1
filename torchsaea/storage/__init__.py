"""A run's records, in memory and on disk. None of it needs torch."""
