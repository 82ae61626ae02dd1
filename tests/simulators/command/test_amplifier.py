import math
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import torchsaea as ts
from torchsaea.study.problem_file import read_config

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

EXAMPLE = Path(__file__).parents[3] / "docs/examples/amplifier"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    problem = read_config(EXAMPLE / "amplifier.toml").simulated_problem()
    return ts.minimize(problem, "random", budget=16, path=tmp_path_factory.mktemp("amplifier"))


def test_the_amplifier_is_sized_within_its_rule_and_its_limit(result):
    table = result.to_dataframe().query("ok")
    assert len(table) >= 14 and (table.w_sink <= table.w_out).all()
    assert set(table.r_bias) <= {68, 100, 150, 220, 330, 470}
    assert (table.feasible == (table.pm >= 60)).all() and 0 < table.feasible.sum() < len(table)
    assert list(result.history.outputs) == ["gain", "bandwidth", "power", "pm", "offset", "slew"]
    assert table.gain.between(40, 110).all() and (table.slew > 0).all()


def test_the_phase_margin_agrees_with_the_buffers_response(result):
    """Where the loop gain is 1, a buffer's gain is 1 / (2 sin(pm / 2)), but for what leaks through its input."""
    table = result.to_dataframe().query("ok").sort_values("pm")
    for design in table.iloc[[1, len(table) // 2, -1]].itertuples():
        circuit = (result.path / f"designs/{design.id:05d}/stdin.txt").read_text().partition(".control")[0]
        driven = circuit.replace("dc 0 ac 1", "dc 0").replace("ac 0", "ac 1")
        hertz = design.bandwidth * 1e6
        deck = f"{driven}.control\nac lin 1 {hertz} {hertz}\nprint mag(v(out))\nquit\n.endc\n.end\n"
        said = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True, cwd=result.path).stdout
        gain = float(re.search(r"mag\(v\(out\)\) = (\S+)", said)[1])
        assert math.degrees(2 * math.asin(0.5 / gain)) == pytest.approx(design.pm, abs=3)
