"""Gaussian processes: the batched GPyTorch model, and the fast ones that `auto` uses."""
