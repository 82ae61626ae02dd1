"""The models that the published baselines use."""
