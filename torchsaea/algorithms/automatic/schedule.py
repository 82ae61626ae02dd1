"""How `auto` spends its evaluations: the sizes of the initial sample and of each round, and the share of climbs.

None of these depends on the budget, so a run that is extended gives the same designs as one that was longer at first.
"""

from torchsaea.algorithms.task import Task

# With D variables, the initial sample has D + 3 points, up to 10. A larger one gives a better first model, but those
# evaluations are not guided by any model.
INITIAL_BEYOND_VARIABLES = 3
USUAL_INITIAL = 10
# It has two more points for each group of this many variables, up to so many groups. The trade-off is the same.
VARIABLES_PER_GROUP = 16
INITIAL_PER_GROUP = 2
MOST_GROUPS = 9
# It also tries every option of a choice that has no more than this many. A larger limit could take a whole budget, and
# with a smaller one a good option may be found late.
MOST_OPTIONS = 24

# A round has one proposal for every so many results, up to a usual size. Larger rounds need fewer fits, but their later
# proposals cannot learn from the results of their earlier ones.
RESULTS_PER_PROPOSAL = 40
USUAL_ROUND = 10
# In a long run, it has two more for every so many results, up to the largest size. The trade-off is the same.
RESULTS_PER_GROWTH = 500
ROUND_GROWTH = 2
LARGEST_ROUND = 24

# Until there are this many results, every proposal is a climb. After that, one in so many is. Climbs make the most of a
# good model, and the other sources keep a run going where the model is wrong.
RESULTS_WITH_ONLY_CLIMBS = 24
CLIMB_EVERY = 2
# For each proposal over the whole cube, this many come from the best design's neighbourhood. With more, the search
# converges sooner, but finds a better region less often.
LOCAL_PER_GLOBAL = 2

# If this many results have no feasible one, half of the rounds go by the expected violation, and not by the chance of
# being feasible. That chance is best with few constraints, but with many it is highest where the model knows least.
RESULTS_BEFORE_VIOLATION_COUNTS = 24

# A surrogate with no closed form for cross-validation must be fitted again for each fold. That is first done at this
# many results, and again whenever they have grown by this factor. Sooner or more often, the folds would cost far more
# than the search. Later or less often, an output would stay on a poor scale.
FIRST_FOLDS = 10
GROWTH_BETWEEN_FOLDS = 1.5


def initial_size(task: Task) -> int:
    """The number of points in the initial sample."""
    size = min(task.n_var + INITIAL_BEYOND_VARIABLES, USUAL_INITIAL)
    n_groups = min(task.n_var // VARIABLES_PER_GROUP, MOST_GROUPS)
    size += INITIAL_PER_GROUP * n_groups
    for _, options in task.choices:
        if len(options) <= MOST_OPTIONS:
            size = max(size, len(options))
    return size


def round_size(n_results: int, n_wanted: int) -> int:
    """The number of proposals to make from one fit, when the study wants `n_wanted`.

    With more results, a fit takes longer and each new result changes it less. So rounds grow, which keeps the time for
    each proposal about the same.
    """
    size = min(max(1, n_results // RESULTS_PER_PROPOSAL), USUAL_ROUND)
    size += ROUND_GROWTH * (n_results // RESULTS_PER_GROWTH)
    return min(max(size, n_wanted), LARGEST_ROUND)


def climbs_in_round(n_results: int, n_before: int, size: int) -> int:
    """How many of a round's `size` proposals are climbs, if `n_before` proposals have come before them."""
    if n_results < RESULTS_WITH_ONLY_CLIMBS:
        return size
    climbs_before = n_before // CLIMB_EVERY
    climbs_after = (n_before + size) // CLIMB_EVERY
    return climbs_after - climbs_before


def are_folds_due(n_results: int, results_at_last_folds: int) -> bool:
    """Whether it is time to choose the outputs' scales again, if that takes a cross-validation by folds."""
    return n_results >= max(FIRST_FOLDS, GROWTH_BETWEEN_FOLDS * results_at_last_folds)
