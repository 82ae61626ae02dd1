"""Executing the runs of a grid, and measuring each one."""
