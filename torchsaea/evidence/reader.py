"""Keeping the evidence of a run up to date as its results come in."""

import math
from collections.abc import Sequence

from torchsaea.evidence.evidence import Evidence, Verdicts
from torchsaea.evidence.far_values import sizes_without_penalties
from torchsaea.evidence.history import HistoryReader
from torchsaea.problems.problem import Problem
from torchsaea.storage.evaluations import Evaluation


class EvidenceReader:
    """Gives the evidence of a growing list of records. A new reader is needed after old records are edited.

    A new row can change what an old one counts as in only three ways: it repeats a design, it shows that a value is a
    penalty, or it changes the estimates of a noisy output. While none of these can have happened, the old verdicts are
    kept, so the cost of a new row does not grow with the length of the run.

    `breaking` lists the rows that break a rule which is a Python function.
    """

    def __init__(self, problem: Problem, breaking: Sequence[int] = ()) -> None:
        self._problem = problem
        self._histories = HistoryReader(problem, breaking)
        self._latest: Evidence | None = None
        # For each output, the open range of absolute values in which a new one cannot reveal a penalty.
        self._harmless_sizes: list[tuple[float, float]] = []

    def read(self, evaluations: Sequence[Evaluation]) -> Evidence:
        """The evidence of all `evaluations`, which must begin with the ones that were read before."""
        previous = self._latest
        if previous is not None and len(previous) == len(evaluations):
            return previous
        evidence = Evidence(**self._histories.read(evaluations))
        if previous is not None and self._old_verdicts_stand(previous, evidence):
            evidence.verdicts = previous.verdicts
        else:
            evidence.verdicts = Verdicts(free_of_penalties=self._rule_out_penalties(evidence))
        self._latest = evidence
        return evidence

    def _rule_out_penalties(self, evidence: Evidence) -> bool:
        """Whether it is certain that no value is a penalty. If so, `_harmless_sizes` is now valid for new rows."""
        if self._problem.fail_if is not None:
            self._harmless_sizes = [(0, math.inf)] * len(self._problem.outputs)
            return True
        ranges = [sizes_without_penalties(y) for y in evidence.Y[evidence.succeeded].T]
        self._harmless_sizes = [sizes for sizes in ranges if sizes is not None]
        return None not in ranges

    def _old_verdicts_stand(self, previous: Evidence, evidence: Evidence) -> bool:
        """Whether it is certain that the new rows of `evidence` change no verdict on the rows of `previous`."""
        if self._problem.noisy or not previous.verdicts.free_of_penalties:
            return False
        for row in range(len(previous), len(evidence)):
            is_repeat = evidence.designs[row] != row
            if is_repeat or self._may_reveal_a_penalty(evidence.Y[row].tolist()):
                return False
        return True

    def _may_reveal_a_penalty(self, outputs: list[float]) -> bool:
        """Whether any of a new row's `outputs` lies outside its range in `_harmless_sizes`. 0 and NaN never do."""
        for value, (low, high) in zip(outputs, self._harmless_sizes, strict=True):
            has_a_size = value != 0 and not math.isnan(value)
            if has_a_size and not low < abs(value) < high:
                return True
        return False


def evidence_of(problem: Problem, evaluations: Sequence[Evaluation], breaking: Sequence[int] = ()) -> Evidence:
    """The evidence of `evaluations`, with arrays of its own. `breaking` is as for `EvidenceReader`."""
    return Evidence(**HistoryReader(problem, breaking).read(evaluations))
