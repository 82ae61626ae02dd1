"""What an algorithm is given."""

import numpy as np
import pytest

import torchsaea as ts
from tests.watcher import Watcher
from torchsaea.evidence import cleaning
from torchsaea.evidence.reader import EvidenceReader, evidence_of
from torchsaea.evidence.training_set import TrainingSet
from torchsaea.storage.ledger import Ledger


def fields(training):
    arrays = (training.X, training.F, training.G, training.failed, training.excluded, training.measured)
    checksums = [training.checksum(count) for count in range(len(training.ids) + 1)]
    return [one and one.array.tolist() for one in arrays], training.ids, checksums


def verdicts(evidence):
    return evidence.status.tolist(), evidence.front.tolist(), evidence.violation.tolist(), evidence.errors


@pytest.mark.parametrize("seed", range(30))
def test_row_by_row_it_is_what_it_is_all_at_once(seed):
    rng = np.random.default_rng(seed)
    problem = ts.Problem(
        None,
        [(0, 1)] * 2,
        objectives={"a": "min", "b" if seed % 4 else "twice": "max"},
        derived={} if seed % 4 else {"twice": "2 * b"},
        require=["c <= 0.5"],
        fail_if=["c < -2"] if seed % 3 == 0 else None,
    )
    ledger = Ledger(problem)
    reader = EvidenceReader(problem)
    grown = TrainingSet(problem.space)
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
        evidence = reader.read(ledger.evaluations)
        grown.update(evidence)
        if trial % 7 == 6:
            afresh = evidence_of(problem, ledger.evaluations)
            whole = TrainingSet(problem.space)
            whole.update(afresh)
            assert verdicts(evidence) == verdicts(afresh)
            assert fields(grown) == fields(whole)


@pytest.mark.parametrize("name", ["maf3", "dtlz2"])
def test_plain_results_are_appended_without_cleaning_the_old_rows_again(name, monkeypatch):
    sizes = []
    fill = cleaning.fill
    monkeypatch.setattr(cleaning, "fill", lambda evidence, rows: sizes.append(len(evidence)) or fill(evidence, rows))
    ts.minimize(ts.get_problem(name, 3, 10), "random", budget=150, patience=149)
    assert 0 < max(sizes) <= 30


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
    with pytest.warns(UserWarning, match="another measurement"):
        study.add([[0.0]], [[4.0]])
    study.ask()
    assert study.algorithm.seen == study.algorithm.archive.F[:, 0].tolist() == [2, *range(1, 12), 2]


@pytest.mark.filterwarnings("ignore:.*far from its other values")
@pytest.mark.parametrize(
    ("last", "fail_if", "failed"), [([9999, 9], None, 1), ([9999, -9], None, 0), ([1e10, 9], [], 0)]
)
def test_the_search_fails_a_far_row_only_if_it_is_best_at_nothing_and_the_user_has_not_spoken(last, fail_if, failed):
    values = [*np.random.default_rng(0).random((20, 2)), last]
    archive = told(ts.Problem(None, [(0, 1)], 2, fail_if=fail_if), values).algorithm.archive
    assert (len(archive), len(archive.failed)) == (21 - failed, failed)
    assert archive.F.max() < 10


class CliffWatcher(Watcher):
    takes_cliffs_for_failures = True


@pytest.mark.parametrize(
    ("others", "fail_if", "failed"),
    [
        ([[20, 30], [25, 21]], None, 2),
        ([[20, 30], [25, 21]], [], 0),
        # A costly option that is good at something, and values that rise with no jump.
        ([[20, 0.5], [25, 0.6]], None, 0),
        ([[20, 2], [25, 0.6]], None, 0),
        ([[2, 2], [3.5, 3.9]], None, 0),
    ],
)
def test_a_penalty_is_a_cliff_and_a_costly_option_is_not(others, fail_if, failed):
    usual = [[step / 10, 1 - step / 10] for step in range(10)]
    study = ts.Study(ts.Problem(None, [(0, 1)], 2, fail_if=fail_if), CliffWatcher())
    study.add(np.linspace(0, 1, 12)[:, None], usual + others)
    study.ask()
    archive = study.algorithm.archive
    assert archive.F.tolist() == (usual + others)[: 12 - failed]
    assert len(archive.failed) == failed


@pytest.mark.parametrize(("penalty", "failed"), [(0, 0), (100, 6)])
def test_closing_in_on_one_optimum_makes_no_cliff(penalty, failed):
    sample = 1 + np.arange(20) / 20 + penalty * (np.arange(20) >= 14)
    converged = np.linspace(0.01, 0.02, 10)
    study = ts.Study(ts.Problem(None, [(0, 1)], 1), CliffWatcher())
    for value in [*sample, *converged]:
        study.tell(study.ask()[0], [value])
    study.ask()
    assert len(study.algorithm.archive.failed) == failed


def test_changing_a_result_s_arrays_does_not_reach_the_search():
    study = told(ts.Problem(None, [(0, 1)], 1), np.arange(12.0)[:, None])
    study.result().history.F[:] = -1
    study.add([[0.05]], [[12.0]])
    study.ask()
    assert study.algorithm.archive.F[:, 0].tolist() == list(range(13))


@pytest.mark.parametrize("n_var", [1, 3])
def test_the_trace_of_a_search_that_has_converged_has_no_failures(n_var):
    rng = np.random.default_rng(0)
    offsets = np.r_[rng.uniform(0.2, 0.5, (7, n_var)), 1e-3 * rng.uniform(0.5, 1, (20, n_var))]
    values = np.square(offsets).sum(1, keepdims=True)
    study = ts.Study(ts.Problem(None, [(0, 1)] * n_var, n_obj=1), Watcher())
    study.add(0.3 + offsets, values)
    study.ask()
    archive = study.algorithm.archive
    assert len(archive.failed) == 0
    assert archive.F[:, 0].argsort().tolist() == values[:, 0].argsort().tolist()
    assert archive.F.max() < values.max()
