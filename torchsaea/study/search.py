"""The algorithm's life within a run: starting it, restoring it from a checkpoint, and recording what it proposes."""

from itertools import takewhile
from pathlib import Path

import numpy as np
import torch

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.names import make_algorithm
from torchsaea.common import options
from torchsaea.common.errors import InputError, warn
from torchsaea.problems.trial import Trial
from torchsaea.storage.ledger import Record
from torchsaea.study.checkpoint import Checkpoints
from torchsaea.study.holding import Holding
from torchsaea.study.proposer import Proposer
from torchsaea.study.run import Run


class Search:
    """Issues the new trials of a run. It starts the algorithm again whenever old results change, as after an edit.

    `seed` is None if the user gave none, and `placement` is the device and the dtype.
    """

    def __init__(
        self,
        run: Run,
        algorithm: str | Algorithm,
        seed: int | None,
        budget: int | None,
        placement: tuple[torch.device, torch.dtype],
    ) -> None:
        self._run = run
        self._template = make_algorithm(algorithm)
        self._label = algorithm if isinstance(algorithm, str) else options.label(algorithm)
        self._has_given_seed = seed is not None
        self.seed = seed or 0
        self._budget = budget
        self._placement = placement
        self._checkpoints: Checkpoints | None = None
        # The kinds of warning that the user has had. They are kept when the algorithm starts again, so none repeats.
        self._reported: set[str] = set()
        # True if the last ask ended in an error. The algorithm may then count on proposals that were never recorded.
        self._was_interrupted = False
        self._start()

    @property
    def algorithm(self) -> Algorithm:
        """The running copy of the algorithm."""
        return self._proposer.driver.algorithm

    @property
    def stop_reason(self) -> str | None:
        """Why no more designs can be proposed, once that is so."""
        return self._proposer.stop_reason

    def resume(self, run: Run, path: Path | None) -> None:
        """Carry on with `run`, which may hold results and a checkpoint. `path` is its folder, for messages."""
        self._run = run
        stored = run.ledger.settings
        if run.ledger.next_id and stored:
            if self._has_given_seed and stored["seed"] != self.seed:
                raise InputError(f"{path} holds a run with seed {stored['seed']}. Use that seed or a new folder.")
            if stored["algorithm"] != self._label:
                warn(f"{path} was run with {stored['algorithm']}; it carries on with {self._label}.")

        started_with = self.seed
        if not self._has_given_seed:
            self.seed = stored.get("seed", 0)
        if started_with != self.seed or self._proposer.is_stale(run.ledger):
            self._start()
        self._restore()

        settings = self._settings() | {"budget": self._budget}
        if settings != stored:
            run.commit([{"event": "settings", **settings}])

    def new_trials(self, n: int, at_most: int, holding: Holding | None) -> list[Trial]:
        """Plan a batch of `n` new trials, and issue its first `at_most`. The user's queued designs come first."""
        ledger = self._run.ledger
        if self._was_interrupted or self._proposer.is_stale(ledger):
            self._start()
            self._restore()
        queued = ledger.queue[:at_most]
        if holding is None:
            return self._issue(queued, n, at_most, fixed=[])
        names = list(ledger.problem.variables)
        fixed = [names[place] for place in holding.fixed]
        with self._proposer.holding(holding, ledger):
            # The queue keeps its order, so a design without the held values also delays all that are behind it.
            matching = list(takewhile(holding.matches, queued))
            return self._issue(matching, n, at_most, fixed)

    def _start(self) -> None:
        """Start a new copy of the algorithm, which has learnt nothing yet."""
        ledger = self._run.ledger
        self._proposer = Proposer(ledger, self._template, self.seed, self._budget, self._placement, self._reported)

    def _settings(self) -> Record:
        """What the journal records of the search. The dtype is left out if it is the default, float64."""
        settings: Record = {"algorithm": self._label, "seed": self.seed}
        _, dtype = self._placement
        if dtype != torch.float64:
            settings["dtype"] = str(dtype).removeprefix("torch.")
        return settings

    def _restore(self) -> None:
        """Load the checkpoint, if one matches the run. The caller must have just started the algorithm."""
        if self._run.journal is None:
            return
        device, _ = self._placement
        settings = self._settings() | {"covered": self._proposer.space.covered}
        self._checkpoints = Checkpoints(self._run.journal, settings)
        driver_is_usable = self._checkpoints.load(self._proposer.driver, device)
        if not driver_is_usable:
            self._start()

    def _issue(self, queued: list[np.ndarray], n: int, at_most: int, fixed: list[str]) -> list[Trial]:
        """Record the `queued` designs as trials, and then proposals, until there are `at_most` of the batch of `n`.

        `fixed` names the variables whose values the user has given.
        """
        run = self._run
        ask: Record = {"event": "ask", "fixed": fixed} if fixed else {"event": "ask"}
        first_id = run.ledger.next_id
        # This stays True if anything below raises an error before the trials are recorded.
        self._was_interrupted = True
        if queued:
            run.commit([ask | {"id": id, "x": x, "queued": True} for id, x in enumerate(queued, first_id)])
            self._proposer.driver.forget_queue()

        next_id = run.ledger.next_id
        designs = self._proposer.propose(run, n - len(queued), at_most - len(queued))
        # The new checkpoint is saved before the trials, and the old one is removed after them. Whenever the process
        # dies, one of the two matches the journal.
        if designs and self._checkpoints is not None:
            self._checkpoints.save(self._proposer.driver, next_id + len(designs))
        run.commit([ask | {"id": id, "x": x} for id, x in enumerate(designs, next_id)])
        self._was_interrupted = False
        if designs and self._checkpoints is not None:
            self._checkpoints.prune()
        return [run.ledger.pending[trial_id] for trial_id in range(first_id, run.ledger.next_id)]
