"""What an algorithm is given."""

import numpy as np
import pytest

import torchsaea as ts
from tests.study.test_revise import Watcher
from torchsaea.evidence.evidence import evidence_of
from torchsaea.evidence.training_set import TrainingSet
from torchsaea.storage.ledger import Ledger


def fields(training):
    arrays = (training.X, training.F, training.G, training.failed, training.excluded)
    checksums = [training.checksum(count) for count in range(len(training.ids) + 1)]
    return [one and one.array.tolist() for one in arrays], training.ids, checksums


@pytest.mark.parametrize("seed", range(30))
def test_row_by_row_it_is_what_it_is_all_at_once(seed):
    rng = np.random.default_rng(seed)
    problem = ts.Problem(
        None,
        [(0, 1)] * 2,
        objectives={"a": "min", "b": "max"},
        require=["c <= 0.5"],
        fail_if=["c < -2"] if seed % 3 == 0 else None,
    )
    ledger, grown = Ledger(problem), TrainingSet(problem, problem.space)
    troubles = rng.choice(["fails", "retry", "repeat", "huge", "far", "tiny", "flag", "earlier"], 2)
    for trial in range(70):
        record = {"event": "tell", "id": trial, "x": rng.random(2), "values": rng.normal(size=3) ** [1, 3, 1]}
        trouble = rng.choice(troubles) if trial and rng.random() < 0.06 else None
        if "flag" in troubles:
            record["values"][0] = rng.choice([0, 1, 1e-9 * rng.integers(1, 9)])
        if trouble in ("fails", "retry"):
            record |= {"event": "fail", "error": "no", "retry": trouble == "retry"}
        elif trouble == "repeat":
            record["x"] = ledger.evaluations[-1].x
        elif trouble == "earlier":
            record |= {"id": -1, "x": record["x"] + 0.5}
        elif trouble:
            record["values"][rng.integers(3)] = rng.choice([-1, 1]) * {"huge": 1e10, "far": 9999}.get(trouble, 1e-30)
        ledger.apply(record)
        grown.update(ledger)
        if trial % 7 == 6:
            whole = TrainingSet(problem, problem.space)
            whole._rebuild(evidence_of(problem, ledger.evaluations))
            assert fields(grown) == fields(whole)


def test_plain_results_take_the_fast_path():
    study = ts.Study(ts.get_problem("maf3", 3, 10), "random")
    for _ in range(150):
        (trial,) = study.ask()
        study.tell(trial, study.problem.evaluate(trial.x)[0])
    assert study._proposer._training.evidence is None


class Recorder(Watcher):
    def start(self):
        super().start()
        self.seen = []

    def observe(self, archive, rows):
        super().observe(archive, rows)
        self.seen += archive.F[rows, 0].tolist()


def told(problem, values):
    study = ts.Study(problem, Recorder())
    study.add(np.linspace(0, 1, len(values))[:, None], values)
    study.ask()
    return study


def test_an_algorithm_starts_again_when_a_design_that_it_knows_is_measured_again():
    study = told(ts.Problem(None, [(0, 1)], 1), np.arange(12.0)[:, None])
    study.add([[0.0]], [[4.0]])
    study.ask()
    assert study.algorithm.seen == study.algorithm._archive.F[:, 0].tolist() == [2, *range(1, 12), 2]


@pytest.mark.filterwarnings("ignore:.*far from its other values")
@pytest.mark.parametrize(
    ("last", "fail_if", "failed"), [([9999, 9], None, 1), ([9999, -9], None, 0), ([1e10, 9], [], 0)]
)
def test_the_search_fails_a_far_row_only_if_it_is_best_at_nothing_and_the_user_has_not_spoken(last, fail_if, failed):
    values = [*np.random.default_rng(0).random((20, 2)), last]
    archive = told(ts.Problem(None, [(0, 1)], 2, fail_if=fail_if), values).algorithm._archive
    assert (len(archive), len(archive.failed)) == (21 - failed, failed)
    assert archive.F.max() < 10
