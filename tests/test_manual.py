"""The manual's code runs, and its links lead somewhere. docs/contributing.md says how a block is marked."""

import os
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

import pytest

import torchsaea as ts

ROOT = Path(__file__).resolve().parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
# Running an example leaves runs/ beside it, with tables in Markdown.
PAGES = [README, *sorted(page for page in DOCS.rglob("*.md") if "runs" not in page.relative_to(DOCS).parts)]
BLOCK = re.compile(r"^( *)```(.*)\n((?s:.*?))^\1```$", re.M)
# The warnings that a page sets out to show.
WARNINGS = {
    "docs/how-to/bring-your-data.md": "Row [2567] of old.csv",
    "docs/how-to/change-a-run.md": "The stored values of t were converted from mm to cm",
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    """The language, marks and text of each fenced block."""
    for indent, opening, text in BLOCK.findall(page.read_text("utf-8")):
        language, *marks = opening.split() or [""]
        yield language, dict(mark.partition("=")[::2] for mark in marks), re.sub(f"(?m)^{indent}", "", text)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    """The file and anchor of each link within the project."""
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page).lower(), re.M)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def run_command(words):
    """In this process, since a new one would spend seconds on importing torch."""
    with ExitStack() as stack:
        if words[-2:-1] == [">"]:
            stack.enter_context(redirect_stdout(stack.enter_context(open(words[-1], "w", encoding="utf-8"))))
            words = words[:-2]
        try:
            match words:
                case ["torchsaea", *_]:
                    sys.argv = words
                    runpy.run_module("torchsaea", run_name="__main__")
                case ["python", script, *_]:
                    sys.argv = words[1:]
                    runpy.run_path(script, run_name="__main__")
                case ["cd", folder]:
                    os.chdir(folder)
                case [_, *_]:
                    pytest.fail(f"Cannot run {shlex.join(words)}. Mark its block as a fragment.")
        except SystemExit as stop:
            assert not stop.code, f"{shlex.join(words)} exited with {stop.code}"


@pytest.fixture
def reader(page, tmp_path, monkeypatch):
    """A new working folder, whose modules can be imported until the page is done."""
    shutil.copytree(DOCS / "examples", tmp_path / "docs/examples", ignore=shutil.ignore_patterns("runs", "*.xlsx"))
    folder = tmp_path / page.parent.relative_to(ROOT) if page.is_relative_to(DOCS / "examples") else tmp_path
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "argv", sys.argv[:1])
    yield
    for script in tmp_path.rglob("*.py"):
        if str(tmp_path) in str(getattr(sys.modules.get(script.stem), "__file__", "")):
            del sys.modules[script.stem]


# tests/study/test_spreadsheet_example.py runs the commands of that example's page, and checks their results too.
PAGES_TO_RUN = [page for page in PAGES if any(blocks(page)) and page != DOCS / "examples/spreadsheet/README.md"]


def with_its_warnings(page):
    name = name_of(page)
    marks = [pytest.mark.filterwarnings(f"ignore:{WARNINGS[name]}")] if name in WARNINGS else []
    return pytest.param(page, marks=marks, id=name)


@pytest.mark.parametrize("page", [with_its_warnings(page) for page in PAGES_TO_RUN])
@pytest.mark.usefixtures("in_process", "short_climbs", "short_botorch_fits", "unrendered")
def test_the_code_of_a_page_runs(page, reader):
    namespace = {"__name__": "__main__"}
    for number, (language, marks, text) in enumerate(blocks(page), 1):
        assert marks.keys() <= {"fragment", "file", "needs"}
        if "needs" in marks and not shutil.which(marks["needs"]):
            pytest.skip(f"{marks['needs']} is not installed")
        if language == "toml":
            tomllib.loads(text)
        code = compile(text, f"{name_of(page)}, block {number}", "exec") if language == "python" else None
        if "fragment" in marks:
            continue
        if "file" in marks:
            Path(marks["file"]).write_text(text, "utf-8")
        elif code:
            if "trial.set_constraint" in text:
                pytest.importorskip("optuna", minversion="5")
            exec(code, namespace)
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                run_command(shlex.split(line, comments=True))


def test_links_lead_somewhere():
    broken = [
        f"{name_of(page)} -> {os.path.relpath(target, ROOT)}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken, "\n".join(broken)


def test_every_page_can_be_reached_from_the_readme():
    reached = [README]
    for page in reached:
        reached += {target for target, _ in links(page) if target in PAGES and target not in reached}
    assert not [name_of(page) for page in PAGES if page not in reached]


def test_every_public_name_is_in_the_reference():
    reference = prose(DOCS / "reference.md")
    assert not [name for name in ts.__all__ if not (getattr(ts, name) and re.search(rf"`{name}\b", reference))]


def test_every_algorithm_and_surrogate_has_a_row():
    from torchsaea.surrogates.names import SURROGATES

    for name in ts.algorithm_names():
        assert isinstance(getattr(ts.algorithms, name.replace("-", "_"))(), ts.algorithms.Algorithm)
    for page, names in {"algorithms.md": ts.algorithm_names(), "surrogates.md": SURROGATES}.items():
        text = prose(DOCS / "reference" / page)
        assert not [name for name in names if f"\n| `{name}` |" not in text]


def test_the_readme_shows_the_amplifiers_real_problem_file():
    assert (ROOT / "docs/examples/amplifier/amplifier.toml").read_text("utf-8") in (ROOT / "README.md").read_text(
        "utf-8"
    )
