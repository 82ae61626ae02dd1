"""What a run's evaluations say: predictions, importances and their errors. It needs NumPy and SciPy, but not torch."""
