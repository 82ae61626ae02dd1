"""From a run's evaluations to the archive that an algorithm learns from. The recorded values are never changed."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.task import Archive, Task
from torchsaea.errors import plural, warn
from torchsaea.evidence.history import design_means, teaches
from torchsaea.evidence.outliers import EARLY, ENOUGH, tame, wild
from torchsaea.problems.problem import Problem
from torchsaea.problems.space import Space
from torchsaea.problems.trial import EARLIER
from torchsaea.storage.ledger import Evaluation, Ledger

# The violation that a row is given for not being eligible, beyond its distance from the cube.
EXCLUDED = 0.01


class Lessons:
    """It reads each evaluation once, so it must be made again when the ledger is edited."""

    def __init__(self, problem: Problem, space: Space, task: Task, reported: set[int]) -> None:
        self._problem, self._space, self._task, self._reported = problem, space, task, reported
        widths = task.n_var, task.n_obj, task.n_constr, task.n_var
        self._X, self._F, self._G, self._failed = map(_Rows, widths)
        self._ids, self._excluded, self._designs = list[int](), list[float](), list[int]()
        self._first_rows: dict[bytes, int] = {}
        self._read, self._has_gaps = 0, False
        # The least and the greatest of each column, and how many rows they hold for, when nothing was wild.
        self._calm: tuple[np.ndarray, np.ndarray, int] | None = None
        # The rows of the last archive, among all that have been read.
        self.kept: Sequence[int] = range(0)

    @property
    def failed(self) -> np.ndarray:
        return self._failed.array

    def read(self, ledger: Ledger) -> np.ndarray:
        """Take in the new evaluations, and return the points (k, n_dim) of those that lie in or near the cube."""
        new, first, self._read = ledger.evaluations[self._read :], self._read, len(ledger.evaluations)
        if not new:
            return np.empty((0, self._task.n_var))
        X = np.array([one.x for one in new])
        U = self._space.encode(X)
        # What the study issued for the problem as it stands is within its bounds and rules.
        is_own = not ledger.edits and not ledger.breaking and all(one.id != EARLIER for one in new)
        usable = [True] * len(new) if is_own else teaches(U, X).tolist()
        if rows := [row for row, one in enumerate(new) if usable[row] and one.values is not None]:
            outside = np.zeros(len(rows), bool)
            if not is_own:
                measured = np.array([new[row].id == EARLIER for row in rows])
                outside = ~self._problem.allowed.inside(X[rows], measured) | np.isin(
                    np.add(rows, first), ledger.breaking
                )
            self._take([new[row] for row in rows], *((X, U) if len(rows) == len(new) else (X[rows], U[rows])), outside)
        # A trial that is to be retried is still pending.
        if rows := [row for row, one in enumerate(new) if usable[row] and one.values is None and not one.retried]:
            self._failed.extend(U[rows])
        return U if is_own else U[usable]

    def archive(self, pending: np.ndarray, next_id: int) -> Archive:
        """Penalties count as failures, repeats as their mean, and a value that was not measured as a model's guess."""
        X, F, G, failed = (rows.array for rows in (self._X, self._F, self._G, self._failed))
        ids, n_obj, noisy, estimates = self._ids, self._task.n_obj, self._problem.noisy, None
        Y, self.kept = np.concatenate([F, G], axis=1) if G.shape[1] else F, range(len(ids))
        if self._has_gaps or noisy or len(self._first_rows) < len(ids) or self._has_wild(Y):
            Y, outlying, _, penalised = tame(Y, n_obj)
            self.kept = kept = np.flatnonzero(~penalised).tolist()
            self._report(outlying, penalised)
            Y = np.where(penalised[:, None], np.nan, Y)
            Y = (Y if noisy else design_means(Y, np.array(self._designs, dtype=np.int64)))[kept]
            X, failed, ids = X[kept], np.vstack([failed, X[penalised]]), [ids[row] for row in kept]
            guesses = _guesses(X, Y, noisy)
            Y, estimates = np.where(np.isnan(Y), guesses, Y), self._tensor(guesses) if noisy else None
            X, F, G, failed = (_Rows(array.shape[1]).extend(array) for array in (X, Y[:, :n_obj], Y[:, n_obj:], failed))
        excluded = self._tensor(np.array(self._excluded)[self.kept]) if any(self._excluded) else None
        tensor = self._tensor
        return Archive(
            tensor(X), tensor(F), tensor(G), ids, tensor(failed), tensor(pending), next_id, excluded, estimates
        )

    def _has_wild(self, Y: np.ndarray) -> bool:
        """A value within the range of those before it makes none of them wild, so only an extreme is looked into."""
        low, high, count = self._calm or (Y, Y, 0)
        new = Y[count:]
        extreme = ((new <= low) | (new >= high)).any(0) if count >= EARLY else slice(None)
        if len(Y) < ENOUGH or not len(columns := Y.T[extreme]):
            self._calm = low, high, count and len(Y)
        else:
            self._calm = None if any(wild(y).any() for y in columns) else (Y.min(0), Y.max(0), len(Y))
        return self._calm is None

    def _take(self, successes: list[Evaluation], X: np.ndarray, U: np.ndarray, outside: np.ndarray) -> None:
        problem, values = self._problem, np.array([one.values for one in successes])
        if math.isnan(values.max()):
            self._has_gaps, outside = True, outside | np.isnan(values).any(1)
        self._excluded += [
            EXCLUDED + float(np.abs(u - u.clip(0, 1)).sum()) if is_out else 0.0
            for u, is_out in zip(U, outside.tolist(), strict=True)
        ]
        self._designs += [
            self._first_rows.setdefault(x.tobytes(), row) for row, x in enumerate(X + 0.0, len(self._ids))
        ]
        self._ids += [one.id for one in successes]
        self._X.extend(U)
        self._F.extend(values[:, : problem.n_obj] * problem.signs)
        self._G.extend(problem.margins(X, values))

    def _report(self, outlying: np.ndarray, penalised: np.ndarray) -> None:
        problem = self._problem
        names = [*problem.objectives, *problem.constraints, *(f"The margin of {one.text!r}" for one in problem.limits)]
        # Those of one penalty come together, and there may be hundreds of constraints.
        if new := [column for column in np.flatnonzero(outlying.any(0)).tolist() if column not in self._reported]:
            self._reported.update(new)
            rows = outlying[:, new[0]]
            value = np.hstack([self._F.array * problem.signs, self._G.array])[rows, new[0]][0]
            fate = "a penalty or a fault, and counts such designs as failed"
            fate = fate if penalised[rows].any() else "an outlier, and damps it"
            others = f" So are values of {', '.join(names[column] for column in new[1:]):.200}." if new[1:] else ""
            warn(
                f"{names[new[0]]} is far from its other values in {plural(rows.sum(), 'evaluation')} so far, as in "
                f"{value:.6g}.{others} The search takes that for {fate}. The recorded values stay as they are."
            )

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._task.device, self._task.dtype)


def _guesses(U: np.ndarray, Y: np.ndarray, noisy: bool) -> np.ndarray:
    """A model's values for the columns of Y (n, m) that have gaps, or for all if they are `noisy`."""
    guesses = np.nan_to_num(Y)
    for y, guess in zip(Y.T, guesses.T, strict=True):
        if (noisy or np.isnan(y).any()) and not np.isnan(y).all():
            from torchsaea.evidence.regression import Regression

            guess[:] = Regression(U, y, noisy).mean(U)
    return guesses


class _Rows:
    """A matrix that grows by doubling. Torch allocates it, for an alignment that keeps its sums repeatable."""

    def __init__(self, width: int) -> None:
        self._data = self.array = np.empty((0, width))

    def extend(self, new: np.ndarray) -> np.ndarray:
        start, count = len(self.array), len(self.array) + len(new)
        if count > len(self._data):
            self._data = torch.empty(2 * count, new.shape[1], dtype=torch.float64, device="cpu").numpy()
            self._data[:start] = self.array
        self._data[start:count] = new
        self.array = self._data[:count]
        return self.array
