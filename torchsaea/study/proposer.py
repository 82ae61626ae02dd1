"""Between the user's units and the algorithm's cube: turns proposals into designs that are allowed, and new."""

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
# The violation that a row is given for being at other values than the fixed ones.
ELSEWHERE = 0.01
# A row has a fixed value if it is this close to it in the cube. This allows for the rounding of float32.
SAME_VALUE = 1e-6
# A repeated proposal is moved at random up to this many times, each time this much farther, before a new design is
# looked for in the whole domain. After every so many moves, one more coordinate is moved.
MOST_MOVES = 60
MOVE_GROWTH = 1.6
MOVES_FOR_EACH_COORDINATE = 20


class Proposer:
    """Proposes designs that meet the rules, and differ from all that were evaluated or are pending.

    For a noisy problem an evaluated design may come again. `reported` holds the subjects that the user has had a
    notice of.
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
        # How many evaluations and pending trials those keys cover. A result only turns the one into the other.
        self._covered = 0
        # How many of the evaluations have been looked at for their keys.
        self._keyed = 0
        # How many evaluations the cube is known to have a place for.
        self._placed = len(ledger.evaluations)
        # Why no more designs can be proposed, once that is so.
        self.stop_reason: str | None = None

    def is_stale(self, ledger: Ledger) -> bool:
        """Whether old rows mean something else than they did when the algorithm was started."""
        if ledger.edits != self.edits:
            return True
        low, high = ledger.problem.space.bounds.T
        # Until the problem is revised, what the study issues is within the bounds.
        new = [one.x for one in ledger.evaluations[self._placed :] if ledger.edits or one.id == EARLIER]
        if any(((x < low) | (x > high)).any() for x in new) and space_of(ledger).covered != self.space.covered:
            return True
        self._placed = len(ledger.evaluations)
        return False

    def propose(self, run: Run, n: int, at_most: int) -> list[np.ndarray]:
        """The first `at_most` of a batch of `n` designs, or fewer if the space runs out."""
        ledger = run.ledger
        waiting = [trial._x for trial in ledger.pending.values()]
        pending = self.space.encode(np.array(waiting)) if waiting else np.empty((0, self.space.n_dim))
        count = len(ledger.evaluations) + len(waiting)
        if self._noisy or count != self._covered:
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

        self._covered = count + len(designs)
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
        # A design of the user's own comes first, and decides.
        if not ledger.queue and holding.open(domain, rng, np.reshape(tried, (-1, ledger.problem.n_var))):
            domain = holding.domain(self.space, rng, used)
        whole = self._task, self._domain
        self._task = self._task.over(domain)
        self._domain = domain
        self._holding = holding
        self.driver.switch(self._task)
        try:
            yield
        finally:
            self._task, self._domain = whole
            self._holding = None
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
        """The points (k, n_dim) of the evaluations that have no key yet, without those far outside the cube."""
        X = [one.x for one in ledger.evaluations[self._keyed :] if not one.discarded]
        self._keyed = len(ledger.evaluations)
        U = self.space.encode(np.reshape(X, (-1, ledger.problem.n_var)))
        is_near_cube = (np.abs(U - 0.5) <= 1).all(1)
        has_all_values = ~np.isnan(X).any(-1)
        return U[is_near_cube & has_all_values]

    def _new_designs(self, points: np.ndarray, first_id: int) -> tuple[np.ndarray, np.ndarray]:
        """Allowed and new designs (k, n_var) for the proposed `points` (k, n_dim), and the designs' own points.

        There are fewer than k if the designs run out.
        """
        X = self._admitted(points, first_id)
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
            meter = self.driver.algorithm.meter
            self.driver = Driver(self._algorithm, self._task)
            self.driver.algorithm.meter = meter
        archive = archive_of(training, self._task, pending, next_id)
        with _one_thread():
            self.driver.plan(self._restricted(archive), n)
        self.driver.checksum = training.checksum(self.driver.observed)

    def _has_learnt_from_changed_rows(self) -> bool:
        """Whether a row that the algorithm has observed has been measured again, or has turned out to be a failure."""
        # Cliffs move with the front, so an algorithm that asks for them expects rows to come and go.
        if self._fail_cliffs:
            return False
        observed = self.driver.observed
        return observed > len(self._training.ids) or self._training.checksum(observed) != self.driver.checksum

    def _restricted(self, archive: Archive) -> Archive:
        """With the candidates that are left, and with the rows at other values than the fixed ones off the front."""
        listed = self._domain.points
        if listed is not None:
            is_left = np.array([key not in self._seen for key in _keys(listed)])
            if is_left.any():
                archive = replace(archive, candidates=torch.from_numpy(listed[is_left]).to(archive.X))

        box = self._domain.space.box
        if self._holding is None or not self._holding.fixed or box is None:
            return archive
        columns = np.flatnonzero(np.isin(self.space.owners, list(self._holding.fixed)))
        fixed_values = torch.from_numpy(box[0, columns]).to(archive.X)
        gaps = archive.X[:, columns.tolist()] - fixed_values
        is_elsewhere = (gaps.abs() > SAME_VALUE).any(1)
        excluded = is_elsewhere.to(archive.X.dtype) * ELSEWHERE
        if archive.excluded is not None:
            excluded = archive.excluded + excluded
        return replace(archive, excluded=excluded)

    def _admitted(self, points: np.ndarray, trial_id: int, attempt: int = 0) -> np.ndarray:
        """Allowed designs (k, n_var) near the points (k, n_dim), for the trials from `trial_id` on."""
        domain = self._domain
        X = domain.designs_near(points, lambda row: self._task.random(4, trial_id + row, attempt).numpy)
        # A program reads its designs as text, so they get few digits. A problem file's function gets the same
        # designs, so that it can be swapped for a program.
        is_read_as_text = isinstance(self._problem, Command) or isinstance(self._problem.fn, NamedFunction)
        if is_read_as_text and domain.allows_small_moves:
            return np.array([short_design(x, domain.space, self._problem.allowed) for x in X]).reshape(X.shape)
        return X

    def _new_near(self, point: np.ndarray, trial_id: int) -> tuple[np.ndarray, np.ndarray, bytes] | None:
        """The design, its point and its key that stand in for a duplicate, or None if there is none left."""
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
        """Blocks (k, n_var) of allowed designs: first ones near the point, and in the end any."""
        rng = self._task.random(2, trial_id).numpy
        moves = MOST_MOVES if self._domain.allows_small_moves else 0
        for attempt in range(moves):
            coordinates = rng.integers(len(point), size=1 + attempt // MOVES_FOR_EACH_COORDINATE)
            step = min(1, self.driver.algorithm.nudge * MOVE_GROWTH**attempt)
            moved = point.copy()
            moved[coordinates] += rng.normal(0, step, len(coordinates))
            yield self._admitted(moved.clip(0, 1)[None], trial_id, attempt + 1)
        yield from self._domain.others(rng, point)


def space_of(ledger: Ledger) -> Space:
    """The problem's space, with a cube that has a place for the designs beyond its bounds."""
    space = ledger.problem.space
    if not ledger.edits and len(ledger.evaluations) == ledger.spent:
        return space
    X = [one.x for one in ledger.evaluations if not one.discarded]
    return space.covering(np.reshape(X, (-1, len(space.variables))))


def _keys(U: np.ndarray) -> list[bytes]:
    """A hashable key for each of the points U (k, n_dim). Points that round to the same step share a key."""
    steps = (U / RESOLUTION + 0.5).astype(np.int64, order="C")
    return steps.view(f"V{8 * U.shape[1]}").ravel().tolist()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Tensors this small lose by threading, and sums would depend on the number of cores."""
    threads = torch.get_num_threads()
    if threads > 1:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        if threads > 1:
            torch.set_num_threads(threads)
