"""The example with OpenFOAM, against the solver's own files and against lubrication theory."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import torchsaea as ts
from torchsaea.study.problem_file import read_config

EXAMPLE = Path(__file__).parents[3] / "docs/examples/bearing"

pytestmark = pytest.mark.skipif(not shutil.which("simpleFoam"), reason="OpenFOAM is not installed")


@pytest.fixture
def example(tmp_path):
    return Path(shutil.copytree(EXAMPLE, tmp_path / "example", ignore=shutil.ignore_patterns("runs")))


def lubrication_theory(film, rise, taper):
    """The load and the friction in newtons, from Reynolds' equation dp/dx = 6 mu U (h - h_peak) / h^3."""
    viscosity = 5e-5 * 860
    speed = 2.0
    length = 0.01
    width = 0.001

    def integral(integrand):
        def at(x):
            return integrand(x, 1e-6 * (film + rise * max(0, 1 - x / (taper * length))))

        return quad(at, 0, length, points=[taper * length], epsabs=0)[0]

    # The pressure peaks where the film has this thickness, and is zero at both ends.
    h_peak = integral(lambda x, h: h**-2) / integral(lambda x, h: h**-3)
    load = integral(lambda x, h: -x * 6 * viscosity * speed * (h - h_peak) / h**3)
    friction = integral(lambda x, h: viscosity * speed * (4 * h - 3 * h_peak) / h**2)
    return [width * load, width * friction]


def check_against_the_files(result):
    """Each design that succeeded has converged, and its values are those of its last iteration."""
    for row in result.to_dataframe().query("ok").itertuples():
        folder = result.path / f"designs/{row.id:05d}"
        log = (folder / "log.simpleFoam").read_text()
        last_row = (folder / "postProcessing/forces/0/force.dat").read_text().splitlines()[-1]
        iteration, force_x, force_y = last_row.replace("(", " ").split()[:3]
        assert f"converged in {iteration} iterations" in log
        assert "PWD" not in log
        assert [row.load, row.friction] == [-float(force_y), -float(force_x)]
        assert [row.load, row.friction] == pytest.approx(lubrication_theory(row.film, row.rise, row.taper), rel=0.01)
        assert not (folder / "constant").exists()


def test_the_bearing_agrees_with_its_files_and_with_lubrication_theory(example, tmp_path):
    problem = read_config(example / "bearing.toml").simulated_problem()
    corners = [{"film": 15, "rise": 80, "taper": 0.95}, {"film": 60, "rise": 5, "taper": 0.4}]
    result = ts.minimize(problem, "random", budget=2, start=corners, path=tmp_path / "run")
    assert result.history.ok.tolist() == [True, True]
    check_against_the_files(result)


def test_on_slurm_only_the_designs_that_converge_pass(example, tmp_path, slurm, cli):
    control = example / "case/system/controlDict"
    # The first design gets 20 iterations, and the others over a thousand.
    control.write_text(re.sub(r"endTime \d+", "endTime {{id}}020", control.read_text()))
    with open(example / "bearing.toml", "a") as file:
        file.write('[slurm]\noptions = ["--partition=low"]\n')
    run = tmp_path / "run"
    code, _, errors = cli(
        "run", example / "bearing.toml", "--algorithm=random", "--budget=3", "--workers=3", "--out", run
    )
    assert not code, errors
    assert len(slurm.jobs_in(run)) == 3
    result = ts.load(run)
    table = result.to_dataframe().set_index("id").sort_index()
    assert table["ok"].tolist() == [False, True, True]
    assert "succeed_on" in table["error"][0]
    check_against_the_files(result)
    # Only the failure has kept its copy of the case.
    assert list(run.rglob("blockMeshDict")) == [run / "designs/00000/system/blockMeshDict"]


def test_a_run_that_has_not_converged_fails_and_keeps_its_files(example, tmp_path):
    control = example / "case/system/controlDict"
    control.write_text(re.sub(r"endTime \d+", "endTime 20", control.read_text()))
    problem = read_config(example / "bearing.toml").simulated_problem().in_run(tmp_path / "run", None)
    with pytest.raises(ts.EvaluationError, match="succeed_on has 'SIMPLE solution converged in'"):
        problem.call(np.array([30, 30, 0.75]), 0)
    folder = tmp_path / "run/designs/00000"
    assert (folder / "postProcessing/forces/0/force.dat").read_text().splitlines()[-1].startswith("20")
    assert (folder / "constant/polyMesh/points").is_file()


def test_a_mistake_in_the_case_is_quoted_from_the_solver_s_log(example, tmp_path):
    (example / "case/constant/transportProperties").unlink()
    problem = read_config(example / "bearing.toml").simulated_problem().in_run(tmp_path / "run", None)
    with pytest.raises(ts.EvaluationError, match=r"exited with code 1.*log\.simpleFoam.*cannot find file.*transportP"):
        problem.call(np.array([30, 30, 0.75]), 0)
