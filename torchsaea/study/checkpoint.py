"""The algorithm's state, saved beside the journal.

With a checkpoint, a resumed run starts sooner, and proposes what an uninterrupted run would have proposed. Without one
it still resumes, and loses no result.
"""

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
    """The files `state-N.npz` of a run folder. Each has the algorithm's state after N trials were issued.

    The caller must `save` before it journals new trials, and `prune` afterwards. Then one file matches the journal
    whenever the process dies.

    A file is used only with the format, `settings`, problem and evaluations that it was saved with. All but the
    evaluations are noted when this object is made, so a new object is needed after the ledger is edited.
    """

    def __init__(self, journal: Journal, settings: dict[str, Any]) -> None:
        self._journal = journal
        ledger = journal.ledger
        self._ledger = ledger
        problem_checksum = zlib.crc32(json.dumps(ledger.problem.describe()).encode())
        self._key = {"version": STATE_FORMAT, "problem": problem_checksum, "edits": ledger.edits, **settings}
        # Entry i is the checksum of the first i evaluations.
        self._checksums = [0]

    def save(self, driver: Driver, issued: int) -> None:
        """Write the driver's state. `issued` counts all trials, including those that are about to be journalled."""
        arrays: dict[str, Any] = {}
        count = len(self._ledger.evaluations)
        index = {
            "key": self._key,
            "evaluations": count,
            "checksum": self._checksum(count),
            "state": capture(driver, arrays),
        }
        # While the proposal was computed, the folder may have been moved, and another run may have taken its path.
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
        """Restore `driver` from the latest checkpoint that is not ahead of the journal, if that matches the run.

        Returns whether the driver can be used, which is also True if nothing was restored. False means that the file
        is damaged. The driver may then be partly restored, so the caller must make a new one.
        """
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
        except Exception:
            # A damaged file can cause almost any error, and the run can carry on without it.
            return False
        if issued < self._ledger.next_id:
            # Later trials have taken the ids that the saved queue of proposals was meant for.
            driver.forget_queue()
        return True

    def _files(self) -> dict[int, Path]:
        """The checkpoints in the folder, by their number of issued trials."""
        self._journal.require_open()
        named = ((re.fullmatch(r"state-(\d+)\.npz", path.name), path) for path in self._journal.folder.iterdir())
        return {int(match[1]): path for match, path in named if match}

    def _checksum(self, count: int) -> int:
        """The checksum of the designs and values of the first `count` evaluations. Each is read only once."""
        for one in self._ledger.evaluations[len(self._checksums) - 1 : count]:
            data = one.x.tobytes() + (b"" if one.values is None else one.values.tobytes())
            self._checksums.append(zlib.crc32(data, self._checksums[-1]))
        return self._checksums[count]
