"""What `auto` does when its results give a model nothing to follow.

- While all results are equal, it fills the space.
- A *plateau* is a set of different designs with exactly the same result, such as an option that switches a part off.
  If that result is on the front, the model expects the whole plateau to be as good, and the search would stay there.
  So some rounds leave its rows out, and keep away from them.
- With one objective, a search that has stopped gaining starts again, and ignores the results so far.
"""

import torch
from torch import Tensor

from torchsaea.algorithms.task import Archive, Task
from torchsaea.operators.random import Random
from torchsaea.operators.ranking import non_dominated
from torchsaea.problems.trial import EARLIER

# A space-filling proposal is the best of this many random points. With more, proposals keep away from the bounds.
FILLING_CANDIDATES = 16
# The random points that stand for the space. More judge the candidates better, and take longer.
FILLING_SAMPLES = 512
# Up to this many designs may have the same result by chance, and are no plateau. With a larger number, more evaluations
# go to a plateau. With a smaller one, an objective that moves in steps is not followed closely.
CHANCE_TIES = 3
# A search has stalled if the second half of its results gained less than this share of the spread of the best
# tenth before. A larger share gives up in a narrow valley, and a smaller one polishes digits that nobody needs.
LEAST_GAIN = 1e-3
# It is not judged before it has this many results of its own, since a new start needs about half as many to pay.
SHORTEST_SEARCH = 100


def should_fill_space(rng: Random, archive: Archive) -> bool:
    """Whether this round fills the space. Its chance is the share of the objectives that tell no two rows apart.

    If nothing is feasible, the violation stands for all the objectives.
    """
    is_flat = (archive.ranked == archive.ranked[0]).all(0)
    flat_share = float(is_flat.sum()) / len(is_flat)
    return flat_share > 0 and rng.numpy.random() < flat_share


def filling_point(task: Task, rng: Random, archive: Archive) -> Tensor:
    """(1, n_var): the candidate that most shortens the mean distance from a random point to its nearest known design.

    The point that is farthest from all known designs would be a worse choice, since it is nearly always in a corner.
    """
    if archive.candidates is None:
        samples = task.snap(task.sample(rng, FILLING_SAMPLES))
    else:
        samples = archive.candidates[rng.permutation(len(archive.candidates))[:FILLING_SAMPLES]]
    candidates = samples[:FILLING_CANDIDATES]
    known = torch.cat([archive.X, archive.failed, archive.pending])
    to_known = torch.cdist(samples, known).amin(1)
    gains = (to_known - torch.cdist(candidates, samples)).clamp_min(0).sum(1)
    return candidates[gains.argmax(0, keepdim=True)]


def plateau_to_avoid(rng: Random, archive: Archive) -> Tensor | None:
    """(n,): which rows are on the front's largest plateau, or None if this round should not avoid one.

    The chance of avoiding it grows with its size, so a plateau is tried ever more rarely, but is never given up.
    """
    front = archive.ranked[non_dominated(archive.ranked)]
    results, counts = front.unique(dim=0, return_counts=True)
    if counts.max() <= CHANCE_TIES:
        return None
    on_plateau = (archive.ranked == results[counts.argmax()]).all(1)
    # Repeats of one design have the same result too.
    n_designs = len(archive.X[on_plateau].unique(dim=0))
    if n_designs <= CHANCE_TIES or rng.numpy.random() < CHANCE_TIES / n_designs:
        return None
    return on_plateau


def has_stalled(archive: Archive) -> bool:
    """Whether the later half of the search's own results has hardly improved the archive's one objective."""
    own_rows = [row for row, id in enumerate(archive.ids) if id != EARLIER]
    if len(own_rows) < SHORTEST_SEARCH:
        return False
    values = archive.ranked[:, 0]
    first_half = values[: own_rows[len(own_rows) // 2]]
    gain = first_half.min() - values.min()
    spread = first_half.kthvalue(len(first_half) // 10).values - first_half.min()
    return bool(gain <= LEAST_GAIN * spread)
