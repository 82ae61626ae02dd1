"""A scalarising function of your own: the weighted 4-norm, between the weighted sum and Tchebycheff."""

import torchsaea as ts


def four_norm(offsets, weights):
    """Both are tensors (..., M), and the offsets are F - ideal."""
    return (weights * offsets).pow(4).sum(-1).pow(1 / 4)


if __name__ == "__main__":
    problem = ts.get_problem("dtlz2", n_obj=3, n_var=10)
    result = ts.minimize(problem, ts.algorithms.asf_de(scalarizing=four_norm), budget=200)
    print("IGD", ts.igd(result.F, problem.pareto_front()))
