"""MOEA/D with a model between each subproblem and the true evaluation."""
