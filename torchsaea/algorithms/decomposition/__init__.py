"""MOEA/D with a model between each subproblem and the true evaluation.

Start reading at `optimiser.Decomposition.propose`. "Horaguchi et al." is the paper of ASF/DE and AOF/DE, and "Sonoda
and Nakata" is the paper of MCEA/D. All the modules of this package use this notation:

    M, D        objectives, and variables (coordinates of the unit cube)
    N           subproblems. Each has a weight vector w, and a current solution
    T           neighbours of a subproblem: the subproblems with the nearest weights, itself first
    z           the ideal point: the least value of each objective so far
    g(f | w, z) the scalarised value of objectives f on a subproblem. The least is the best
    q           subproblems that one turn searches together
    k           candidates that are scored for each of those subproblems
    n           rows of the archive, or of a training set
"""
