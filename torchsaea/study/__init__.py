"""Running an optimisation: ask and tell, the run folder, and the evaluators."""
