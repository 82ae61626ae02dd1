"""Any order of ask, tell, fail, reopen, revise, amend, enqueue and redo agrees with a plain model of a study."""

import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

import torchsaea as ts

BUDGET = 20
pytestmark = pytest.mark.filterwarnings("ignore:The problem no longer allows")


class Orders(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.high = Path(tempfile.mkdtemp()), 5
        # A row of the history is its id, its design, and its first objective or None.
        self.designs, self.retries, self.history, self.queue = {}, {}, [], []
        self.waiting, self.out, self.withdrawn, self.steering = set(), set(), set(), set()
        self.open()

    def open(self, revise=False):
        problem = ts.Problem(None, variables={"a": ts.Integer(0, self.high), "b": ts.Integer(0, 19)}, n_obj=2)
        self.study = ts.Study(problem, "moead-de:population=4", budget=BUDGET, path=self.folder, revise=revise)

    @rule(n=st.integers(0, 5))
    def ask(self, n):
        trials = self.study.ask(n)
        assert len(trials) == max(0, min(n, BUDGET - len(self.history) - len(self.out)))
        for trial in trials:
            assert trial.x[0] <= self.high
            if self.waiting:
                self.waiting.remove(trial.id)
                assert tuple(trial.x) == self.designs[trial.id]
            else:
                assert trial.id == len(self.designs)
                if self.queue:
                    assert tuple(trial.x) == self.queue.pop(0)
                else:
                    assert tuple(trial.x) not in self.taken()
                self.designs[trial.id] = tuple(trial.x)
            assert trial.retries == self.retries.setdefault(trial.id, 0)
            self.out.add(trial.id)

    def taken(self):
        """The designs that are open, have a result, or failed and still steer."""
        settled = [
            design for row, (_, design, value) in enumerate(self.history) if value is not None or row in self.steering
        ]
        return {*settled, *(self.designs[trial_id] for trial_id in self.out | self.waiting)}

    @precondition(lambda self: self.out | self.withdrawn)
    @rule(index=st.integers(0, 20), outcome=st.sampled_from(["tell", "fail", "retry"]))
    def finish(self, index, outcome):
        trial_id = sorted(self.out | self.withdrawn)[index % len(self.out | self.withdrawn)]
        a, b = self.designs[trial_id]
        if outcome == "tell":
            self.study.tell(trial_id, [a, b - a])
        else:
            self.study.fail(trial_id, "crash", retry=outcome == "retry")
        if outcome != "retry":
            self.withdrawn.discard(trial_id)
            self.steering.add(len(self.history))
        elif trial_id in self.out:
            self.waiting.add(trial_id)
            self.retries[trial_id] += 1
        self.out.discard(trial_id)
        self.history.append((trial_id, (a, b), a if outcome == "tell" else None))

    @precondition(lambda self: self.steering)
    @rule(index=st.integers(0, 20), value=st.sampled_from([None, 1.5, 7]))
    def amend(self, index, value):
        row = sorted(self.steering)[index % len(self.steering)]
        self.study.amend(self.history[row][0], value and [value, 0])
        self.history[row] = (*self.history[row][:2], value)

    @rule(a=st.integers(0, 7), b=st.integers(0, 2))
    def enqueue(self, a, b):
        if a > self.high:
            with pytest.raises(ts.InputError, match="cannot be issued"):
                self.study.enqueue({"a": a, "b": b})
        else:
            self.study.enqueue({"a": a, "b": b})
            self.queue.append((a, b))

    @rule()
    def redo(self):
        failed = [row for row in sorted(self.steering) if self.history[row][2] is None]
        self.steering -= set(failed)
        elsewhere = self.taken() | set(self.queue)
        latest = {self.history[row][1]: self.history[row][0] for row in failed}
        again = {trial_id for design, trial_id in latest.items() if design[0] <= self.high and design not in elsewhere}
        assert self.study.redo_failed() == len(again)
        self.waiting |= again
        self.retries |= dict.fromkeys(again, 0)

    @rule(torn=st.booleans(), lose_checkpoint=st.booleans(), high=st.sampled_from([None, None, 2, 5, 7]))
    def reopen(self, torn, lose_checkpoint, high):
        self.study.close()
        with open(self.folder / "journal.jsonl", "a") as journal:
            journal.write('{"event":"tell","id' * torn)
        for path in self.folder.glob("state-*") if lose_checkpoint else []:
            path.unlink()
        self.high = high or self.high
        self.withdrawn |= {trial_id for trial_id in self.waiting | self.out if self.designs[trial_id][0] > self.high}
        self.waiting, self.out = (self.waiting | self.out) - self.withdrawn, set()
        self.queue = [design for design in self.queue if design[0] <= self.high]
        self.open(revise=high is not None)

    @invariant()
    def memory_and_disk_agree_with_the_model(self):
        assert {trial.id for trial in self.study.pending} == self.waiting | self.out
        for result in (self.study.result(), ts.load(self.folder)):
            history = result.history
            values = [f[0] if ok else None for f, ok in zip(history.F, history.ok, strict=True)]
            assert list(zip(history.ids, map(tuple, history.X), values, strict=True)) == self.history
            assert (result.X[:, 0] <= self.high).all()

    def teardown(self):
        self.study.close()
        shutil.rmtree(self.folder)


TestOrders = Orders.TestCase
TestOrders.settings = settings(max_examples=15, stateful_step_count=50, deadline=None, derandomize=True, database=None)
