import io
import json
import shutil
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest

import torchsaea as ts
from tests.shortcuts import run_grids_in_process
from torchsaea import experiments
from torchsaea.report.experiment.contents import ExperimentReport

RIVAL = "moead-de:population=20"


@pytest.fixture
def report(cli):
    return partial(cli, "report")


@pytest.fixture
def without_figures(monkeypatch):
    """Drawing takes nearly all of a report's time, and most of these tests read only its tables."""
    monkeypatch.setattr(ExperimentReport, "sections", lambda self: [])
    monkeypatch.setattr(ExperimentReport, "pdfs", lambda self: {})


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    grid = experiments.Grid(algorithms=["random", RIVAL], cases=[("dtlz2", 2, 4)], budget=25, seeds=2)
    with pytest.MonkeyPatch.context() as patch:
        run_grids_in_process(patch)
        experiments.run(grid, folder, jobs=1)
    return folder


def test_an_experiment_in_the_terminal(report, experiment):
    code, out, err = report(experiment)
    means = pd.read_csv(experiment / "results.csv").groupby("algorithm")["igd"].mean()
    assert code == 0
    assert "4 runs of 2 algorithms on 1 case." in out
    assert all(f"{mean:.3e}" in out for mean in means)
    assert str(experiment / "report.html") in err
    page = (experiment / "report.html").read_text(encoding="utf-8")
    assert all(f"<h2>{title}</h2>" in page for title in ["Results", "Ranks", "Convergence", "Cost", "Versions"])
    assert {path.suffix for path in (experiment / "tables").glob("igd.*")} == {".md", ".tex", ".csv"}


def test_json_with_another_metric_and_baseline(report, experiment, without_figures):
    out = report(experiment, "--json", "--metric", "hv", "--baseline", RIVAL)[1]
    summary = json.loads(out, parse_constant=pytest.fail)
    assert summary["totals"] == {"random": {"better": 0, "worse": 0, "alike": 1}}
    assert [cell["metric"] for cell in summary["cells"]] == ["hv", "hv"]
    assert summary["friedman_p"] is None


@pytest.mark.parametrize(("form", "suffix"), [("csv", "csv"), ("markdown", "md"), ("latex", "tex")])
def test_a_format_prints_what_is_in_its_file(report, experiment, without_figures, form, suffix):
    out = report(experiment, "--format", form)[1]
    assert out.startswith((experiment / "tables" / f"igd.{suffix}").read_text(encoding="utf-8-sig"))


def test_an_experiment_whose_runs_all_failed(report, experiment, tmp_path):
    folder = shutil.copytree(experiment, tmp_path / "copy")
    for path in folder.glob("runs/*.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"error": "Out of <memory>"}))
    code, out, _ = report(folder)
    assert code == 0
    assert "No run has finished; 4 failed." in out
    assert "Out of &lt;memory&gt;" in (folder / "report.html").read_text(encoding="utf-8")
    assert not (folder / "tables" / "ranks.md").exists()


@pytest.mark.usefixtures("unrendered")
def test_a_run_that_is_still_going(report, tmp_path):
    problem, folder = ts.get_problem("maf1", 2, 3, shift=1), tmp_path / "run"
    with ts.Study(problem, "random", seed=0, path=folder) as study:
        for trial in study.ask(9)[:-1]:
            study.tell(trial, problem.evaluate(trial.x)[0])
        summary, F = json.loads(report(folder, "--json")[1]), study.result().F
    assert summary["evaluations"] == 8
    assert summary["igd"] == pytest.approx(ts.igd(F, problem.pareto_front()))
    assert summary["hv"] == pytest.approx(ts.hypervolume(F, summary["hv_ref"]))
    designs = pd.read_csv(io.StringIO(report(folder, "--format", "csv")[1]))
    assert designs["f1"].tolist() == pytest.approx(sorted(F[:, 0]))
    assert "are for experiments" in report(folder, "--metric", "hv")[2]


def test_mistakes_exit_with_2(report, experiment, tmp_path):
    for arguments, cause in [
        ([tmp_path / "absent"], "no folder"),
        ([tmp_path], "neither a run nor an experiment"),
        ([experiment, "--baseline", "randon"], "Did you mean 'random'?"),
        ([experiment, "--metric", "gd"], "igd_plus"),
    ]:
        code, out, err = report(*arguments)
        assert (code, out) == (2, "")
        assert cause in err


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from torchsaea.cli import app; app(['report', '--help'], standalone_mode=False);"
        "sys.exit(bool({'torch', 'matplotlib', 'pandas'} & set(sys.modules)))"
    )
    assert "--baseline" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_choices_reach_the_tables(report, experiment, without_figures):
    flags = f"--algorithm {RIVAL} --algorithm random --problem dtlz --split n_var --no-deviations --format markdown"
    out = report(experiment, *flags.split(), "--seeds", 1)[1]
    assert f"**Mean IGD: D = 4**\n\n| Problem | M | {RIVAL} | random |" in out and "1 run a case." in out
    assert (experiment / "tables" / "igd-D4.tex").exists()
    assert "No case has n_var = 5. Valid: 4." in report(experiment, "--n-var", 5)[2]


def test_the_page_is_written_though_nobody_reads_the_output(experiment, tmp_path):
    folder = shutil.copytree(experiment, tmp_path / "copy", ignore=shutil.ignore_patterns("report.html"))
    command = [sys.executable, "-m", "torchsaea", "report", folder, "--algorithm", "random"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        said = process.stderr.read().decode()
    assert (process.returncode, said.strip()) == (0, f"Report: {folder / 'report.html'}")
    assert (folder / "report.html").stat().st_size
