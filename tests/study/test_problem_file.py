import pickle
import sys

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.common import files, limits
from torchsaea.study.problem_file import read_config

FILE = """constraints = ["stress"]
[variables]
"épaisseur" = { low = 0.5, high = 3, log = true }
ribs = { type = "integer", low = 1, high = 8 }
alloy = { options = ["al", "ti"] }
[objectives]
mass = "min"
range = "max"
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def read(text, encoding="utf-8"):
        (tmp_path / "wing.toml").write_bytes(text.encode(encoding))
        return read_config(tmp_path / "wing.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_gives_the_problem_that_python_would(read, encoding, line_end):
    variables = {
        "épaisseur": ts.Real(0.5, 3, True),
        "ribs": ts.Integer(1, 8),
        "alloy": ts.Choice(["al", "ti"]),
    }
    same = ts.Problem(None, variables=variables, objectives={"mass": "min", "range": "max"}, constraints=["stress"])
    assert read(FILE.replace("\n", line_end), encoding).problem().describe() == same.describe()


def test_unreadable_files_are_refused_with_the_cause(read, tmp_path, monkeypatch):
    with pytest.raises(ts.InputError, match=r"Line 3 of .* is not UTF-8"):
        read(FILE, "cp1252")
    assert files.read_text(tmp_path / "wing.toml", "cp1252") == FILE
    for path in (tmp_path, tmp_path / "absent.toml"):
        with pytest.raises(ts.InputError, match="Cannot read"):
            read_config(path)
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(ts.InputError, match="larger than the limit"):
        read(FILE)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("high = 3", "hihg = 3", r"\[variables.épaisseur\]: Unknown key 'hihg'. Did you mean 'high'"),
        ("high = 3", "high = 0.1", "variables.épaisseur: .*reversed"),
        ("high = 3", "high = inf", "finite"),
        ("high = 3", 'high = "3"', "épaisseur.high: it should be a valid number"),
        ("high = 8", "high = 8.5", "ribs: .*whole numbers"),
        ("high = 8", "high = 8, step = 3", "do not end at 8"),
        (", high = 8", "", "ribs: Give low and high"),
        ('"integer"', '"int"', "'real', 'integer' or 'choice'"),
        ('{ options = ["al", "ti"] }', '["al", "ti"]', r"alloy: Write \{ low"),
        ("options =", "low = 1, options =", "alloy: A choice"),
        ('"max"', '"up"', "objectives.range: it should be 'min' or 'max'"),
        ('"max"', "“max”", "straight quotation marks"),
        ('"max"', '"max"\nconstraints = ["g"]', "above the first"),
        ("[objectives]", "[objective]", "Did you mean 'objectives'"),
        ("stress", "ribs", "'ribs' is used twice"),
        ("[variables]", "budget = 5\n[variables]", r"budget belongs in the table \[run\]"),
        ("[variables]", "[run]\nbudget = 0\n[variables]", "run.budget"),
        ("[variables]", '[simulator]\nfunction = "a:b"\ncommand = "c"\n[variables]', "either function"),
        ("[variables]", '[simulator]\ncommand = ["c", 4]\n[variables]', "simulator.command.2: .*string"),
        ("[variables]", '[simulator]\ncommand = "C:\\sim"\n[variables]', "Write a path with /"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(read, old, new, cause):
    with pytest.raises(ts.InputError, match=f"(?s)wing.toml.*{cause}"):
        read(FILE.replace(old, new))


@pytest.mark.parametrize(("module", "spec"), [("random", "random.py:f"), ("wing_model", "wing_model:f")])
def test_a_function_and_its_neighbours_are_found_beside_the_file(read, tmp_path, module, spec):
    (tmp_path / "wing_table.py").write_text("DENSITY = 2")
    (tmp_path / f"{module}.py").write_text(
        "import threading\nLOCK = threading.Lock()\n"
        "def f(p):\n    import wing_table\n    with LOCK: return wing_table.DENSITY * p['ribs'], 0, 0"
    )
    config = read(f'{FILE}[simulator]\nfunction = "{spec}"\n[run]\ndata = "old.csv"')
    problem = pickle.loads(pickle.dumps(config.simulated_problem()))
    assert problem.evaluate(np.array([1, 4, 0])).tolist() == [[8, 0, 0]]
    assert config.run.data == str(tmp_path / "old.csv")


@pytest.mark.parametrize(
    ("simulator", "cause"),
    [
        ("", "torchsaea ask"),
        ('function = "model.py"', "file.py:name"),
        ('function = "absent.py:f"', "absent.py does not exist"),
        ('function = "model.py:simulat"', "Did you mean 'simulate'"),
        ('function = "model.py:simulate"', "one argument"),
        ('function = "broken.py:f"', r"ZeroDivisionError.*broken.py, line 2"),
        ('command = "no-such-solver"', "no-such-solver"),
    ],
)
def test_a_missing_simulator_matters_only_to_a_run(read, tmp_path, simulator, cause):
    (tmp_path / "model.py").write_text("def simulate(t, ribs): pass")
    (tmp_path / "broken.py").write_text("\n1 / 0")
    config = read(f"{FILE}[simulator]\n{simulator}")
    assert config.problem().n_var == 3
    with pytest.raises(ts.InputError, match=f"wing.toml: .*{cause}"):
        config.simulated_problem()
