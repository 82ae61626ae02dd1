"""An array that grows row by row."""

from typing import Any

import numpy as np

# The memory starts at a multiple of this many bytes. Torch adds the same numbers in another order if they start
# elsewhere, and a resumed run would then drift away from an uninterrupted one.
_ALIGNMENT = 64


class Growing:
    """`array` holds the rows so far. Adding a row never changes the rows of an `array` that was taken earlier."""

    def __init__(self, rows: np.ndarray) -> None:
        self._buffer = rows[:0]
        self.array = self._buffer
        self.extend(rows)

    def extend(self, rows: np.ndarray) -> np.ndarray:
        """Append `rows`, and return all rows. The buffer doubles when it is full, so old rows are seldom copied."""
        start = len(self.array)
        stop = start + len(rows)
        if stop > len(self._buffer):
            self._buffer = _aligned_array((2 * stop, *rows.shape[1:]), rows.dtype)
            self._buffer[:start] = self.array
        self._buffer[start:stop] = rows
        self.array = self._buffer[:stop]
        return self.array


def _aligned_array(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An empty array whose memory starts at a multiple of `_ALIGNMENT` bytes."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    offset = -memory.ctypes.data % _ALIGNMENT
    return memory[offset : offset + size].view(dtype).reshape(shape)
