"""The algorithm's state beside the journal. It saves time and keeps the history exact; a run needs none."""

import json
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchsaea.algorithms.driver import Driver
from torchsaea.algorithms.state import capture, restore
from torchsaea.operators.random import seeded_globally
from torchsaea.storage.journal import Journal

# The format of a checkpoint is named after the release that introduced it. It must be changed when an algorithm can no
# longer take up the state that it used to save. Checkpoints of another format are ignored.
STATE_FORMAT = "0.4.0"


class Checkpoints:
    """Files named after the number of trials issued.

    The new one is written before its trials are journalled and the old one removed after, so that one of
    them matches the journal whenever the process dies. Only the same format, `settings`, problem and
    evaluations can use it, so it is made again when the ledger is edited.
    """

    def __init__(self, journal: Journal, settings: dict[str, Any]) -> None:
        self._journal = journal
        self._ledger = ledger = journal.ledger
        problem = zlib.crc32(json.dumps(ledger.problem.describe()).encode())
        self._key = {"version": STATE_FORMAT, "problem": problem, "edits": ledger.edits, **settings}
        # The checksum of the first 0, 1, 2, ... evaluations.
        self._checksums = [0]

    def save(self, driver: Driver, issued: int) -> None:
        arrays: dict[str, Any] = {}
        count = len(self._ledger.evaluations)
        index = {
            "key": self._key,
            "evaluations": count,
            "checksum": self._checksum(count),
            "state": capture(driver, arrays),
        }
        # A proposal takes long enough for the folder to have become another run's.
        self._journal.require_open()
        path = self._journal.folder / f"state-{issued}.npz"
        try:
            np.savez(path, index=np.frombuffer(json.dumps(index).encode(), dtype=np.uint8), **arrays)
        except OSError:
            path.unlink(missing_ok=True)
            raise

    def prune(self) -> None:
        """Remove all but the checkpoint for the trials issued so far."""
        for issued, path in self._files().items():
            if issued != self._ledger.next_id:
                path.unlink(missing_ok=True)

    def load(self, driver: Driver, device: torch.device) -> bool:
        """Restore the latest checkpoint, if any. False if `driver` is spoilt and must be made again."""
        files = self._files()
        issued = max((issued for issued in files if issued <= self._ledger.next_id), default=None)
        if issued is None:
            return True
        try:
            with open(files[issued], "rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            index = json.loads(arrays["index"].tobytes())
            if index["key"] != self._key or index["checksum"] != self._checksum(index["evaluations"]):
                return True
            with seeded_globally(issued, device):
                restore(driver, index["state"], arrays, device)
        except Exception:  # damaged in any way
            return False
        if issued < self._ledger.next_id:
            driver.forget_queue()
        return True

    def _files(self) -> dict[int, Path]:
        self._journal.require_open()
        named = ((re.fullmatch(r"state-(\d+)\.npz", path.name), path) for path in self._journal.folder.iterdir())
        return {int(match[1]): path for match, path in named if match}

    def _checksum(self, count: int) -> int:
        for one in self._ledger.evaluations[len(self._checksums) - 1 : count]:
            data = one.x.tobytes() + (b"" if one.values is None else one.values.tobytes())
            self._checksums.append(zlib.crc32(data, self._checksums[-1]))
        return self._checksums[count]
