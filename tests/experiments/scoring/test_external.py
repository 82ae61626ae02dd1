import pytest

import torchsaea as ts
from torchsaea import experiments
from torchsaea.report import write_report

pytestmark = pytest.mark.usefixtures("in_process")
GRID = {"algorithms": "random", "problems": "dtlz2", "n_obj": 2, "n_var": 4, "budget": 12}
HEADER = "algorithm,problem,n_obj,n_var,seed,igd\n"


@pytest.fixture
def joined(tmp_path):
    def join(text, encoding="utf-8", **change):
        (tmp_path / "other.csv").write_text(text, encoding=encoding)
        experiments.run(GRID | {"external": str(tmp_path / "other.csv")} | change, tmp_path / "x")
        (tmp_path / "other.csv").unlink()
        return experiments.load(tmp_path / "x")

    return join


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + "NSGA-II,dtlz2,2,4,1,0.125\nNSGA-II,dtlz2,2,4,2,2.5e-1\n", "utf-8"),
        (
            "From PlatEMO\n\nAlgorithm;Problem;M;D;maxFE;IGD\nNSGA-II;DTLZ2;2;4;12;0,125\nNSGA-II;DTLZ2;2;4;12;0,25",
            "utf-16",
        ),
    ],
)
def test_indicators_join_the_results(joined, text, encoding):
    results = joined(text, encoding).results
    assert results.algorithm.tolist() == ["random", "NSGA-II", "NSGA-II"]
    assert results[1:][["seed", "igd", "source"]].values.tolist() == [[1, 0.125, "other.csv"], [2, 0.25, "other.csv"]]


@pytest.mark.parametrize("problem", ["dtlz2", "pymoo.problems.multi:ZDT1", "botorch.test_functions:ZDT2:negate=true"])
def test_points_are_scored_as_our_own_runs_are(joined, tmp_path, problem):
    experiments.run(GRID | {"problems": problem}, tmp_path / "x")
    F = experiments.load(tmp_path / "x").result("random", problem).history.F.tolist()
    rows = "".join(f"Same,{problem},0,{f1},{f2},0\n" for f1, f2 in F) + f"Same,{problem},0,0,0,1\n"
    results = joined("algorithm,problem,run,f1,f2,cv\n" + rows, problems=problem).results
    ours, theirs = results[["igd", "igd_plus", "hv"]].astype(float).values.tolist()
    assert theirs == pytest.approx(ours, nan_ok=True)


@pytest.mark.usefixtures("unrendered")
def test_the_report_tests_against_them_and_names_their_source(joined, tmp_path):
    with pytest.warns(UserWarning, match="Left out: 1 row .*Row 3 .*wfg1"):
        experiment = joined(HEADER + "csea,dtlz2,2,4,1,0.001\ncsea,wfg1,2,4,1,1\n", baseline="csea")
    write_report(tmp_path / "x")
    table = (tmp_path / "x" / "tables" / "igd.md").read_text(encoding="utf-8")
    assert "**1.000e-03**" in table and "apart from csea" in table and "From other.csv: csea." in table
    with pytest.raises(ts.InputError, match="no designs"):
        experiment.result("csea", "dtlz2", seed=1)


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        ("Problem,M,D,NSGAII\nDTLZ2,2,4,1.2e-1 (3e-2)\n", {}, "a row for each run"),
        (HEADER + "random,dtlz2,2,4,1,0.1\n", {}, "also has an algorithm"),
        (HEADER + "A,dtlz2,2,4,1,0.1\n" * 2, {}, "Row 3 .* repeats"),
        (HEADER + "A,dtlz2,2,4,1,0,125\n", {}, "has 7 cells"),
        (HEADER + "A,dtlz2,2,4,1,NaN\n", {}, "needs an igd"),
        (HEADER + "A,dtlz2,2,4,1,good\n", {}, "Row 2 .* column igd"),
        (HEADER + "A,dtlz2,2,4,1,0.1\n", {"problems": "dtlz2:shift=1"}, "no case in the grid"),
        (HEADER + "A,ZDT2,2,4,1,0.1\n", {"problems": "botorch.test_functions:ZDT2"}, "front is unknown"),
        ("algorithm,problem,igd\nA,dtlz2,0.1\n", {"n_var": [4, 5]}, "Give n_obj and n_var"),
        ("algorithm,problem,maxFE,igd\nA,dtlz2,300,0.1\n", {}, "budget of 300"),
        ("algorithm,problem,f1,f2\nA,dtlz2,1,2\n", {}, "needs a seed"),
        ("algorithm,problem,seed,f1,f2,f3\nA,dtlz2,1,1,2,3\n", {}, "no further objective"),
    ],
)
def test_a_doubtful_table_is_refused_before_any_run(joined, tmp_path, text, change, message):
    with pytest.raises(ts.InputError, match=message):
        joined(text, **change)
    assert not (tmp_path / "x").exists()
