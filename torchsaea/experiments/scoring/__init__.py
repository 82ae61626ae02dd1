"""The indicators of finished runs, ours and other tools'."""
