import gc
import signal
import sys

import pytest

from tests import shortcuts
from tests.one_node_slurm import OneNodeSlurm, why_not_available
from torchsaea.cli import main

# A shell starts a background job with Ctrl-C ignored, and the tests of interruptions send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--compile-botorch", action="store_true", help="let qnehvi compile BoTorch's C++ kernel")


def pytest_collection_finish():
    # The libraries and the tests stay until the end, so the garbage collector need not go through them again and again.
    gc.collect()
    gc.freeze()
    # Others are imported later. With the usual threshold of 700 objects, it would go through those very often.
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def shared_shortcuts(pytestconfig):
    with pytest.MonkeyPatch.context() as patch:
        shortcuts.remember_kernel_fits(patch)
        if not pytestconfig.getoption("--compile-botorch"):
            shortcuts.leave_botorch_uncompiled(patch)
        yield


@pytest.fixture
def in_process(monkeypatch):
    shortcuts.run_grids_in_process(monkeypatch)


@pytest.fixture
def short_climbs(monkeypatch):
    shortcuts.shorten_climbs(monkeypatch)


@pytest.fixture
def short_botorch_fits(monkeypatch):
    shortcuts.shorten_botorch_fits(monkeypatch)


@pytest.fixture
def rough_botorch_fits(monkeypatch):
    """For tests that need a model that is good, but not the best."""
    shortcuts.shorten_botorch_fits(monkeypatch, iterations=20)


@pytest.fixture
def short_rule_searches(monkeypatch):
    shortcuts.shorten_rule_searches(monkeypatch)


@pytest.fixture
def unrendered(monkeypatch):
    shortcuts.skip_rendering(monkeypatch)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs a command in this process, and returns its exit code, its output and its errors."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["torchsaea", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="session")
def slurm_daemons():
    if reason := why_not_available():
        pytest.skip(reason)
    with OneNodeSlurm() as cluster:
        yield cluster


@pytest.fixture
def slurm(slurm_daemons, monkeypatch):
    """A real SLURM of one node, which sbatch reaches during the test. This process asks it about jobs more often."""
    monkeypatch.setenv("SLURM_CONF", str(slurm_daemons.config))
    monkeypatch.setattr("torchsaea.simulators.slurm.queue.QUERY_SECONDS", (0.1, 0.25))
    yield slurm_daemons
    slurm_daemons.call("scancel", "--partition=low")
    slurm_daemons.call("scancel", "--partition=grace")
