"""A learning target of your own: the model learns which of two designs is the better."""

import torch

import torchsaea as ts


def pairwise(turn, rows):
    X, values = turn.archive.X[rows], turn.values[:, rows]  # (n, D) and (q, n)
    a, b = turn.rng.integers(len(X), 2, 200)
    # From two designs side by side to +1 if the first is worse, with a column for each subproblem.
    model = turn.fit(torch.cat([X[a], X[b]], 1), (values[:, a] - values[:, b]).sign().T)

    def score(candidates):  # (q, k, D)
        pairs = torch.broadcast_tensors(candidates[:, :, None], turn.population[:, None])
        losses = model(torch.cat(pairs, -1)).mean(2)  # against the T neighbours: (q, k, q)
        return losses.diagonal(dim1=0, dim2=2).T  # each subproblem's own column: (q, k)

    return score


if __name__ == "__main__":
    problem = ts.get_problem("dtlz2", n_obj=3, n_var=10)
    result = ts.minimize(problem, ts.algorithms.Decomposition(target=pairwise), budget=200)
    print("IGD", ts.igd(result.F, problem.pareto_front()))
