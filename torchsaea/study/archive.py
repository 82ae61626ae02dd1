"""Turns the training set into the tensors that an algorithm is given, and warns of results that it leaves out."""

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.task import Archive, Task
from torchsaea.common.errors import plural, warn
from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.training_set import TrainingSet
from torchsaea.results.notices import penalty_notices


def archive_of(training: TrainingSet, task: Task, pending: np.ndarray, next_id: int) -> Archive:
    """The training set and the `pending` points (p, n_dim) as tensors, with the task's device and dtype."""

    def tensor(array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(task.device, task.dtype)

    return Archive(
        X=tensor(training.X.array),
        F=tensor(training.F.array),
        G=tensor(training.G.array),
        ids=training.ids,
        failed=tensor(training.failed.array),
        pending=tensor(pending),
        next_id=next_id,
        excluded=None if training.excluded is None else tensor(training.excluded.array),
        measured=None if training.measured is None else tensor(training.measured.array),
        estimates=None if training.estimates is None else tensor(training.estimates),
    )


def give_notice(training: TrainingSet, evidence: Evidence, reported: set[str]) -> None:
    """Warn of results that the search cannot learn from, and of values that look like penalties.

    Each of the two kinds of warning is given only once. `reported` names the kinds given so far, and is updated.
    """
    if training.out_of_reach and "reach" not in reported:
        reported.add("reach")
        count = plural(training.out_of_reach, "result")
        warn(f"The search cannot learn from {count}, far outside the bounds or with an option that has been removed.")
    if training.may_need_notice and "penalty" not in reported:
        for notice in penalty_notices(evidence):
            reported.add("penalty")
            warn(f"{notice.text} {notice.step}")
