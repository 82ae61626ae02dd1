"""Models of scikit-learn, GPyTorch and BoTorch as surrogates."""
