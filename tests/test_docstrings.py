"""Every public name has a docstring that is enough to use it, is on the API page, and has examples that work."""

import doctest
import inspect
import re
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest

import torchsaea as ts

PACKAGE = Path(ts.__file__).parent
DOCS = Path(__file__).parents[1] / "docs"

# The public names that are in no `__all__`.
FURTHER_NAMES = [
    "experiments.statistics.compare",
    "experiments.published.published_mean",
    "experiments.published.published_means",
]
# For each row of the reference's table of members, the class that has them.
CLASS_OF_ROW = {
    "`Problem`": "Problem",
    "`Study`": "Study",
    "`Surrogate`": "surrogates.Surrogate",
    "`Trial`": "Trial",
    "`Result`": "Result",
    "`Result.history`": "evidence.evidence.Evidence",
    "A single design": "results.result.Design",
    "What `experiments.run` returns": "experiments.running.runner.Summary",
    "`Experiment`": "experiments.Experiment",
}
# Only the package makes these, so their constructors need neither arguments nor an example.
MADE_BY_THE_PACKAGE = {"Trial", "Result", "algorithms.Archive", "algorithms.Task", "algorithms.Turn"}
MADE_BY_THE_PACKAGE |= {"experiments.Experiment"}


def resolve(path):
    """The object at a dotted path below torchsaea."""
    found = ts
    for name in path.split("."):
        found = getattr(found, name) if hasattr(found, name) else import_module(f"{found.__name__}.{name}")
    return found


@cache
def public_names():
    """The dotted paths of all public functions and classes."""
    names = list(FURTHER_NAMES)
    for name in ts.__all__:
        found = getattr(ts, name)
        if isinstance(found, ModuleType):
            names += [f"{name}.{inner}" for inner in found.__all__]
        else:
            names.append(name)
    names += ["algorithms." + name.replace("-", "_") for name in ts.algorithm_names()]
    return [name for name in dict.fromkeys(names) if not isinstance(resolve(name), ModuleType)]


def public_members():
    """The class's path and the member's name, for each member that the reference lists."""
    text = (DOCS / "reference.md").read_text("utf-8")
    table = text.partition("| Class | Members |\n|---|---|\n")[2].partition("\n\n")[0]
    members = []
    for row in table.splitlines():
        _, title, cell, _ = row.split("|")
        members += [(CLASS_OF_ROW[title.strip()], name) for name in re.findall(r"`(\w+)[(`]", cell)]
    assert {path for path, _ in members} == set(CLASS_OF_ROW.values())
    return list(dict.fromkeys(members))


def is_described(name, docstring):
    """Whether the name has an entry, as under Args or Attributes. Several names may share one."""
    return re.search(rf"^\s+(\w+, )*\**{name}(, \w+)*( \(.*\))?:", docstring, re.MULTILINE) is not None


def missing_from(found, *, needs_example):
    """What the docstring of a function or class lacks."""
    docstring = inspect.cleandoc(found.__doc__ or "")
    if not docstring:
        return ["a docstring"]
    if inspect.isclass(found) and issubclass(found, Exception):
        arguments = []
    else:
        arguments = inspect.signature(found).parameters.values()
    # What `*args` and `**kwargs` stand for has other names.
    named = [one.name for one in arguments if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    public = [name for name in named if name != "self" and not name.startswith("_")]
    missing = [f"the argument {name}" for name in public if not is_described(name, docstring)]
    if needs_example and ">>>" not in docstring:
        missing.append("an example")
    return missing


@pytest.mark.parametrize("path", public_names())
def test_a_public_name_has_its_arguments_and_an_example(path):
    found = resolve(path)
    if path in MADE_BY_THE_PACKAGE:
        # A dataclass with no docstring gets its signature as one.
        assert found.__doc__ and not found.__doc__.startswith(found.__name__ + "(")
    else:
        assert missing_from(found, needs_example=True) == []


@pytest.mark.parametrize(("path", "name"), public_members())
def test_a_public_member_is_described(path, name):
    owner = resolve(path)
    member = inspect.getattr_static(owner, name, None)
    if inspect.isfunction(member):
        assert missing_from(member, needs_example=False) == []
    elif not (isinstance(member, property | cached_property) and member.__doc__):
        docstrings = "\n".join(base.__doc__ or "" for base in owner.__mro__)
        assert is_described(name, docstrings), f"{owner.__name__}'s docstring lacks the attribute {name}"


def test_the_api_page_has_every_public_name_and_member():
    page = (DOCS / "api.rst").read_text("utf-8")
    entries = dict(re.findall(r"^\.\. auto\w+:: (?:torchsaea\.)?([\w.]+).*((?:\n +.+)*)", page, re.MULTILINE))
    for path in public_names():
        package, _, name = path.rpartition(".")
        assert path in entries or (package in entries and name in resolve(package).__all__), path
    for path, name in public_members():
        # A member may be inherited from a class that has its own entry.
        paths = [path, *(one for one in entries if resolve(one) in resolve(path).__mro__)]
        listed = [entries[one] if one in entries else entries[one.rpartition(".")[0]] for one in paths]
        is_listed = any(text.strip() == ":members:" or name in re.findall(r"\w+", text) for text in listed)
        assert is_listed or any(is_described(name, resolve(one).__doc__) for one in paths), f"{path}.{name}"


def is_public(qualified_name):
    """Whether this is a public function or class, or a member of one, named by the module that defines it."""
    homes = [f"{found.__module__}.{found.__qualname__}." for found in map(resolve, public_names())]
    return f"{qualified_name}.".startswith(tuple(homes))


def modules_with_examples():
    files = sorted(file for file in PACKAGE.rglob("*.py") if ">>> " in file.read_text("utf-8"))
    paths = [file.relative_to(PACKAGE.parent).with_suffix("").parts for file in files]
    return [".".join(parts).removesuffix(".__init__") for parts in paths]


@pytest.mark.parametrize("module", modules_with_examples())
def test_the_examples_work(module, tmp_path, monkeypatch):
    """Each docstring starts in an empty folder. That of a public name has nothing imported, as a user has not."""
    examples = [test for test in doctest.DocTestFinder().find(import_module(module)) if test.examples]
    assert examples
    report = []
    for test in examples:
        if is_public(test.name):
            test.globs = {}
        folder = tmp_path / test.name
        folder.mkdir()
        monkeypatch.chdir(folder)
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    assert not report, "".join(report)
