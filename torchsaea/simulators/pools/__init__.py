"""Evaluating several designs at once, in other processes."""
