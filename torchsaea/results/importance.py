"""Which variables move each output, and what the data leaves open about that."""

from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from torchsaea.common.errors import listed
from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.models.output_model import OutputModel
from torchsaea.evidence.models.regression import MOST_POINTS
from torchsaea.results import confounding
from torchsaea.results.sensitivity import swapped, total_indices

# The pairs of designs that importances rest on. More are more exact, and take longer, so a run with more than so many
# coordinates in all its designs gets fewer.
PAIRS = 1024
PAIRS_IF_LARGE = 256
LARGE = 50_000
# The changes at which the model's uncertainty is looked up: in all, and at least for each variable. It varies less than
# the changes themselves do, so few are enough.
UNCERTAINTY_LOOKUPS = 512
FEWEST_LOOKUPS = 4
# An importance is withheld if the model's uncertainty could hide more than it has found, and more than this share of
# the variance. A smaller share withholds the zeros of idle variables, and a larger one calls real effects small.
MOST_HIDDEN = 0.1
# The untested variance is cautious, since intervals must cover strong effects. This share of it is typical. With more,
# a screening design would show nothing. With less, a study of one factor at a time would pass for complete.
TYPICAL_UNTESTED = 0.25
# Variables are told apart if the others leave more than the first of these shares of each one's variance unexplained,
# and never if they leave less than the second. In between, it depends on the model's error and the number of designs.
ALWAYS_APART = 0.25
NEVER_APART = 0.005


class Shares(NamedTuple):
    """One output's importances. Variables are given by their places.

    Attributes:
        indices: (n_var,): Sobol's total indices, with NaN for the variables in the next three lists.
        unvaried: The variables that were never varied.
        confounded: The groups of variables that moved together.
        uncertain: The other variables whose effect the model is unsure of.
        rests_on_guess: True if the designs could not have shown important curves or interactions.
    """

    indices: np.ndarray
    unvaried: list[int]
    confounded: list[list[int]]
    uncertain: list[int]
    rests_on_guess: bool


