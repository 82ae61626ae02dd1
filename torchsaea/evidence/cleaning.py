"""The steps that turn evidence into rows that a model can learn from: fill, average, fail and damp.

Notation: of the evidence's n rows, k are used for training. There are M objectives and C constraints. A row's *targets*
are its M minimised objectives followed by its C constraint values. The recorded values are never changed.
"""

from dataclasses import dataclass, replace

import numpy as np

from torchsaea.evidence import far_values
from torchsaea.evidence.evidence import SPREAD_TRIALS, Evidence
from torchsaea.evidence.values import Values
from torchsaea.indicators import is_non_dominated
from torchsaea.operators.violation import total_violation, typical_sizes

# How far beyond the ordinary values a damped one may lie, in multiples of their range. A far value on the good side
# gets less room, since a model that expects such gains elsewhere would lead the search astray. More room would let
# either kind swamp the model again, and none would lose their order.
ROOM_ABOVE = 1.0
ROOM_BELOW = 0.25
# Designs have gathered at one place if they span less than this share of each variable's range in the data. A larger
# share would mistake a small working region for an optimum, and a smaller one would miss a search that is closing in.
GATHERED = 0.1

# `auto` draws at least this many designs before it starts to search, so they cannot have gathered at an optimum.
SMALLEST_SAMPLE = 4


@dataclass
class Rows:
    """The rows that are used for training, and those that the search takes for failures."""

    used: np.ndarray  # (k,): their places in the evidence.
    outputs: np.ndarray  # (k, n_outputs)
    targets: np.ndarray  # (k, M + C)
    failed: np.ndarray  # The places in the evidence of the failures.
    estimates: np.ndarray | None = None  # (k, M + C): for a noisy problem, the targets without the noise.

    def failing(self, mask: np.ndarray) -> "Rows":
        """These rows, with the ones in a mask (k,) moved to the failures."""
        if not mask.any():
            return self
        kept = ~mask
        failed = np.sort(np.concatenate([self.failed, self.used[mask]]))
        estimates = None if self.estimates is None else self.estimates[kept]
        return Rows(self.used[kept], self.outputs[kept], self.targets[kept], failed, estimates)


def as_recorded(evidence: Evidence, is_near: np.ndarray, start: int = 0) -> Rows:
    """The evidence's rows from `start` on, before any step. A value that was not measured is NaN.

    `is_near` (n,) marks the designs that lie in or near the unit cube. The others are left out, since a model cannot
    learn from them. So are discarded rows, and rows with no value that an objective or a requirement uses.
    """
    span = slice(start, None)
    is_placed = is_near[span] & ~evidence.discarded[span]
    is_counted = evidence.counted[span]
    is_used = is_placed & is_counted
    if not evidence.complete[span].all():
        is_used &= _has_a_judged_value(evidence)[span]
    # A trial that will be tried again has not failed yet.
    is_failed = is_placed & ~is_counted & ~evidence.retried[span]

    used = start + is_used.nonzero()[0]
    failed = start + is_failed.nonzero()[0]
    targets = np.concatenate([evidence.F[used] * evidence.problem.signs, evidence.G[used]], axis=1)
    return Rows(used, evidence.Y[used], targets, failed)


def fill(evidence: Evidence, rows: Rows) -> Rows:
    """Put a model's prediction in place of each value that was not measured."""
    outputs = rows.outputs.copy()
    for name, y in zip(evidence.problem.outputs, outputs.T, strict=True):
        is_missing = np.isnan(y)
        if is_missing.any() and not is_missing.all():
            points = evidence.models.U[rows.used[is_missing]]
            y[is_missing] = evidence.models[name].mean(points)
    return replace(rows, outputs=outputs, targets=_targets(evidence, rows.used, evidence, outputs))


def average(evidence: Evidence, rows: Rows) -> Rows:
    """Give each repeat of a design the mean of its measurements.

    For a noisy problem the rows keep their own measurements, from which a model learns the noise. The values by which
    the designs are judged go beside them, as `estimates`.
    """
    if not evidence.has_repeats and not evidence.problem.noisy:
        return rows
    means = evidence.values.Y[rows.used]
    outputs = np.where(np.isnan(means), rows.outputs, means)
    targets = _targets(evidence, rows.used, evidence.values, outputs)
    if evidence.problem.noisy:
        return replace(rows, estimates=targets)
    return replace(rows, outputs=outputs, targets=targets)


def fail_outliers(evidence: Evidence, rows: Rows) -> Rows:
    """Treat a row as a failure if one of its targets lies far above the ordinary values.

    That is a guess, so it is not made if the user has said with `fail_if` what a failure is.
    """
    if evidence.problem.fail_if is not None:
        return rows
    is_sample = sample_of(evidence, rows)
    is_bad = np.zeros(len(rows.used), bool)
    for y in rows.targets.T:
        is_far = far_values.outliers(y, is_sample)
        if is_far.any():
            is_bad |= is_far & (y > y[~is_far].max())
    # If one of those rows beats all the others in some target, they are a real trade-off, and none is a failure.
    best_of_the_rest = rows.targets[~is_bad].min(0, initial=np.inf)
    if (rows.targets[is_bad] < best_of_the_rest).any():
        return rows
    # If the ordinary designs have all gathered at an optimum, their values span a tiny range. The value of any other
    # design then looks far, although it has not failed.
    if is_bad.any() and _have_gathered(evidence.X[rows.used], ~is_bad):
        return rows
    return rows.failing(is_bad)


