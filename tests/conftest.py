import signal
import sys

import pytest

from torchsaea.cli import main

# A shell starts a background job with Ctrl-C ignored, and the tests of interruptions send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs a command in this process, and returns its exit code, its output and its errors."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["torchsaea", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call