class Importance:
    """The importances of a run's outputs and derived values. `X` (k, n_var) has its designs, in a fixed order."""

    def __init__(self, evidence: Evidence, X: np.ndarray) -> None:
        self._evidence = evidence
        self._models = evidence.models
        self._space = evidence.models.space
        self._X = X
        self._shares: dict[str, Shares] = {}
        # Outputs that were measured at the same designs share their relations.
        self._relations: dict[bytes, list[confounding.Relation]] = {}

    def __getitem__(self, name: str) -> Shares:
        """The importances for an output or a derived value, however well its model predicts."""
        if name not in self._shares:
            formulas = self._models.formulas
            is_modelled = formulas.outputs([name]) == [name]
            self._shares[name] = self._of_output(name) if is_modelled else self._of_formula(name)
        return self._shares[name]

    def doubts(self, names: list[str]) -> list[str]:
        """Sentences that say which importances of these outputs are withheld or rest on a guess, and why."""
        variables = np.array(list(self._evidence.problem.variables), dtype=object)
        sentences = []
        groups = dict.fromkeys(tuple(group) for name in names for group in self[name].confounded)
        for group in groups:
            sentences.append(
                f"{listed(variables[list(group)])} moved together, so the data cannot tell their importances apart."
            )
        if unsure := [name for name in names if self[name].uncertain]:
            places = sorted({place for name in unsure for place in self[name].uncertain})
            sentences.append(
                f"The data shows too little of the effect of {listed(variables[places])} on {listed(unsure)}."
            )
        if guessed := [name for name in names if self[name].rests_on_guess]:
            sentences.append(
                f"The designs could not show all the curves and interactions that {listed(guessed)} may have, "
                "and the importances leave those out."
            )
        return sentences

    @cached_property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Two samples of designs: even over the bounds or, where rules cut those down, of the evaluated ones."""
        rng = np.random.default_rng(0)
        space = self._space
        pairs = PAIRS_IF_LARGE if len(self._X) * space.n_dim > LARGE else PAIRS
        if self._evidence.problem.rules and len(self._X):
            samples = rng.choice(self._X, 2 * pairs)
        elif space.has_properties:
            samples = space.sample(rng, 2 * pairs)
        else:
            from scipy.stats import qmc

            points = qmc.Sobol(2 * space.n_dim, seed=rng).random(pairs)
            samples = space.decode(np.vstack(np.hsplit(points, 2)))
        # When a variable is drawn anew, those that it makes active must have values of their own.
        active = space.active(samples)
        for index in space.conditional:
            is_active = active[:, index]
            if is_active.any():
                samples[~is_active, index] = rng.choice(samples[is_active, index], np.count_nonzero(~is_active))
        return samples[:pairs], samples[pairs:]

    def _of_output(self, name: str) -> Shares:
        model = self._models[name]
        tried = np.unique(self._evidence.X[self._models.rows_of(name)], axis=0)
        unvaried = np.flatnonzero((np.ptp(tried, axis=0) == 0) & self._space.free).tolist()
        tried = np.random.default_rng(0).permutation(tried)[:MOST_POINTS]
        confounded = self._confounded(model, tried) if model.low < model.high else []
        unknown = [*unvaried, *chain(*confounded)]
        A, B = self._samples_as_tried(unknown, tried)

        def on_scale(X: np.ndarray) -> np.ndarray:
            return model.regression.mean(self._space.encode(X))

        def in_units(t: np.ndarray) -> np.ndarray:
            # Far from the data, a model on a logarithmic scale can return values that would swamp all others.
            reach = model.high - model.low
            return model.scale.inverse(t).clip(model.low - reach, model.high + reach)

        indices = total_indices(on_scale, in_units, A, B)
        if model.low == model.high:
            return _withheld(indices, unvaried, [], [], rests_on_guess=False)

        uncertain = self._uncertain(model, indices, tried, unknown)
        untested = model.support.untested_variance(self._space.encode(A[:UNCERTAINTY_LOOKUPS])).mean()
        # Variables that moved together leave effects untested too, but they have a sentence of their own.
        rests_on_guess = bool(TYPICAL_UNTESTED * untested > MOST_HIDDEN) and not confounded
        return _withheld(indices, unvaried, confounded, uncertain, rests_on_guess)

    def _of_formula(self, name: str) -> Shares:
        """What is not known of one of a formula's outputs is not known of the formula either."""
        formulas = self._models.formulas
        outputs = formulas.outputs([name])
        parts = [self[output] for output in outputs]
        unvaried = sorted({place for part in parts for place in part.unvaried})
        confounded = [group for part in parts for group in part.confounded]
        uncertain = sorted({place for part in parts for place in part.uncertain})

        def formula(X: np.ndarray) -> np.ndarray:
            U = self._space.encode(X)
            means = {output: self._models[output].mean(U) for output in outputs}
            return formulas.columns(X, means, [name])[name]

        A, B = self._samples_as_tried([*unvaried, *chain(*confounded)], self._X)
        indices = total_indices(formula, np.asarray, A, B)
        return _withheld(indices, unvaried, confounded, uncertain, any(part.rests_on_guess for part in parts))

    def _samples_as_tried(self, places: list[int], tried: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `samples`, in which the variables at these places take their values together from the designs `tried`.

        The output's variance would otherwise depend on how the model happens to share an effect among them.
        """
        A, B = (sample.copy() for sample in self.samples)
        if places:
            rng = np.random.default_rng(0)
            A[:, places] = rng.choice(tried, len(A))[:, places]
            B[:, places] = rng.choice(tried, len(B))[:, places]
        return A, B

    def _confounded(self, model: OutputModel, tried: np.ndarray) -> list[list[int]]:
        """The groups of variables that the distinct designs `tried` (k, n_var) cannot tell apart for this model."""
        key = tried.tobytes()
        if key not in self._relations:
            self._relations[key] = confounding.relations(self._space, self._space.encode(tried))
        # If the others leave the share u of a variable unexplained, the root of its importance has a standard error
        # of about √((1 - r²) / (k u)). Two of those must stay below the root of MOST_HIDDEN.
        model_error = 1 - np.nan_to_num(model.validation.r2_on_scale)
        needed_share = 4 * model_error / (len(tried) * MOST_HIDDEN)
        most_unexplained = float(np.clip(needed_share, NEVER_APART, ALWAYS_APART))
        return confounding.groups(self._relations[key], tried.shape[1], most_unexplained)

    def _uncertain(self, model: OutputModel, indices: np.ndarray, tried: np.ndarray, unknown: list[int]) -> list[int]:
        """The variables whose `indices` (n_var,) the model is unsure of, besides those that are `unknown` already."""
        n_var = len(indices)
        A, B = self.samples
        spread = model.regression.spread or 1
        # The output may vary more over the bounds than among the designs.
        relative_variance = max(1, np.var(model.regression.mean(self._space.encode(A)) / spread))
        count = min(len(A), max(FEWEST_LOOKUPS, UNCERTAINTY_LOOKUPS // n_var))

        def is_uncertain(origins: np.ndarray) -> np.ndarray:
            # An index is half the mean square change when its variable is drawn anew, over the output's variance. An
            # uncertain change adds its variance to that mean square.
            after, before = self._changes(origins, B[:count])
            own = (model.change_std(after, before) / spread) ** 2 / relative_variance
            untested = TYPICAL_UNTESTED * (model.untested_change_std(after, before) / spread) ** 2
            hidden_shares = (own + untested).reshape(n_var, count).mean(1) / 2
            return hidden_shares > np.maximum(indices, MOST_HIDDEN)

        # A variable of which little is known might interact with any other. So that it does not put them all in doubt,
        # it is found first, at evaluated designs, and then keeps its evaluated values.
        evaluated = np.resize(tried, (count, n_var))
        is_doubted = is_uncertain(evaluated)
        is_doubted[unknown] = True
        is_doubted |= is_uncertain(np.where(is_doubted, evaluated, A[:count]))
        return [place for place in np.flatnonzero(is_doubted).tolist() if place not in unknown]

    def _changes(self, A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points of the designs A (q, n_var) after and before each variable in turn takes its value from B."""
        n_var = A.shape[1]
        moved = np.vstack([swapped(A, B, [variable]) for variable in range(n_var)])
        return self._space.encode(moved), self._space.encode(np.tile(A, (n_var, 1)))


def _withheld(
    indices: np.ndarray, unvaried: list[int], confounded: list[list[int]], uncertain: list[int], rests_on_guess: bool
) -> Shares:
    """`Shares` with NaN in place of the indices that the data cannot show."""
    for places in [unvaried, *confounded, uncertain]:
        indices[places] = np.nan
    return Shares(indices, unvaried, confounded, uncertain, rests_on_guess)
