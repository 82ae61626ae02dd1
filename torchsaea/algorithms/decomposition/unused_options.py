"""Which options of `Decomposition` the chosen parts never read.

Each function returns the names of such options, with a clause that gives the reason.
"""

from typing import TYPE_CHECKING

from torchsaea.algorithms.decomposition.contracts import Parts
from torchsaea.algorithms.decomposition.custom import CustomWeights
from torchsaea.algorithms.task import Task

if TYPE_CHECKING:
    from torchsaea.algorithms.decomposition.optimiser import Decomposition

TRAINING_SETS = ("front", "all", "subproblem")
# The built-in searches that read each option. A user's own search is given none of them.
SEARCHES_THAT_READ = {
    "mutation": ("de",),
    "origin": ("de", "gradient"),
    "generations": ("de", "gradient"),
    "r_max": ("screen", "sbx"),
    "f": ("de", "screen"),
    "cr": ("de", "screen"),
}


def unused_options(algorithm: "Decomposition") -> dict[str, str]:
    """The options that have no effect with this algorithm's parts, on any task."""
    reasons = {}
    for option, searches in SEARCHES_THAT_READ.items():
        if algorithm.search not in searches:
            reasons[option] = f"only search={' or '.join(searches)} reads it"

    # A user's own search may fit the surrogate through `turn.fit`.
    is_screening = algorithm.search in ("screen", "sbx")
    if algorithm.target == "none":
        no_model = "with target=none there is no model"
        reasons["training"] = no_model
        reasons["r_max"] = f"{no_model} to screen the children"
        if is_screening:
            reasons["surrogate"] = no_model
    elif is_screening and algorithm.r_max == 1:
        reasons["surrogate"] = "with r_max=1 there is only one child to choose from"

    if algorithm.target == "class" and algorithm.training in TRAINING_SETS:
        reasons["training"] = "with target=class the model learns from all rows, unless you give your own training set"
    if algorithm.delta == 0 and is_screening and _reads_no_neighbours(algorithm):
        reasons["neighbours"] = "with delta=0 every subproblem mates and replaces among all"
    if not algorithm.has_runs:
        reasons["in_order"] = "these parts take the subproblems in order already"
    return reasons


def unused_on_task(algorithm: "Decomposition", parts: Parts, task: Task) -> dict[str, str]:
    """The options that size the set of weights, and that have no effect on this task."""
    if isinstance(parts.weights, CustomWeights):
        return {"population": "your weights fix the number of subproblems"} if parts.weights.is_table else {}
    if task.n_obj == 1:
        return dict.fromkeys(["h1", "h2"], "with one objective there is no lattice of weights")
    if algorithm.h1 is not None:
        return {"population": "h1 fixes the number of subproblems"}
    return {}


def _reads_no_neighbours(algorithm: "Decomposition") -> bool:
    """Whether the target and the training set are ours, and learn nothing from the neighbourhoods."""
    return algorithm.target in ("scalarized", "objectives", "none") and algorithm.training in TRAINING_SETS
