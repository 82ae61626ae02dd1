import sys
import textwrap

import pytest


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Writes the user's modules into the working folder, and has Python forget them after the test."""
    monkeypatch.chdir(tmp_path)
    # Python would take a cached file for current if an edit kept its size and came within a second.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    written = set()

    def write(name, text):
        path = tmp_path / f"{name.replace('.', '/')}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(text))
        written.update([name, name.partition(".")[0]])
        return path

    yield write
    for name in written:
        sys.modules.pop(name, None)
