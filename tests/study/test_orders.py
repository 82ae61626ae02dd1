"""Any order of ask, tell, fail and reopen agrees with a plain model of a study."""

import shutil
import tempfile
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

import torchsaea as ts

BUDGET = 20
PROBLEM = ts.Problem(None, variables={"a": ts.Integer(0, 5), "b": ts.Integer(0, 5)}, n_obj=2)


class Orders(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.designs, self.retries, self.history = {}, {}, []
        self.waiting, self.out = set(), set()
        self.open()

    def open(self):
        self.study = ts.Study(PROBLEM, "moead-de:population=4", budget=BUDGET, path=self.folder)

    @rule(n=st.integers(0, 5))
    def ask(self, n):
        trials = self.study.ask(n)
        assert len(trials) == min(n, BUDGET - len(self.history) - len(self.out))
        for trial in trials:
            if self.waiting:
                self.waiting.remove(trial.id)
                assert tuple(trial.x) == self.designs[trial.id]
            else:
                assert trial.id == len(self.designs) and tuple(trial.x) not in self.designs.values()
                self.designs[trial.id] = tuple(trial.x)
            assert trial.retries == self.retries.setdefault(trial.id, 0)
            self.out.add(trial.id)

    @precondition(lambda self: self.out)
    @rule(index=st.integers(0, 20), outcome=st.sampled_from(["tell", "fail", "retry"]))
    def finish(self, index, outcome):
        self.out.remove(trial_id := sorted(self.out)[index % len(self.out)])
        a, b = self.designs[trial_id]
        if outcome == "tell":
            self.study.tell(trial_id, [a, b - a])
        else:
            self.study.fail(trial_id, "crash", retry=outcome == "retry")
        if outcome == "retry":
            self.waiting.add(trial_id)
            self.retries[trial_id] += 1
        self.history.append((trial_id, (a, b), outcome == "tell"))

    @rule(torn=st.booleans(), lose_checkpoint=st.booleans())
    def reopen(self, torn, lose_checkpoint):
        self.study.close()
        with open(self.folder / "journal.jsonl", "a") as journal:
            journal.write('{"event":"tell","id' * torn)
        for path in self.folder.glob("state-*") if lose_checkpoint else []:
            path.unlink()
        self.waiting, self.out = self.waiting | self.out, set()
        self.open()

    @invariant()
    def memory_and_disk_agree_with_the_model(self):
        assert {trial.id for trial in self.study.pending} == self.waiting | self.out
        for history in (self.study.result().history, ts.load(self.folder).history):
            assert list(zip(history.ids, map(tuple, history.X), history.ok, strict=True)) == self.history

    def teardown(self):
        self.study.close()
        shutil.rmtree(self.folder)


TestOrders = Orders.TestCase
TestOrders.settings = settings(max_examples=15, stateful_step_count=40, deadline=None, derandomize=True, database=None)
