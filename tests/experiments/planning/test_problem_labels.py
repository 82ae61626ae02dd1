import pytest

import torchsaea as ts
from torchsaea import experiments
from torchsaea.experiments.planning.choices import printed_name, suite_of

pytestmark = pytest.mark.usefixtures("in_process")
GRID = {"algorithms": "random", "n_obj": 2, "n_var": 3, "budget": 10}
ZDT1 = "pymoo.problems.multi:ZDT1"


def test_labels_rename_the_cases_and_repeat_no_run(tmp_path):
    sweep = {"sweep": {"s": [1, 2]}}
    experiments.run(GRID | sweep | {"problems": ["dtlz2:shift={s}", ZDT1]}, tmp_path)
    before = experiments.load(tmp_path).results
    labelled = {"problems": {"Moved {s}": "dtlz2:shift={s}", "dtlz1": ZDT1}, "cases": [["dtlz1", 2, 4]]}
    summary = experiments.run(GRID | sweep | labelled, tmp_path)
    experiment = experiments.load(tmp_path)
    assert (summary.reused, summary.finished) == (3, 1)
    assert experiment.results.problem.tolist() == ["Moved 1", "Moved 2", "dtlz1", "dtlz1"]
    assert experiment.results.problem_spec.tolist() == [*before.problem, ZDT1]
    assert experiment.results.igd.tolist()[:3] == before.igd.tolist()
    assert experiment.result("random", "Moved 2").problem.name == "dtlz2:shift=2"
    assert len(experiment.select(problems="moved").results) == 2
    # The label of ZDT1 is also a built-in problem's name, whose front ends at 0.5.
    assert experiment.true_front("dtlz1", n_var=3).max() == 1


@pytest.mark.parametrize("key", ["Convex", ZDT1])
def test_a_reference_point_goes_by_the_label_or_by_the_problem(key, tmp_path):
    experiments.run(GRID | {"problems": {"Convex": ZDT1}, "reference": {key: [9, 9]}}, tmp_path)
    experiment = experiments.load(tmp_path)
    assert experiment.results.hv[0] == pytest.approx(ts.hypervolume(experiment.result("random", "Convex").F, [9, 9]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problems": {"A": "dtlz1", "a": "dtlz2"}}, "duplicate"),
        ({"problems": {"A1": "dtlz1", "A{n}": "dtlz{n}"}, "sweep": {"n": [1, 2]}}, "duplicate"),
        ({"problems": {" ": "dtlz1"}}, "a label of its own"),
        ({"problems": {"A": "dtlz2", "B": "dtlz2"}}, "count its runs twice"),
        ({"problems": {"A": "dtlz2", "seeds": 3}}, r"other keys above \[problems\]"),
        ({"problems": {"beam.short": "dtlz2"}}, "looks like an import path"),
    ],
)
def test_ambiguous_labels_are_refused(change, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        experiments.run(GRID | change, tmp_path / "x")


@pytest.mark.parametrize("label", ["Truss v1.2", "v1.2", "Beam: h=2, short", "dtlz2, moved", "Träger", "mwave"])
def test_a_label_is_printed_as_it_is(label):
    assert printed_name(label) == label and label.startswith(suite_of(label))
