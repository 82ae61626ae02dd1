"""The rows that an algorithm learns from. The recorded values are never changed."""

import zlib
from collections.abc import Sequence

import numpy as np

from torchsaea.evidence.evidence import Evidence, Values
from torchsaea.evidence.growing import Growing
from torchsaea.evidence.history import History, HistoryReader, design_key
from torchsaea.evidence.outliers import EARLY, damped, outliers
from torchsaea.evidence.penalties import CERTAIN, has_ordinary_top, huge_constants
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import EARLIER
from torchsaea.problems.variables.space import Space
from torchsaea.storage.ledger import Evaluation, Ledger

# The violation that a row is given for not being eligible, beyond its distance from the cube.
EXCLUDED = 0.01


class TrainingSet:
    """The evidence as points of the cube, with minimised objectives. It must be made again when the ledger is edited.

    A penalty counts as a failure, repeats as their mean, and a value that was not measured as a model's guess.
    Far values are damped. The fields are those of an algorithm's `Archive`, and `update` brings them up to date.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem = problem
        self._space = space
        self._reader = HistoryReader(problem)
        self._count = 0
        # Of every row that has been read in full: its point, and whether that is near enough to learn from.
        self._points = Growing(np.empty((0, space.n_dim)))
        self._reached = Growing(np.empty(0, bool))
        self.X = Growing(np.empty((0, space.n_dim)))
        self.F = Growing(np.empty((0, problem.n_obj)))
        self.G = Growing(np.empty((0, problem.n_constr)))
        self.failed = Growing(np.empty((0, space.n_dim)))
        self.measured: np.ndarray | None = None
        self.ids: list[int] = []
        self.excluded: Growing | None = None
        self.estimates: np.ndarray | None = None
        # The latest evidence that was read in full.
        self.evidence: Evidence | None = None
        # How many results lie too far outside the bounds to learn from.
        self.out_of_reach = 0
        # For the checksum: each row's place among the recorded results, and the rows that hold a mean of several.
        self._places: Sequence[int] = range(0)
        self._averaged = np.empty(0, np.int64)
        self._means = np.empty((0, 0))
        self._watch: _Watch | None = None
        if not problem.noisy and not problem.is_composite:
            self._watch = _Watch(problem, np.empty((0, len(problem.outputs))), self.G.array)
        self._keys: set[bytes] = set()

    def update(self, ledger: Ledger) -> None:
        new = ledger.evaluations[self._count :]
        if new and not self._append(new, ledger):
            self._rebuild(Evidence(**vars(self._reader.read(ledger.evaluations, ledger.breaking))))
        self._count = len(ledger.evaluations)

    def checksum(self, count: int) -> int:
        """It changes if the first `count` rows come to be other designs, or other means of their measurements."""
        places = self._places[:count]
        total = count * (count - 1) // 2 if isinstance(places, range) else sum(places)
        return total + zlib.crc32(self._means[self._averaged < count].tobytes())

    def _append(self, new: list[Evaluation], ledger: Ledger) -> bool:
        """The fast path, for plain results of new designs. A test holds it equal to `_rebuild`."""
        problem = self._problem
        if self._watch is None or any(one.id == EARLIER or one.discarded for one in new):
            return False
        X = np.array([one.x for one in new])
        # What the study issued for the problem as it stands is within its bounds and rules.
        if ledger.edits and (ledger.breaking or not problem.allowed.inside(X, np.zeros(len(X), bool)).all()):
            return False
        U = self._space.encode(X)
        if results := [row for row, one in enumerate(new) if one.values is not None]:
            Y = np.array([new[row].values for row in results])
            rows = slice(None) if len(results) == len(new) else results
            G = problem.margins(X[rows], Y)
            count = len(self._keys) + len(results)
            self._keys.update(design_key(new[row].x) for row in results)
            if len(self._keys) < count or problem.failures(X[rows], Y) or not self._watch.admits(Y, G):
                return False
            self.X.extend(U[rows])
            self.F.extend(Y[:, : problem.n_obj] * problem.signs)
            self.G.extend(G)
            self.ids += [new[row].id for row in results]
            self._places = range(len(self.ids))
            if self.excluded is not None:
                self.excluded.extend(np.zeros(len(results)))
        # A trial that is to be retried is still pending.
        if failures := [row for row, one in enumerate(new) if one.values is None and not one.retried]:
            self.failed.extend(U[failures])
        return True

    def _rebuild(self, evidence: Evidence) -> None:
        problem = self._problem
        n_obj = problem.n_obj
        self.evidence = evidence
        new = evidence.X[len(self._points.array) :]
        U = self._points.extend(self._space.encode(new))
        placed = ~evidence.discarded & self._reached.extend(self._space.reaches(new))
        self.out_of_reach = int((evidence.counted & ~placed).sum())
        recorded = (
            placed & evidence.ok & ~np.all([np.isnan(evidence.outputs[name]) for name in problem.judged_names], axis=0)
        )
        rows = np.flatnonzero(recorded & evidence.counted)

        judged = _filled(evidence, rows, evidence.values.Y)
        # A noisy problem's algorithm gets each measurement, and the estimates beside them.
        measured = _filled(evidence, rows, evidence.Y) if problem.noisy else judged
        Y = _minimised(evidence, rows, measured, evidence if problem.noisy else evidence.values)
        far = np.column_stack(list(map(outliers, Y.T)))
        kept = ~_hopeless(Y, far) if problem.fail_if is None else np.ones(len(rows), bool)
        Y = np.column_stack(list(map(damped, Y.T, far.T)))[kept]
        if problem.noisy:
            self.estimates = _all_damped(_minimised(evidence, rows, judged, evidence.values))[kept]
        # Formulas cannot be applied to the models of outputs that were never measured.
        self.measured = None
        if problem.is_composite and not np.isnan(measured[:, problem.is_needed]).any():
            self.measured = _all_damped(np.nan_to_num(measured))[kept]
        rows = rows[kept]

        is_learnt = np.zeros(len(evidence), bool)
        is_learnt[rows] = True
        self.X = Growing(U[rows])
        self.F = Growing(Y[:, :n_obj])
        self.G = Growing(Y[:, n_obj:])
        self.ids = evidence.ids[rows].tolist()
        self.failed = Growing(U[placed & ~is_learnt & (recorded | ~evidence.ok) & ~evidence.retried])
        excluded = np.zeros(len(rows))
        barred = U[rows[~evidence.eligible[rows]]]
        excluded[~evidence.eligible[rows]] = EXCLUDED + np.abs(barred - barred.clip(0, 1)).sum(1)
        self.excluded = Growing(excluded) if excluded.any() else None

        self._places = np.flatnonzero(is_learnt[recorded]).tolist()
        self._averaged = np.flatnonzero((evidence.measurements[rows] > 1) & (not problem.noisy))
        self._means = evidence.values.Y[rows[self._averaged]]
        self._watch = None
        is_plain = is_learnt[evidence.ok & ~evidence.discarded].all() and evidence.complete[rows].all()
        if is_plain and not (problem.noisy or problem.is_composite or evidence.has_repeats or far.any()):
            self._watch = _Watch(problem, evidence.Y[rows], evidence.G[rows])
            self._keys = set(map(design_key, evidence.X[rows]))


def _filled(evidence: Evidence, rows: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Some rows of the outputs Y (n, n_outputs), with a model's guess for each value that was not measured."""
    Y = Y[rows]
    for name, y in zip(evidence.problem.outputs, Y.T, strict=True):
        if (gaps := np.isnan(y)).any() and not gaps.all():
            y[gaps] = evidence.models[name].mean(evidence.models.U[rows[gaps]])
    return Y


