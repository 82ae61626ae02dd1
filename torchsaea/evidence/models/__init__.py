"""Statistical models of the measured outputs, for estimates and predictions."""
