"""The list of figures agrees with the manual's pages, and never passes off old runs as new ones."""

import importlib
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = ROOT / "scripts"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs/results").glob("*.md"))]
# A user runs these directly, and the manual has no figure from them.
UNLISTED = re.compile(r"figures\.py|catalogue\.py|bench_device\.py|spoilt\.py|paper-.*")


@pytest.fixture
def figures(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS / "figures")
    yield importlib.import_module("figures")
    del sys.modules["figures"], sys.modules["catalogue"]


def files_of(figure):
    return set(re.findall(r"scripts/\S+", " ".join(figure.commands)))


def test_the_pages_and_the_list_name_the_same_figures(figures):
    named = set()
    for page in PAGES:
        for name in re.findall(r"`figures\.py ([a-z][\w-]*)", page.read_text("utf-8")):
            named.add((page.relative_to(ROOT).as_posix(), name))
    listed = {(figure.page, figure.name) for figure in figures.FIGURES}
    assert len({name for _, name in listed}) == len(figures.FIGURES)
    assert named <= listed

    # A page may instead give the script, or show the picture that has the figure's name.
    for figure in figures.FIGURES:
        if (figure.page, figure.name) not in named:
            text = (ROOT / figure.page).read_text("utf-8")
            assert any(mention in text for mention in [*files_of(figure), f"{figure.name}.png"]), figure.name


def test_the_list_has_every_script_and_no_other(figures):
    used = set().union(*map(files_of, figures.FIGURES))
    assert not [name for name in used if not (ROOT / name).is_file()]
    files = [*SCRIPTS.glob("figures/*.py"), *SCRIPTS.glob("experiments/*.*")]
    unused = [path.name for path in files if path.relative_to(ROOT).as_posix() not in used]
    assert not [name for name in unused if not UNLISTED.fullmatch(name)]


def test_runs_are_reused_only_while_the_code_is_the_same(figures, tmp_path):
    (tmp_path / "scripts/scores").mkdir(parents=True)
    (tmp_path / "torchsaea").mkdir()
    scores = tmp_path / "scripts/scores/auto.csv"
    scores.write_text("old ")
    # Like an experiment, this measures only if it finds no stored run.
    (tmp_path / "scripts/measure.py").write_text(
        "import os, sys\n"
        "if not os.path.exists(sys.argv[1]):\n"
        "    os.mkdir(sys.argv[1])\n"
        "    with open('scripts/scores/auto.csv', 'a') as scores, open('torchsaea/code.py') as code:\n"
        "        scores.write(code.read())\n"
    )
    figure = figures.Figure("one", "", 1, ["python scripts/measure.py OUT/run"], stored="scripts/scores/auto.csv")
    for code in ["first", "first", "second"]:
        (tmp_path / "torchsaea/code.py").write_text(code)
        assert figures.make(figure, tmp_path) == 0
        assert scores.read_text() == code
    assert sorted(path.read_text() for path in tmp_path.glob("runs/figures/*/one/auto.csv")) == ["first", "old "]
