"""Evaluating a program's designs as batch jobs of SLURM."""
