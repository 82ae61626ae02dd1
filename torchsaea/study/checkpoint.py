"""The algorithm's state beside the journal. It only saves time and keeps the history exact: a run needs none."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchsaea import __version__
from torchsaea.algorithms.state import Stateful, capture, restore


class Checkpoints:
    """Files named after the number of trials issued.

    The new one is written before its trials are journalled and the old one removed after, so that one of
    them matches the journal whenever the process dies. Only the same version and `settings` can use it.
    """

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self._folder, self._key = folder, {"version": __version__, **settings}

    def save(self, owner: Stateful, issued: int) -> None:
        arrays: dict[str, Any] = {}
        text = json.dumps({"key": self._key, "state": capture(owner, arrays)})
        np.savez(self._path(issued), index=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)

    def prune(self, issued: int) -> None:
        """Remove all but the checkpoint for `issued` trials."""
        for path in self._folder.glob("state-*.npz"):
            if path.name != self._path(issued).name:
                path.unlink()

    def load(self, owner: Stateful, issued: int, device: torch.device) -> bool:
        """Whether `owner` was restored. If not, it may be half restored and must be made again."""
        try:
            with open(self._path(issued), "rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            index = json.loads(arrays["index"].tobytes())
            if index["key"] != self._key:
                return False
            restore(owner, index["state"], arrays, device)
        except Exception:  # missing or damaged in any way
            return False
        return True

    def _path(self, issued: int) -> Path:
        return self._folder / f"state-{issued}.npz"
