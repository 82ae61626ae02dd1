"""How `auto` spends its evaluations: the sizes of the initial sample and of each round, and the sources' turns.

None of these depends on the budget, so a run that is extended gives the same designs as one that was longer at first.
"""

from torchsaea.algorithms.task import Task

# With D variables, the initial sample has D + 3 points, up to 10. A larger one gives a better first model, but those
# evaluations are not guided by any model.
INITIAL_BEYOND_VARIABLES = 3
USUAL_INITIAL = 10
# It has one more point for every so many variables, up to a largest size. The trade-off is the same.
VARIABLES_PER_EXTRA_POINT = 8
LARGEST_INITIAL = 28
# It also tries every option of a choice that has no more than this many. A larger limit could take a whole budget, and
# with a smaller one a good option may be found late.
MOST_OPTIONS = 24

# A round has one proposal for every so many results, up to a largest size. Larger rounds need fewer fits, but their
# later proposals cannot learn from the results of their earlier ones.
RESULTS_PER_PROPOSAL = 40
LARGEST_ROUND = 24

# Until there are this many results, every proposal is a climb. After that, every other one is. Climbs make the most of
# a good model, and the other sources keep a run going where the model is wrong.
OPENING_RESULTS = 24
# The other sources take these turns.
OTHER_TURNS = ("gradient", "mutation", "gradient")
# For each proposal over the whole cube, this many come from the best design's neighbourhood. With more, the search
# converges sooner, but finds a better region less often.
LOCAL_PER_GLOBAL = 2

# A surrogate with no closed form for cross-validation must be fitted again for each fold. That is first done at this
# many results, and again whenever they have grown by this factor. Sooner or more often, the folds would cost far more
# than the search. Later or less often, an output would stay on a poor scale.
FIRST_FOLDS = 10
GROWTH_BETWEEN_FOLDS = 1.5


def initial_size(task: Task) -> int:
    """The number of points in the initial sample."""
    size = min(task.n_var + INITIAL_BEYOND_VARIABLES, USUAL_INITIAL)
    size = min(size + task.n_var // VARIABLES_PER_EXTRA_POINT, LARGEST_INITIAL)
    for _, options in task.choices:
        if len(options) <= MOST_OPTIONS:
            size = max(size, len(options))
    return size


def round_size(n_results: int, n_wanted: int) -> int:
    """The number of proposals to make from one fit, when the study wants `n_wanted`.

    With more results, a fit takes longer and each new result changes it less. So rounds grow, which keeps the time for
    each proposal about the same.
    """
    size = max(1, n_results // RESULTS_PER_PROPOSAL, n_wanted)
    return min(size, LARGEST_ROUND)


def turns_of(is_switched_on: dict[str, bool]) -> list[str]:
    """One cycle of the sources' turns, given which of "climb", "gradient" and "mutation" are switched on."""
    others = [source for source in OTHER_TURNS if is_switched_on[source]]
    if not is_switched_on["climb"]:
        return others
    return [source for other in others for source in (other, "climb")] or ["climb"]


def sources_in_round(turns: list[str], n_results: int, n_before: int, size: int) -> list[str]:
    """The source of each of a round's `size` proposals, if `n_before` proposals have come before them."""
    if n_results < OPENING_RESULTS and "climb" in turns:
        return ["climb"] * size
    return [turns[turn % len(turns)] for turn in range(n_before, n_before + size)]


def are_folds_due(n_results: int, results_at_last_folds: int) -> bool:
    """Whether it is time to choose the outputs' scales again, if that takes a cross-validation by folds."""
    return n_results >= max(FIRST_FOLDS, GROWTH_BETWEEN_FOLDS * results_at_last_folds)
