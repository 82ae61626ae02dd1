import os
import shutil

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.storage import journal

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="the solver is a shell script"),
    pytest.mark.filterwarnings("ignore:Read 4 designs"),
]

SOLVER = """echo run >> ../../../calls; printf 'n s u\\n1 %s00 0.%s\\n2 37 0\\n' $0 $0 > out; echo mass = $0
case $0 in 3) echo unsteady;; 5) exit 1;; esac"""
LAST = {"stress": {"file": "out", "column": "s", "take": "last"}}
GREATEST = {"stress": LAST["stress"] | {"take": "max"}}
SAG = {"sag": {"file": "out", "column": "u", "take": "max"}}


@pytest.fixture
def run(tmp_path):
    def run(outputs, reread=True, high=9, **options):
        parts = {"variables": {"t": ts.Integer(1, high)}, "objectives": ["mass", "stress"], "outputs": outputs}
        problem = ts.Command(["sh", "-c", SOLVER, "{{t}}"], **parts, **options)
        start = [{"t": t} for t in range(1, 6)]
        result = ts.minimize(problem, "random", budget=5, start=start, path=tmp_path / "run", reread=reread)
        assert (tmp_path / "calls").read_text().count("run") == 5
        return result.to_dataframe().fillna({"stress": -1, "sag": -1})

    assert run(LAST, reread=False).stress.tolist() == [37, 37, 37, 37, -1]
    return run


def test_a_mended_entry_mends_the_old_values_which_the_journal_keeps(run, tmp_path):
    with pytest.warns(match="how its output is read.*--reread"):
        assert run(GREATEST, reread=False).stress[0] == 37
    with pytest.warns(match=r"Read 4 designs again: 4 changed\.$"):
        assert run(GREATEST).stress.tolist() == [100, 200, 300, 400, -1]
    assert [old.values[1] for _, old in journal.require(tmp_path / "run").superseded] == [37] * 4
    with pytest.warns(match="0 changed"):
        run(GREATEST)
    np.testing.assert_array_equal(ts.load(tmp_path / "run").F, [[1, 100]])


def test_a_new_limit_on_a_kept_column_needs_no_simulation(run, recwarn):
    table = run(LAST | SAG, require=["sag >= 0.2"])
    assert table.sag.tolist() == [0.1, 0.2, 0.3, 0.4, -1] and table.front.tolist().index(True) == 1
    assert not [warning for warning in recwarn if "--reread" in str(warning.message)]


def test_fail_on_fails_old_designs_and_frees_them_again_but_a_crash_stays(run):
    with pytest.warns(match="1 now failed"):
        assert run(LAST, fail_on="unsteady").ok.tolist() == [True, True, False, True, False]
    assert run(LAST).ok.tolist() == [True, True, True, True, False]


def test_files_that_are_gone_and_amended_results_are_counted_and_left_alone(run, tmp_path):
    shutil.rmtree(tmp_path / "run/designs/00000")
    (tmp_path / "run/designs/00001/out").unlink()
    with ts.Study(ts.load(tmp_path / "run").problem, "random", path=tmp_path / "run") as study:
        study.amend(2, {"stress": 5})
    with (
        pytest.warns(match="files of 2 designs are gone.*1 result that you amended"),
        pytest.warns(match="wrote no out"),
    ):
        table = run(GREATEST | SAG, require=["sag <= 1"])
    assert table.stress.tolist() == [37, 37, 5, 400, -1] and table.sag.tolist() == [-1, -1, -1, 0.4, -1]


@pytest.mark.parametrize("wrong", [{"column": "z"}, {"where": "n > 5"}])
def test_an_entry_that_reads_nothing_changes_nothing(run, tmp_path, wrong):
    with pytest.raises(ts.InputError, match="stress can be read for no design"):
        run({"stress": LAST["stress"] | wrong})
    assert ts.load(tmp_path / "run").history.F[:4, 1].tolist() == [37] * 4


def test_other_variables_still_need_revise(run):
    with pytest.raises(ts.InputError, match="--revise"):
        run(GREATEST, high=10)


def test_only_a_commands_run_can_be_read_again(tmp_path):
    with pytest.raises(ts.InputError, match="a function leaves no files"):
        ts.minimize(ts.Problem(sum, [(0, 1)], 1), budget=1, path=tmp_path, reread=True)
    with pytest.raises(ts.InputError, match="no run to read again"):
        problem = ts.Command("true", variables={"t": ts.Real(0, 1)}, objectives=["f"])
        ts.minimize(problem, budget=1, path=tmp_path, reread=True)
