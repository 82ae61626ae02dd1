"""CSEA: Pan, He, Tian, Wang, Zhang and Jin, IEEE Transactions on Evolutionary Computation 23(1), 2019.

K reference solutions are chosen from the population. A point is good if none of them beats it in every objective.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import Generations, ModelBased
from torchsaea.algorithms.task import Archive
from torchsaea.operators.radial import radial_selection
from torchsaea.operators.variation import genetic_variation

# The paper's K. More reference solutions draw a finer boundary between the classes, which is harder to learn.
REFERENCES = 6
# A round may choose nothing. After this many such rounds in a row, a random child is evaluated.
# More rounds cost more fits, and fewer spend more evaluations on random children.
MOST_ROUNDS = 3
# The next three are the reference's. This share of each class is used for training, and the rest for testing.
TRAINING_SHARE = 0.75
# The classifier is trusted if its error on the good class is below this.
TRUSTED_ERROR = 0.4
# A child is evaluated only if the classifier gives it at least this probability.
LEAST_PROBABILITY = 0.9


@dataclass(kw_only=True)
class CSEA(ModelBased):
    """A classifier learns which points no reference solution dominates.

    Its errors on held-out points decide whether a search of `generations` follows it, does the opposite,
    or gives way to a random child. The sigmoid of its score is read as a probability.

    Args:
        generations: The length of the search on the classifier.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.csea(population=20)).algorithm.n_initial
        20
    """

    surrogate: Any = "logistic-network"
    generations: Generations = 250

    def start(self) -> None:
        self.use_model(classifier=True)

    def propose(self, archive: Archive, n: int) -> Tensor:
        """From 1 to 2K points, from the first round that chooses any."""
        members = radial_selection(archive.ranked, self.population)
        P = archive.X[members]
        F = archive.ranked[members]
        references = radial_selection(F, REFERENCES)

        def is_good(objectives: Tensor) -> Tensor:
            """For `objectives` (..., M): whether each is no worse than every reference in at least one objective."""
            is_no_worse = objectives.unsqueeze(-2) <= F[references]
            return is_no_worse.any(-1).all(-1)

        for _ in range(MOST_ROUNDS):
            children = genetic_variation(self.rng, torch.cat([P, P[references]]))
            chosen = self._round(P, is_good(F), P[references], children)
            if len(chosen):
                break
        else:
            chosen = self._random_child(children)
        self.forecast(archive, self.mean(chosen) > 0, lambda index, f: is_good(f).view(1))
        return self.task.confine(chosen)

    def _round(self, P: Tensor, is_good: Tensor, references: Tensor, children: Tensor) -> Tensor:
        """Fit the classifier to P (N, D), and act on its test errors. Returns from 0 to 2K points to evaluate.

        If a class is too small to be tested, its error is NaN, and so fails every comparison below.
        """
        good_error, bad_error = self._fit_and_test(P, is_good)
        good_share = int(is_good.sum()) / len(is_good)
        small_error = min(good_share, 1 - good_share) / 2
        large_error = 1 - small_error

        is_trusted = good_error < TRUSTED_ERROR or (bad_error < small_error and good_error < large_error)
        if is_trusted:
            return self._search(children, references, sign=1)
        calls_everything_bad = good_error > large_error and bad_error < small_error
        if calls_everything_bad:
            return children[:0]
        is_reliably_wrong = bad_error > large_error
        if is_reliably_wrong:
            return self._search(children, references, sign=-1)
        return self._random_child(children)

    def _fit_and_test(self, P: Tensor, is_good: Tensor) -> tuple[float, float]:
        """Fit to most of each class of P (N, D). Returns the mean errors on the rest of the good and of the bad."""
        shuffled = self.rng.permutation(len(P))
        good_training, good_test = _training_and_test(shuffled[is_good[shuffled]])
        bad_training, bad_test = _training_and_test(shuffled[~is_good[shuffled]])
        training = torch.cat([good_training, bad_training])

        true_probability = is_good.to(P.dtype).unsqueeze(1)
        labels = 2 * true_probability - 1
        self.refit(self.model, P[training], labels[training])
        errors = (self.mean(P).sigmoid() - true_probability).abs()
        return float(errors[good_test].mean()), float(errors[bad_test].mean())

    def _search(self, children: Tensor, references: Tensor, sign: int) -> Tensor:
        """Keep mating the i-th best child with the i-th reference, and return the last children that it is sure of.

        With a `sign` of 1 the search follows the classifier, and with -1 it does the opposite.
        """
        for _ in range(self.generations):
            cost = self.feasibility.demote(children, -sign * self.mean(children)[:, 0])
            best = cost.argsort(stable=True)[: len(references)]
            children = genetic_variation(self.rng, torch.cat([children[best], references]))
        probability = (sign * self.mean(children)[:, 0]).sigmoid()
        cost = self.feasibility.demote(children, -probability)
        return children[cost < -LEAST_PROBABILITY]

    def _random_child(self, children: Tensor) -> Tensor:
        """One (1, D) of `children` (k, D) at random, from those that are predicted to be feasible if there are any."""
        cost = self.feasibility.demote(children, self.rng.uniform(len(children)))
        return children[cost.argmin(0, keepdim=True)]


def _training_and_test(rows: Tensor) -> tuple[Tensor, Tensor]:
    """The shuffled `rows` of one class, split into those for training and those for testing."""
    count = math.ceil(TRAINING_SHARE * len(rows))
    return rows[:count], rows[count:]