def fail_cliffs(evidence: Evidence, rows: Rows) -> Rows:
    """Treat the rows above a sudden jump in an objective as failures, so that no model has to learn the jump.

    Such a jump is taken for a penalty that the simulator has added to its objectives. It counts only if every design
    above it is worse than the whole front in every objective. So a material that is far more costly, but is light, is
    not mistaken for a penalty. This is a guess, so it is not made if the user has given `fail_if`.
    """
    if evidence.problem.fail_if is not None or not len(rows.used):
        return rows
    F = rows.targets[:, : evidence.problem.n_obj]
    worst_on_front = F[_best_rows(evidence, rows)].max(0)
    is_useless = (worst_on_front < F).all(1)
    if F.shape[1] == 1:
        # A search that closes in on one optimum leaves wide gaps among its ever smaller values, and those are no jumps.
        # So a jump must have one of the very first designs below it.
        is_first = sample_of(evidence, rows, trials=SMALLEST_SAMPLE)
        is_useless &= F[:, 0] > F[is_first, 0].min()
    is_above = [far_values.beyond_cliff(y, is_useless) for y in F.T]
    return rows.failing(np.any(is_above, axis=0))


def damp(evidence: Evidence, rows: Rows) -> Rows:
    """Draw the remaining far values in towards the ordinary ones, so that they do not swamp a model."""
    is_sample = sample_of(evidence, rows)

    def damp_columns(table: np.ndarray) -> np.ndarray:
        return np.column_stack([damped(y, far_values.outliers(y, is_sample)) for y in table.T])

    # The outputs are given to an algorithm only if it has formulas to apply to them.
    outputs = damp_columns(rows.outputs) if evidence.problem.is_composite else rows.outputs
    estimates = None if rows.estimates is None else damp_columns(rows.estimates)
    return replace(rows, outputs=outputs, targets=damp_columns(rows.targets), estimates=estimates)


def sample_of(evidence: Evidence, rows: Rows, trials: int = SPREAD_TRIALS) -> np.ndarray:
    """(k,): marks the *sample* among `rows`: all earlier data, and the run's first `trials`.

    Their designs are spread out, so their values show what is ordinary.
    """
    is_used = np.zeros(len(evidence), bool)
    is_used[rows.used] = True
    return evidence.earliest(is_used, trials)[rows.used]


def damped(y: np.ndarray, is_far: np.ndarray) -> np.ndarray:
    """Minimised values y (k,), with those marked in `is_far` (k,) moved closer to the rest. Order and signs are kept.

    Let r be the range of the other values. A value at a distance d beyond that range ends up at the distance
    room * r * log(1 + log(1 + d / r)), where room is `ROOM_ABOVE` or `ROOM_BELOW`.
    """
    if not is_far.any():
        return y
    low = np.nanmin(y[~is_far])
    high = np.nanmax(y[~is_far])
    spread = high - low
    drawn_in = y.copy()
    for is_beyond, edge, room in [(y > high, high, ROOM_ABOVE), (y < low, low, -ROOM_BELOW)]:
        far = y[is_beyond]
        # If 0 lies between a far value and the edge of the range, d is measured from 0. The value then keeps its sign,
        # so a constraint stays met or broken.
        start = np.where((far < 0) != (edge < 0), 0, edge)
        # This is log(1 + d / r), written so that a huge d cannot overflow.
        log_distance = np.log(np.abs(far - start) + spread) - np.log(spread)
        drawn_in[is_beyond] = start + room * spread * np.log1p(log_distance)
    return drawn_in


def _have_gathered(X: np.ndarray, mask: np.ndarray) -> bool:
    """Whether the designs in a mask (k,) lie close together, compared with all the designs X (k, n_var)."""
    return bool(mask.any() and (np.ptp(X[mask], axis=0) <= GATHERED * np.ptp(X, axis=0)).all())


def _has_a_judged_value(evidence: Evidence) -> np.ndarray:
    """(n,): whether each row has a value for any of the names that the objectives and requirements use."""
    outputs = evidence.outputs
    return np.any([~np.isnan(outputs[name]) for name in evidence.problem.judged_names], axis=0)


def _targets(evidence: Evidence, used: np.ndarray, known: Evidence | Values, outputs: np.ndarray) -> np.ndarray:
    """The targets (k, M + C) of the rows `used` (k,), with no NaN.

    Each is taken from `known` if it is there. If not, it is worked out from `outputs` (k, n_outputs), which may hold
    predictions. If that fails too, it is the worst value of its column.
    """
    problem = evidence.problem
    targets = np.hstack([known.F[used] * problem.signs, known.G[used]])
    if not np.isnan(targets).any():
        return targets
    worked_out = problem.minimised(evidence.X[used], outputs)
    targets = np.where(np.isnan(targets), worked_out, targets)
    worst = np.nan_to_num(np.fmax.reduce(targets))
    return np.where(np.isnan(targets), worst, targets)


def _best_rows(evidence: Evidence, rows: Rows) -> np.ndarray:
    """The places among `rows` of the front or, if no design is feasible, of the least violating ones."""
    n_obj = evidence.problem.n_obj
    judged = rows.targets if rows.estimates is None else rows.estimates
    G = judged[:, n_obj:]
    violation = total_violation(G, typical_sizes(G))
    is_eligible = evidence.eligible[rows.used]
    if is_eligible.any():
        violation[~is_eligible] = np.inf
    best = np.flatnonzero(violation == violation.min())
    return best[is_non_dominated(judged[best, :n_obj])]
