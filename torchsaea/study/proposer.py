"""Turns the algorithm's points of the unit cube into designs in the user's units that are allowed, and new.

X holds designs (k, n_var), and U their points (k, n_dim). A point's *key* is a hashable form of it, by which repeats
are found.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.composition import Composition
from torchsaea.algorithms.driver import Driver
from torchsaea.algorithms.task import Archive, Task
from torchsaea.evidence.training_set import TrainingSet
from torchsaea.operators.random import Random
from torchsaea.problems.domains.from_rules import domain_of
from torchsaea.problems.trial import EARLIER
from torchsaea.problems.variables.space import Space
from torchsaea.simulators.command.command import Command
from torchsaea.simulators.command.digits import short_design
from torchsaea.simulators.functions import NamedFunction
from torchsaea.storage.ledger import Ledger
from torchsaea.study.archive import archive_of, give_notice
from torchsaea.study.holding import Holding
from torchsaea.study.run import Run

# Points closer than this in every coordinate of the cube count as one.
RESOLUTION = 1e-10
# While variables are fixed, a row with other values of them is given this violation, so that it ranks as infeasible.
ELSEWHERE = 0.01
# A row has a fixed value if it is this close to it in the cube. This allows for the rounding of float32.
SAME_VALUE = 1e-6
# A repeated proposal is moved at random up to MOST_MOVES times, before a new design is looked for in the whole domain.
# Each step is MOVE_GROWTH times as large as the last. After every MOVES_FOR_EACH_COORDINATE, one more coordinate moves.
MOST_MOVES = 60
MOVE_GROWTH = 1.6
MOVES_FOR_EACH_COORDINATE = 20


class Proposer:
    """Proposes designs that meet the rules, and differ from all that were evaluated or are pending.

    For a noisy problem an evaluated design may come again. `placement` is the device and the dtype. `reported` names
    the kinds of warning that the user has had already; `give_notice` adds to it.
    """

    def __init__(
        self,
        ledger: Ledger,
        algorithm: Algorithm,
        seed: int,
        budget: int | None,
        placement: tuple[torch.device, torch.dtype],
        reported: set[str],
    ) -> None:
        problem = ledger.problem
        space = space_of(ledger)
        self.space = space
        self.edits = ledger.edits
        self._algorithm = algorithm
        self._noisy = problem.noisy
        self._domain = domain_of(problem.allowed.over(space, problem.rules), Random(seed, 3).numpy)
        self._problem = problem
        self._holding: Holding | None = None
        device, dtype = placement
        self._task = Task(
            n_var=space.n_dim,
            n_obj=problem.n_obj,
            n_constr=problem.n_constr,
            budget=budget,
            seed=seed,
            device=device,
            dtype=dtype,
            signs=tuple(problem.signs.tolist()),
            reference=problem.worst_allowed(),
            composition=Composition(problem, space) if problem.is_composite else None,
            noisy=bool(problem.noisy),
        ).over(self._domain)
        self.driver = Driver(algorithm, self._task)
        self._fail_cliffs = getattr(algorithm, "takes_cliffs_for_failures", False)
        self._training = TrainingSet(space, self._fail_cliffs)
        self._reported = reported
        # The keys of all designs that must not be proposed again.
        self._seen: set[bytes] = set()
        # The number of evaluations plus pending trials when `_seen` was last up to date. A trial's result leaves that
        # sum as it is, so another sum means that designs have come from elsewhere, such as an import.
        self._count_when_seen = 0
        # How many evaluations `_newly_evaluated` has read.
        self._evaluations_read = 0
        # How many evaluations `is_stale` has checked, and found to need no larger cube.
        self._evaluations_checked = len(ledger.evaluations)
        # Why no more designs can be proposed, once that is so.
        self.stop_reason: str | None = None

    def is_stale(self, ledger: Ledger) -> bool:
        """Whether this proposer must be replaced, because what its algorithm has learnt no longer holds.

        That is so if old records have been edited, or if new designs lie so far beyond the bounds that the cube must be
        stretched to cover them, which moves every point.
        """
        if ledger.edits != self.edits:
            return True
        low, high = ledger.problem.space.bounds.T
        # Without an edit the bounds have never changed, so only earlier data can lie beyond them.
        unchecked = ledger.evaluations[self._evaluations_checked :]
        new_designs = [one.x for one in unchecked if ledger.edits or one.id == EARLIER]
        any_is_outside = any(((x < low) | (x > high)).any() for x in new_designs)
        if any_is_outside and space_of(ledger).covered != self.space.covered:
            return True
        self._evaluations_checked = len(ledger.evaluations)
        return False

    def propose(self, run: Run, n: int, at_most: int) -> list[np.ndarray]:
        """Plan a batch of `n` designs, and return its first `at_most`. There are fewer if no new design is left."""
        ledger = run.ledger
        waiting = [trial._x for trial in ledger.pending.values()]
        pending = self.space.encode(np.array(waiting)) if waiting else np.empty((0, self.space.n_dim))
        count = len(ledger.evaluations) + len(waiting)
        if self._noisy or count != self._count_when_seen:
            self._note_taken_designs(run, pending)

        designs: list[np.ndarray] = []
        while len(designs) < at_most and not self.stop_reason:
            next_id = ledger.next_id + len(designs)
            if not self.driver.queue.shape[0]:
                self._plan(run, pending, next_id, n - len(designs))
            points = self.driver.take(at_most - len(designs)).numpy(force=True)
            X, U = self._new_designs(points.astype(np.float64, copy=False), next_id)
            designs.extend(X)
            pending = np.concatenate([pending, U])

        self._count_when_seen = count + len(designs)
        if self._holding is not None:
            # Points that were planned for the fixed values must not be saved, or issued by a later ask.
            self.driver.forget_queue()
        return designs

    @contextmanager
    def holding(self, holding: Holding, ledger: Ledger) -> Iterator[None]:
        """Within the `with` block, propose only designs with the fixed and shared values of `holding`."""
        pending = [trial._x for trial in ledger.pending.values()]
        tried = pending + [one.x for one in ledger.evaluations if not one.discarded]
        used = pending if self._noisy else tried
        rng = self._task.random(3, 3).numpy
        domain = holding.domain(self.space, rng, used)
        # If the user has queued a design, it is issued first, and so it decides the shared values.
        if not ledger.queue:
            tried_designs = np.reshape(tried, (-1, ledger.problem.n_var))
            has_new_values = holding.explore_shared_values(domain, rng, tried_designs)
            if has_new_values:
                domain = holding.domain(self.space, rng, used)
        whole_task = self._task
        whole_domain = self._domain
        self._task = self._task.over(domain)
        self._domain = domain
        self._holding = holding
        self.driver.switch(self._task)
        try:
            yield
        finally:
            self._task = whole_task
            self._domain = whole_domain
            self._holding = None
            # The designs with the held values may have run out, but that does not stop the run.
            self.stop_reason = None
            self.driver.switch(self._task)

    def _note_taken_designs(self, run: Run, pending: np.ndarray) -> None:
        """Bring the keys of the designs that must not be proposed up to date. `pending` is (p, n_dim)."""
        if self._noisy:
            # A design may be measured again, unless it has failed or is pending.
            self._seen = set()
            self.stop_reason = None
            self._training.update(run.evidence)
            used_up = self._training.failed.array
        else:
            used_up = self._newly_evaluated(run.ledger)
        for U in (used_up, pending):
            if len(U):
                self._seen.update(_keys(U))

    def _newly_evaluated(self, ledger: Ledger) -> np.ndarray:
        """The points (k, n_dim) of the evaluations since the last call.

        Discarded ones are left out, since they may be proposed again. So are those that no proposal could repeat: they
        lie far outside the cube, or have an option that has been removed.
        """
        X = [one.x for one in ledger.evaluations[self._evaluations_read :] if not one.discarded]
        self._evaluations_read = len(ledger.evaluations)
        U = self.space.encode(np.reshape(X, (-1, ledger.problem.n_var)))
        is_near_cube = (np.abs(U - 0.5) <= 1).all(1)
        has_all_values = ~np.isnan(X).any(-1)
        return U[is_near_cube & has_all_values]

    def _new_designs(self, points: np.ndarray, first_id: int) -> tuple[np.ndarray, np.ndarray]:
        """Turn the proposed `points` (k, n_dim) into allowed and new designs, for the trials from `first_id` on.

        Returns the designs (k, n_var) and their points (k, n_dim), which now count as seen. There are fewer than k if
        no new design is left.
        """
        X = self._allowed_near(points, first_id)
        U = self.space.encode(X)
        for index, key in enumerate(_keys(U)):
            if key in self._seen:
                replacement = self._new_near(U[index], first_id + index)
                if replacement is None:
                    return X[:index], U[:index]
                X[index], U[index], key = replacement
            self._seen.add(key)
        return X, U

    def _plan(self, run: Run, pending: np.ndarray, next_id: int, n: int) -> None:
        """Have the algorithm fill the driver's queue, from the evidence as it is now."""
        # Only earlier data can shorten the initial sample. With none, the evidence need not be read until it is over.
        has_earlier_data = len(run.ledger.evaluations) > run.ledger.spent
        if not has_earlier_data and self.driver.queue_initial_sample(next_id, n):
            return
        training = self._training
        evidence = run.evidence
        training.update(evidence)
        give_notice(training, evidence, self._reported)
        if self._has_learnt_from_changed_rows():
            # An algorithm cannot forget a row, so it starts again. Its timings and counts carry on.
            meter = self.driver.algorithm.meter
            self.driver = Driver(self._algorithm, self._task)
            self.driver.algorithm.meter = meter
        archive = archive_of(training, self._task, pending, next_id)
        with _one_thread():
            self.driver.plan(self._restricted(archive), n)
        self.driver.checksum = training.checksum(self.driver.observed)

    def _has_learnt_from_changed_rows(self) -> bool:
        """Whether a row that the algorithm has observed has been measured again, or has turned out to be a failure."""
        # Which rows lie above a jump in the objectives depends on the current front. So an algorithm that takes those
        # rows for failures already expects rows to come and go, and need not start again.
        if self._fail_cliffs:
            return False
        observed = self.driver.observed
        return observed > len(self._training.ids) or self._training.checksum(observed) != self.driver.checksum

    def _restricted(self, archive: Archive) -> Archive:
        """The archive, with two additions that tell the algorithm what it may propose now.

        If the domain is a list, the archive gets the candidates that are still unused. If variables are fixed, the rows
        with other values of them are excluded, so that they cannot be on the front.
        """
        listed = self._domain.points
        if listed is not None:
            is_left = np.array([key not in self._seen for key in _keys(listed)])
            if is_left.any():
                archive = replace(archive, candidates=torch.from_numpy(listed[is_left]).to(archive.X))

        box = self._domain.space.box
        if self._holding is None or not self._holding.fixed or box is None:
            return archive
        columns = np.flatnonzero(np.isin(self.space.owners, list(self._holding.fixed)))
        # In a fixed variable's columns, both corners of the box are at its value.
        fixed_values = torch.from_numpy(box[0, columns]).to(archive.X)
        gaps = archive.X[:, columns.tolist()] - fixed_values
        is_elsewhere = (gaps.abs() > SAME_VALUE).any(1)
        excluded = is_elsewhere.to(archive.X.dtype) * ELSEWHERE
        if archive.excluded is not None:
            excluded = archive.excluded + excluded
        return replace(archive, excluded=excluded)

    def _allowed_near(self, points: np.ndarray, trial_id: int, attempt: int = 0) -> np.ndarray:
        """Allowed designs (k, n_var) near the points (k, n_dim), for the trials from `trial_id` on.

        Each `attempt` for the same trial gets other random numbers.
        """
        domain = self._domain
        X = domain.designs_near(points, lambda row: self._task.random(4, trial_id + row, attempt).numpy)
        # A program reads its designs as text, so they are rounded to few digits. So are those of a Python function
        # that a problem file names, so that replacing the function with a program changes no design.
        is_read_as_text = isinstance(self._problem, Command) or isinstance(self._problem.fn, NamedFunction)
        if is_read_as_text and domain.allows_small_moves:
            return np.array([short_design(x, domain.space, self._problem.allowed) for x in X]).reshape(X.shape)
        return X

    def _new_near(self, point: np.ndarray, trial_id: int) -> tuple[np.ndarray, np.ndarray, bytes] | None:
        """A new design near the repeated `point` (n_dim,), with its own point and its key.

        If none is found, this sets `stop_reason` and returns None.
        """
        for X in self._ever_farther(point, trial_id):
            U = self.space.encode(X)
            for x, u, key in zip(X, U, _keys(U), strict=True):
                if key not in self._seen:
                    return x, u, key
        if self._domain.can_be_gone_through:
            self.stop_reason = "Every possible design has been evaluated."
        else:
            self.stop_reason = "No new design that meets the rules was found."
        return None

    def _ever_farther(self, point: np.ndarray, trial_id: int) -> Iterator[np.ndarray]:
        """Blocks (k, n_var) of allowed designs: first ever larger moves of `point`, then designs from anywhere."""
        rng = self._task.random(2, trial_id).numpy
        moves = MOST_MOVES if self._domain.allows_small_moves else 0
        for attempt in range(moves):
            coordinates = rng.integers(len(point), size=1 + attempt // MOVES_FOR_EACH_COORDINATE)
            step = min(1, self.driver.algorithm.nudge * MOVE_GROWTH**attempt)
            moved = point.copy()
            moved[coordinates] += rng.normal(0, step, len(coordinates))
            yield self._allowed_near(moved.clip(0, 1)[None], trial_id, attempt + 1)
        yield from self._domain.others(rng, point)


def space_of(ledger: Ledger) -> Space:
    """The problem's space. If recorded designs lie far beyond its bounds, its cube is stretched to cover them."""
    space = ledger.problem.space
    # A design can lie beyond the bounds only after an edit, or if it is earlier data, which `spent` does not count.
    if not ledger.edits and len(ledger.evaluations) == ledger.spent:
        return space
    X = [one.x for one in ledger.evaluations if not one.discarded]
    return space.covering(np.reshape(X, (-1, len(space.variables))))


def _keys(U: np.ndarray) -> list[bytes]:
    """A key for each of the points U (k, n_dim): its coordinates as whole multiples of `RESOLUTION`, in bytes."""
    steps = (U / RESOLUTION + 0.5).astype(np.int64, order="C")
    # The view makes each row one item of raw bytes, with 8 for each coordinate.
    return steps.view(f"V{8 * U.shape[1]}").ravel().tolist()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Let torch use only one thread within the `with` block.

    Threads slow down work on tensors this small, and the rounding of a sum would depend on the number of cores.
    """
    threads = torch.get_num_threads()
    if threads > 1:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        if threads > 1:
            torch.set_num_threads(threads)
