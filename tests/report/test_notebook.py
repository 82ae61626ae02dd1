"""In a real kernel, with neither pyplot nor ipywidgets."""

import base64
import json
import re
import sys
from pathlib import Path

import pytest

import torchsaea as ts

CELLS = {
    "problem": """import sys
sys.modules["ipywidgets"] = None
import torchsaea as ts
def wing(p):
    if p["t"] > 0.85:
        raise ValueError("no mesh")
    return {"mass": p["t"], "<b>range": p["t"] ** 0.5}
variables = {"t": ts.Real(0, 1, unit="mm"), "alloy": ts.Choice(["<i>al", "ti"])}
problem = ts.Problem(wing, variables=variables, objectives={"mass": "min", "<b>range": "max"}, require=["mass <= 0.8"])
problem""",
    "bar": 'result = ts.minimize(problem, "random", budget=12, start=[{"t": 0.9, "alloy": "ti"}], progress=True)',
    "result": "result",
    "plot": "ts.report.plot_front(result)",
    "pyplot": '"matplotlib.pyplot" in sys.modules',
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    folder = tmp_path_factory.mktemp("notebook")
    (folder / "kernels/ours").mkdir(parents=True)
    spec = {"argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"], "display_name": "ours"}
    (folder / "kernels/ours/kernel.json").write_text(json.dumps(spec | {"language": "python"}))
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(folder))
        patch.setenv("IPYTHONDIR", str(folder / "ipython"))
        patch.setenv("PYTHONPATH", str(Path(ts.__file__).parents[1]))
        nbclient.NotebookClient(notebook, kernel_name="ours", resources={"metadata": {"path": folder}}).execute()
    return {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}


def test_a_problem_and_a_result_are_tables_in_which_names_stay_text(outputs):
    (problem,), (result,) = ([one.data["text/html"] for one in outputs[name]] for name in ("problem", "result"))
    assert all(text in problem for text in ("t [mm]", "0 to 1", "&lt;i&gt;al, ti", "maximised", "mass &lt;= 0.8"))
    assert "on the front after 12 evaluations" in result and "&lt;b&gt;range (max)" in result
    assert base64.b64decode(re.search('base64,(.*?)"', result)[1]).startswith(b"\x89PNG")
    assert not re.search("<[bi]>", problem + result)


def test_the_bar_needs_no_widgets(outputs):
    (bar,) = [one.data["text/html"] for one in outputs["bar"] if "data" in one]
    assert '<progress value="12" max="12">' in bar and "Best so far" in bar
    said = "".join(one.get("text", "") for one in outputs["bar"])
    assert "Trial 0 failed: ValueError: no mesh" in said and "Warning" not in said


def test_a_plot_is_a_cells_picture(outputs):
    (plot,) = outputs["plot"]
    assert base64.b64decode(plot.data["image/png"]).startswith(b"\x89PNG")
    assert outputs["pyplot"][0].data["text/plain"] == "False"


@pytest.fixture(scope="module")
def displayed():
    """Gives what a notebook would show for an object, by MIME type."""
    formatter = pytest.importorskip("IPython.core.formatters").DisplayFormatter()
    return lambda shown: formatter.format(shown)[0]


def test_an_experiment_shows_its_means_and_its_plots(experiment_of, displayed):
    experiment = experiment_of({("maf1", 3, 10, "auto"): [1, 2, 3], ("maf1", 3, 10, "<b>"): [7, 8, 9]})
    shown = displayed(experiment)["text/html"]
    assert "6 runs of 2 algorithms" in shown and "&lt;b&gt;" in shown and re.search(r"<strong>2\.0", shown)
    assert displayed(ts.report.plot_convergence(experiment))["image/png"].startswith(b"\x89PNG")


@pytest.mark.parametrize("rows", [[], [None], [[1, 2, 5]]])
def test_a_result_with_no_front_is_shown_too(told, rows, displayed):
    result = told(rows, ["a", "b"], ["g"])
    assert result.headline in displayed(result)["text/html"]


@pytest.mark.usefixtures("unrendered")
def test_a_result_has_a_report_with_a_folder_or_without(told, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    rows = [[1, 2], [2, 1]]
    assert ts.report.write_report(told(rows, ["a", "b"], path=tmp_path / "run")) == tmp_path / "run/report.html"
    result = told(rows, ["a", "b"])
    assert "2 designs on the front" in ts.report.write_report(result).read_text("utf-8")
    assert ts.report.write_report(result, tmp_path / "new/out") == tmp_path / "new/out/report.html"
    with pytest.raises(ts.InputError, match="for experiments"):
        ts.report.write_report(result, metric="hv")
