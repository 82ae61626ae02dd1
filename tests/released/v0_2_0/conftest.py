import json
import runpy
import sys
from dataclasses import dataclass

import pytest


@dataclass
class Printed:
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """`python -m torchsaea` in this process, from an empty folder. It must exit with `code`."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, code=0):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["torchsaea", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            runpy.run_module("torchsaea", run_name="__main__")
        printed = Printed(*capfd.readouterr())
        assert (stop.value.code or 0) == code, printed.err
        return printed

    return call
