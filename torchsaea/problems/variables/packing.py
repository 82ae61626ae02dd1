"""A column of numbers in a problem's description. A long one is packed, since JSON is slow to read digit by digit."""

import base64

import numpy as np

LONGEST_LIST = 1000


def packed(column: np.ndarray) -> list[float] | str:
    """A list, or the little-endian float64s in base64."""
    if len(column) <= LONGEST_LIST:
        return column.tolist()
    return base64.b64encode(column.astype("<f8").tobytes()).decode()


def unpacked(column: list[float] | str) -> np.ndarray:
    if isinstance(column, str):
        return np.frombuffer(base64.b64decode(column, validate=True), "<f8").astype(np.float64)
    return np.array(column, dtype=np.float64)
