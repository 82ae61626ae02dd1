"""An array that grows row by row."""

from typing import Any

import numpy as np

# Torch sums the same numbers in another order at another alignment, so a resumed run would drift.
_ALIGNMENT = 64


class Growing:
    """`array` holds the rows so far. Its room doubles, so the rows of an earlier `array` never change."""

    def __init__(self, rows: np.ndarray) -> None:
        self._room = self.array = rows[:0]
        self.extend(rows)

    def extend(self, rows: np.ndarray) -> np.ndarray:
        start = len(self.array)
        stop = start + len(rows)
        if stop > len(self._room):
            self._room = _aligned((2 * stop, *rows.shape[1:]), rows.dtype)
            self._room[:start] = self.array
        self._room[start:stop] = rows
        self.array = self._room[:stop]
        return self.array


def _aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    offset = -memory.ctypes.data % _ALIGNMENT
    return memory[offset : offset + size].view(dtype).reshape(shape)
