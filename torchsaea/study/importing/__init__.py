"""Bringing results into a run from tables, arrays and kept files."""
