"""Noticing an edit to the user's code, and handing a folder to a colleague."""

import shutil
import sys
import tomllib
import warnings
from pathlib import Path

import pytest

from torchsaea import experiments
from torchsaea.experiments.user_code.copies import toml_of
from torchsaea.experiments.user_code.modules import UserModules
from torchsaea.experiments.user_code.versions import Versions
from torchsaea.report import write_report

pytestmark = pytest.mark.usefixtures("in_process")
MINE = '''
"""My parts."""
import torchsaea as ts
from toolbox.numbers import RIDGE, SLOPE

WIDTH = 4

class Learner(ts.surrogates.RBF):
    """Mine."""
    def fit(self, X, Y):
        super().fit(X, Y + RIDGE)

def net(d, m):
    return build(d, m)

def build(d, m):
    return (d, WIDTH, m)

def line():
    return ts.Problem(lambda x: [x[0], SLOPE * (1 - x[0]) + x[1]], [(0, 1)] * 2, 2)

if __name__ == "__main__":
    print(net(1, 2))
'''
NUMBERS = "RIDGE = 1\nSLOPE = 2\n"
SPECS = {"learner": "asf-de:surrogate=own.Learner", "make": "asf-de:surrogate.make=own:net", "problem": "own:line"}
FILE = """
budget = 8  # a comment, which the copy keeps
external = ["other.csv"]

[algorithms]
"Mine" = "asf-de:population=6,generations=1,surrogate=own:Learner"
"Random" = "random"

[problems]
"Line" = "own:line"
"""


@pytest.fixture(autouse=True)
def own_code(write_module):
    write_module("own", MINE)
    write_module("toolbox.numbers", NUMBERS)
    Path("x.toml").write_text(FILE)
    Path("other.csv").write_text("algorithm,problem,seed,f1,f2\nOther,line,0,0.5,1.5\n")


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("Y + RIDGE", "Y - RIDGE", {"learner"}),
        ("RIDGE = 1", "RIDGE = 3", {"learner"}),
        ("WIDTH = 4", "WIDTH = 8", {"make"}),
        ("SLOPE = 2", "SLOPE = 3", {"problem"}),
        ("WIDTH = 4", "WIDTH = 4\nLearner.rate = 2", {"learner", "make", "problem"}),
        ("WIDTH = 4", "import math\nWIDTH = (4)  # wide\n\nclass Another(Exception): ...", set()),
        ('"""Mine."""', "", set()),
        ("net(1, 2)", "net(3, 4)", set()),
    ],
)
def test_a_version_changes_with_what_the_code_reaches_and_with_nothing_else(old, new, changed, write_module):
    def versions():
        found = Versions(UserModules(Path.cwd()))
        return {(part, found.of(spec)) for part, spec in SPECS.items()}

    before = versions()
    write_module("own", MINE.replace(old, new))
    write_module("toolbox.numbers", NUMBERS.replace(old, new))
    assert {part for part, _ in versions() - before} == changed


def test_libraries_are_not_the_users_code():
    versions = Versions(UserModules(Path.cwd()))
    assert versions.of("asf-de:surrogate=torchsaea.surrogates:RBF") == versions.of("pymoo.problems.multi:OSY") == ""


@pytest.mark.parametrize(
    ("edit", "remedy", "marked"),
    [
        ("RIDGE = 5", '--redo "Mine"$', [["Mine", 0, "algorithm"]]),
        (
            "SLOPE = 5",
            '--problem "Line" --redo "Mine" --redo "Random"',
            [["Mine", 0, "problem"], ["Random", 0, "problem"]],
        ),
    ],
)
def test_seeds_that_are_added_after_an_edit_are_not_mixed_in_silence(edit, remedy, marked, write_module):
    experiments.run("x.toml", "x")
    write_module("toolbox.numbers", NUMBERS + edit)
    with pytest.warns(UserWarning, match=f"before its code was edited.*{remedy}"):
        assert experiments.run("x.toml", "x", only={"seeds": 2}).reused == 2
    with pytest.warns(UserWarning, match=remedy):
        experiment = experiments.load("x")
    assert experiment.edited[["algorithm", "seed", "part"]].values.tolist() == marked
    with warnings.catch_warnings(action="error"):
        experiments.run("x.toml", "x", redo=[label for label, _, _ in marked])
        assert experiments.load("x").edited.empty


@pytest.mark.usefixtures("unrendered")
def test_a_colleague_adds_seeds_from_the_copies_and_reading_never_imports_them(cli, tmp_path_factory, monkeypatch):
    experiments.run("x.toml", "x")
    folder = shutil.copytree("x", tmp_path_factory.mktemp("colleague") / "x")
    monkeypatch.chdir(folder)
    for name in ("own", "toolbox", "toolbox.numbers"):
        del sys.modules[name]

    experiment = experiments.load(folder)
    assert len(experiment.result("Mine", "Line").history) == 8
    write_report(folder)
    assert "own" not in sys.modules

    assert Path("copies/experiment.toml").read_text() == FILE
    with warnings.catch_warnings(action="error"):
        code, printed, _ = cli("bench", "copies/experiment.toml", "--seeds", 2, "--jobs", 1)
    assert not code and "2 runs finished, 2 were done before" in printed
    assert len(experiments.load(folder).results) == 5


def test_a_grid_from_python_is_written_as_a_file():
    grid = experiments.Grid(
        algorithms={'é "{f}"\\': "asf-de:f={f},population={N}"},
        cases=[("dtlz2", 2, 4)],
        budget={2: 30},
        sweep={"f": [1e-7, 0.5]},
        by_n_obj={"N": {2: 10}},
        make={"main": {"show": "means", "holm": True}},
    )
    assert experiments.Grid(**tomllib.loads(toml_of(grid))) == grid
