"""The examples with CalculiX and XFOIL, against a closed form and against the raw logs."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.study.problem_file import read_config

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
ALLOYS = {"aluminium": (70e9, 2700, 240e6), "titanium": (114e9, 4430, 880e6), "steel": (210e9, 7850, 355e6)}

needs_ccx = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
needs_xfoil = pytest.mark.skipif(not all(map(shutil.which, ["xfoil", "xvfb-run"])), reason="XFOIL is not installed")


@needs_ccx
def test_the_bracket_agrees_with_the_statics_of_two_bars(tmp_path):
    problem = read_config(EXAMPLES / "bracket/bracket.toml").simulated_problem()
    table = ts.minimize(problem, "random", budget=30, path=tmp_path).to_dataframe()
    modulus, density, strength = np.array([ALLOYS[alloy] for alloy in table.alloy]).T
    angle = np.radians(table.angle.to_numpy())
    # The tie, and then the strut.
    forces = 1e4 / np.array([np.sin(angle), np.tan(angle)])
    lengths = 0.5 / np.array([np.cos(angle), np.ones(len(angle))])
    areas = np.pi * (table[["tie", "strut"]].to_numpy().T / 2000) ** 2
    np.testing.assert_allclose(table.mises, (forces / areas).max(0), rtol=1e-5)
    np.testing.assert_allclose(table.mass, density * (areas * lengths).sum(0), rtol=1e-5)
    np.testing.assert_allclose(table.sag, 1000 * (forces**2 * lengths / areas).sum(0) / modulus / 1e4, rtol=1e-5)
    assert (table.feasible == (table.mises <= strength / 1.5)).all() and 0 < table.feasible.sum() < 30


@needs_ccx
def test_an_area_in_square_metres_reaches_ccx_whole(tmp_path):
    deck = (EXAMPLES / "bracket/bracket.inp").read_text().replace("{{tie_area}}", "{{area}}")
    for name, value in {"height": 0.5, "alloy.E": 7e10, "alloy.rho": 2700, "strut_area": 1}.items():
        deck = deck.replace(f"{{{{{name}}}}}", str(value))
    (tmp_path / "deck").write_text(deck)
    problem = ts.Command(
        ["ccx", "-i", "job"],
        variables={"area": ts.Real(5e-5, 9e-5)},
        objectives=["xx"],
        templates={"job.inp": tmp_path / "deck"},
        outputs={"xx": {"file": "job.dat", "after": "stresses", "column": 3, "take": "max"}},
    )
    start = [{"area": 6.960000000000001e-05}]
    history = ts.minimize(problem, "random", budget=8, start=start, path=tmp_path / "run").history
    np.testing.assert_allclose(history.F, 1e4 / np.sqrt(2) / history.X, rtol=1e-5)


@needs_xfoil
def test_the_aerofoil_has_the_drag_of_its_logs_and_fails_where_xfoil_does_not_converge(tmp_path):
    example = Path(shutil.copytree(EXAMPLES / "aerofoil", tmp_path / "example", ignore=shutil.ignore_patterns("runs")))
    x = np.array([0.13, 0.025, 0.45])
    results = read_config(example / "aerofoil.toml").simulated_problem().in_run(tmp_path, None).call(x, 0)
    for point, lift in {"cruise": "0.3000", "climb": "1.2000"}.items():
        log = (tmp_path / f"designs/00000/{point}.stdout.txt").read_text()
        assert results[f"cd_{point}"] == float(re.findall(rf"CL =  {lift}\s+Cm = +\S+ +CD = +(\S+)", log)[-1])
        shape = [float(re.search(rf"Max {name} += +(\S+)", log)[1]) for name in ("thickness", "camber")]
        assert shape == pytest.approx(x[:2], abs=2e-4)
    (example / "climb.in").write_text((example / "climb.in").read_text().replace("ITER 100", "ITER 2"))
    with pytest.raises(ts.EvaluationError, match=r"climb\.pol, line \d+: .*cd_climb"):
        read_config(example / "aerofoil.toml").simulated_problem().in_run(tmp_path, None).call(x, 1)
    assert "Convergence failed" in (tmp_path / "designs/00001/climb.stdout.txt").read_text()
