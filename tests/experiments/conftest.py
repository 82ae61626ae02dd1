from concurrent.futures import ThreadPoolExecutor

import pytest

from torchsaea.experiments.running import runner


@pytest.fixture
def in_process(monkeypatch):
    """Starting processes takes seconds, and most tests are not about them."""

    class Pool(ThreadPoolExecutor):
        size, close = 1, ThreadPoolExecutor.shutdown

    monkeypatch.setattr(runner, "LocalPool", Pool)
