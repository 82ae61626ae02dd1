"""DDMTOLab's algorithms, which search the unit cube."""

import re
import threading
from typing import Any

import numpy as np
from ddmtolab.Methods.mtop import MTOP
from tqdm import tqdm

from torchsaea.common.errors import InputError
from torchsaea.experiments.peers.evaluator import Answers, Evaluator
from torchsaea.experiments.peers.peer import Peer
from torchsaea.problems.problem import Problem

# Its progress bars would make a lock between processes, of which Python complains when a worker is ended.
tqdm.set_lock(threading.RLock())


class DDMTOLabAlgorithm(Peer):
    library = "ddmtolab"
    reserved = ("seed", "problem", "max_nfes", "save_data", "save_path")

    def check(self, problem: Problem) -> None:
        stated = getattr(self.kind, "algorithm_information", None)
        if stated is None:
            raise InputError("It is not an algorithm, such as ddmtolab.Algorithms.STMO.KTA2:KTA2.")
        if not _allows(stated.get("n_tasks"), 1):
            raise InputError("It solves several problems at once.")
        if not _allows(stated.get("n_objs"), problem.n_obj):
            raise InputError(f"DDMTOLab gives its number of objectives as {stated['n_objs']}, not {problem.n_obj}.")
        if self.n_constr(problem) and not _allows(stated.get("n_cons"), problem.n_constr):
            raise self.without_constraints()

    def optimise(self, evaluator: Evaluator, seed: int, batch_size: int) -> None:
        task = _Task(evaluator)
        problem = MTOP()
        constraints = task.constraints if self.n_constr(evaluator.problem) else None
        problem.add_task(task.objectives, dim=evaluator.problem.space.n_dim, constraint_func=constraints)
        task.is_probed = False
        quiet = {"disable_tqdm": True} if "disable_tqdm" in self.arguments() else {}
        self.kind(problem, max_nfes=evaluator.left, save_data=False, **(quiet | self.options)).optimize()


class _Task:
    """DDMTOLab asks for the objectives of a batch and then for its constraints, which is one evaluation."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._last: tuple[np.ndarray, Answers] | None = None
        # Adding a task calls both functions to learn their sizes, which must cost nothing.
        self.is_probed = True

    def objectives(self, U: np.ndarray) -> np.ndarray:
        return self._evaluate(np.atleast_2d(U)).F

    def constraints(self, U: np.ndarray) -> np.ndarray:
        U = np.atleast_2d(U)
        is_known = self._last is not None and np.array_equal(U, self._last[0])
        answers = self._last[1] if self._last and is_known else self._evaluate(U)
        # It adds up constraints as they are, so one that is met must not offset one that is not.
        return answers.G.clip(min=0)

    def _evaluate(self, U: np.ndarray) -> Answers:
        problem = self._evaluator.problem
        if self.is_probed:
            return Answers(np.zeros((len(U), problem.n_obj)), np.zeros((len(U), problem.n_constr)))
        answers = self._evaluator(problem.space.decode(U.astype(float)))
        self._last = (U.copy(), answers)
        return answers


def _allows(stated: Any, count: int) -> bool:
    """Whether a count is in a range as DDMTOLab states it: "1", "[2, 3]", or "[2, M]" for no upper limit."""
    ends = re.findall(r"\w+", str(stated))
    if not ends or not ends[0].isdigit():
        return True
    return int(ends[0]) <= count and (not ends[-1].isdigit() or count <= int(ends[-1]))