def _minimised(evidence: Evidence, rows: np.ndarray, filled: np.ndarray, known: History | Values) -> np.ndarray:
    """(k, n_obj + n_constr) for some rows: as `known`, or else by the `filled` outputs, or else the column's worst."""
    problem = evidence.problem
    Y = np.hstack([known.F[rows] * problem.signs, known.G[rows]])
    if np.isnan(Y).any():
        Y = np.where(np.isnan(Y), problem.minimised(evidence.X[rows], filled), Y)
        Y = np.where(np.isnan(Y), np.nan_to_num(np.fmax.reduce(Y)), Y)
    return Y


def _all_damped(Y: np.ndarray) -> np.ndarray:
    return np.column_stack([damped(y, outliers(y)) for y in Y.T])


def _hopeless(Y: np.ndarray, far: np.ndarray) -> np.ndarray:
    """(n,): the rows of Y (n, m) with a far and bad value, which the search takes for failures.

    If one of them is the best at something, they are a trade-off, and none is.
    """
    if not far.any():
        return np.zeros(len(Y), bool)
    centres = np.array([np.median(y[~mask]) for y, mask in zip(Y.T, far.T, strict=True)])
    bad = (far & (centres < Y)).any(1)
    return bad & (not (Y[bad] < Y[~bad].min(0, initial=np.inf)).any())


class _Watch:
    """Tells whether new values leave all the old ones ordinary. Mostly it has only to see that they set no record."""

    def __init__(self, problem: Problem, Y: np.ndarray, G: np.ndarray) -> None:
        self._n_margins = len(problem.limits)
        self._signs = np.append(problem.signs, np.ones(len(problem.outputs) - problem.n_obj))
        self._values = Growing(self._columns(Y, G))
        self._low = np.full(self._values.array.shape[1], np.inf)
        self._high = -self._low

    def admits(self, Y: np.ndarray, G: np.ndarray) -> bool:
        new = self._columns(Y, G)
        values = self._values.extend(new)
        for column in np.flatnonzero(~((new >= self._low) & (new <= self._high)).all(0)):
            y = values[:, column]
            if np.isnan(y).any() or outliers(y).any():
                return False
            if not has_ordinary_top(y):
                self._low[column] = np.inf
                if huge_constants(y, CERTAIN).any():
                    return False
            elif len(y) >= EARLY:
                self._low[column], self._high[column] = y.min(), y.max()
        return True

    def _columns(self, Y: np.ndarray, G: np.ndarray) -> np.ndarray:
        Y = Y * self._signs
        return np.hstack([Y, G[:, -self._n_margins :]]) if self._n_margins else Y
