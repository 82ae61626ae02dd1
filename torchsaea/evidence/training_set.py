"""The rows that an algorithm learns from, as points of the unit cube."""

import zlib

import numpy as np

from torchsaea.evidence import cleaning
from torchsaea.evidence.cleaning import Rows
from torchsaea.evidence.evidence import SPREAD_TRIALS, Evidence, Verdicts
from torchsaea.evidence.far_values import range_without_outliers
from torchsaea.evidence.growing import Growing
from torchsaea.problems.trial import EARLIER
from torchsaea.problems.variables.space import Space

# A row that cannot be on the front is given at least this violation, which ranks it behind every feasible row. It is
# small, so that such a row still ranks ahead of the designs that clearly break a constraint.
EXCLUDED = 0.01


class TrainingSet:
    """The evidence after the steps of `cleaning`. The fields are those of an algorithm's `Archive`.

    `update` brings them up to date. A new training set is needed after old records are edited.

    Applying the steps to all rows after each result would be slow. So new rows are simply appended while their values
    are *ordinary*: within ranges where no step would change them, or any other row.

    Args:
        space: The map from designs to the unit cube.
        fail_cliffs: Whether the designs above a sudden jump in an objective are taken for failures.
    """

    X: Growing
    F: Growing
    G: Growing
    failed: Growing
    ids: list[int]
    excluded: Growing | None
    estimates: np.ndarray | None
    measured: Growing | None

    def __init__(self, space: Space, fail_cliffs: bool = False) -> None:
        self._space = space
        self._fail_cliffs = fail_cliffs
        failures = [cleaning.fail_outliers, cleaning.fail_cliffs] if fail_cliffs else [cleaning.fail_outliers]
        self._steps = [cleaning.fill, cleaning.average, *failures, cleaning.damp]
        # For every row of the evidence: its point of the cube, and whether that is near enough to learn from.
        self._points = Growing(np.empty((0, space.n_dim)))
        self._is_near = Growing(np.empty(0, bool))
        # The evidence's cache when the fields were made. The evidence gets a new cache if old rows may have changed.
        self._verdicts: Verdicts | None = None
        # (2, m): the lower and upper ends of each column's ordinary range, or None if any new row may need the steps.
        self._ordinary: np.ndarray | None = None
        # The highest trial id in the sample (see `cleaning.sample_of`) from which those ranges were found.
        self._last_sample_id = 0
        # How many counted results lie too far outside the bounds to learn from.
        self.out_of_reach = 0
        # Whether it is worth looking for penalties to warn of: a step changed something, a penalty is known, or there
        # is earlier data.
        self.may_need_notice = False

    def update(self, evidence: Evidence) -> None:
        """Take in the rows that are new in the evidence, and whatever they change about the old ones."""
        start = len(self._points.array)
        if start == len(evidence) and self._verdicts is not None:
            return
        self._place(evidence.X[start:])
        if evidence.verdicts is self._verdicts and self._ordinary is not None:
            new = cleaning.as_recorded(evidence, self._is_near.array, start)
            if self._needs_no_step(evidence, new, self._ordinary):
                self._append(evidence, new)
                return
        self._rebuild(evidence)

    def checksum(self, count: int) -> int:
        """A checksum of the first `count` rows, by which a caller can notice that rows it has used have changed.

        It changes if one of them has been removed, or if a repeat has changed the mean of its design's measurements.
        """
        places = self._running_places.array[min(count, len(self.ids))]
        if not len(self._averaged):
            return int(places)
        means = self._means[self._averaged < count]
        return int(places) + zlib.crc32(means.tobytes())

    def _place(self, X: np.ndarray) -> None:
        """Note the points of the cube for new designs X (q, n_var)."""
        U = self._space.encode(X)
        self._points.extend(U)
        self._is_near.extend(self._space.reaches(X, U))

    def _rebuild(self, evidence: Evidence) -> None:
        """Apply every step to all rows, and make the fields from the result."""
        recorded = cleaning.as_recorded(evidence, self._is_near.array)
        rows = recorded
        for step in self._steps:
            rows = step(evidence, rows)
        self._start_fields(evidence, rows)
        self._append(evidence, rows)

        self._verdicts = evidence.verdicts
        self._note_ordinary_values(evidence, recorded)
        self.out_of_reach = int(np.count_nonzero(evidence.counted & ~self._is_near.array))
        is_changed = not np.array_equal(rows.targets, recorded.targets)
        self.may_need_notice = is_changed or bool(evidence.penalties.any() or (evidence.ids == EARLIER).any())

    def _start_fields(self, evidence: Evidence, rows: Rows) -> None:
        """Make the fields empty, ready for all of `rows` to be appended."""
        problem = evidence.problem
        self.X = Growing(self._points.array[:0])
        self.F = Growing(np.empty((0, problem.n_obj)))
        self.G = Growing(np.empty((0, problem.n_constr)))
        self.failed = Growing(self._points.array[:0])
        self.ids = []
        self.excluded = None
        self.estimates = rows.estimates
        # Formulas cannot be applied to the model of an output that was never measured.
        has_all_inputs = not np.isnan(rows.outputs[:, problem.is_needed]).any()
        self.measured = Growing(rows.outputs[:0]) if problem.is_composite and has_all_inputs else None

        # These serve `checksum`. Entry i of `_running_places` is the sum of the first i rows' places among the results
        # that have values. Checkpoints store the checksum, so its definition is part of their format.
        # `_averaged` lists the rows that hold a mean of repeats, and `_means` has those means.
        self._running_places = Growing(np.zeros(1, np.int64))
        is_mean = (evidence.measurements[rows.used] > 1) & (not problem.noisy)
        self._averaged = np.flatnonzero(is_mean)
        self._means = evidence.values.Y[rows.used[is_mean]]

    def _append(self, evidence: Evidence, rows: Rows) -> None:
        """Add cleaned rows to the fields."""
        n_obj = evidence.problem.n_obj
        points = self._points.array[rows.used]
        self._append_exclusions(points, is_eligible=evidence.eligible[rows.used])
        self.X.extend(points)
        self.F.extend(rows.targets[:, :n_obj])
        self.G.extend(rows.targets[:, n_obj:])
        self.ids += evidence.ids[rows.used].tolist()
        failures_before = (~evidence.ok).nonzero()[0].searchsorted(rows.used)
        places = rows.used - failures_before
        self._running_places.extend(self._running_places.array[-1] + places.cumsum())
        if self.measured is not None:
            self.measured.extend(np.nan_to_num(rows.outputs))
        if len(rows.failed):
            self.failed.extend(self._points.array[rows.failed])

    def _append_exclusions(self, points: np.ndarray, is_eligible: np.ndarray) -> None:
        """Extend `excluded` for new rows at these `points` (k, n_dim). Call it before `ids` is extended.

        An eligible row gets 0. Any other gets a violation that grows with its distance from the cube. The field stays
        None until there is such a row.
        """
        if self.excluded is None:
            if is_eligible.all():
                return
            self.excluded = Growing(np.zeros(len(self.ids)))
        distances = np.abs(points - points.clip(0, 1)).sum(1)
        self.excluded.extend(np.where(is_eligible, 0, EXCLUDED + distances))

    def _note_ordinary_values(self, evidence: Evidence, recorded: Rows) -> None:
        """Set `_ordinary` from all the rows as they were `recorded`, or to None if no range is safe."""
        self._ordinary = None
        is_sample = cleaning.sample_of(evidence, recorded)
        sample_ids = evidence.ids[recorded.used[is_sample]]
        sample_is_complete = np.count_nonzero(sample_ids != EARLIER) >= SPREAD_TRIALS
        # Any new row can move a cliff, change the prediction of a missing value, or join an incomplete sample.
        has_missing_values = np.isnan(_columns(evidence, recorded)).any()
        if self._fail_cliffs or has_missing_values or not sample_is_complete:
            return
        columns = _columns(evidence, cleaning.average(evidence, recorded))
        ranges = [range_without_outliers(y, is_sample) for y in columns.T]
        if None not in ranges:
            self._ordinary = np.array(ranges).T
            self._last_sample_id = sample_ids.max()

    def _needs_no_step(self, evidence: Evidence, new: Rows, ordinary: np.ndarray) -> bool:
        """Whether all values of the `new` rows are within the `ordinary` ranges, and no row belongs to the sample."""
        # A late result of an early trial, or a row of earlier data, would join the sample and so change the ranges.
        if min(evidence.ids[new.used].tolist(), default=np.inf) <= self._last_sample_id:
            return False
        low, high = ordinary
        columns = _columns(evidence, new)
        return bool(((low < columns) & (columns < high)).all())


def _columns(evidence: Evidence, rows: Rows) -> np.ndarray:
    """(k, m): all the values that an algorithm is given for some rows. With formulas, those include the outputs."""
    return np.hstack([rows.targets, rows.outputs]) if evidence.problem.is_composite else rows.targets
