"""The one source of random numbers."""

import hashlib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor


class _Hashed(np.random.bit_generator.ISeedSequence):
    """A generator's state from a hash of its key, which is several times quicker than SeedSequence."""

    def __init__(self, key: tuple[int, ...]) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        return np.frombuffer(hashlib.sha512(b"%d," * len(self._key) % self._key).digest(), dtype, n_words)


class Random:
    """A stream of random tensors. The same key always gives the same numbers, on any device.

    They are drawn by NumPy, which is several times faster than torch on the CPU, and then copied to the device. In an
    algorithm use `self.rng`, and in a part `turn.rng`, so that the run's seed fixes them.

    Args:
        *key: Whole numbers that fix the stream.
        device: Where the tensors are put.
        dtype: The type of the real numbers.

    Attributes:
        numpy: The NumPy generator that the numbers come from.

    Example:
        >>> import torchsaea as ts
        >>> first = ts.operators.Random(7).uniform(3)
        >>> again = ts.operators.Random(7).uniform(3)
        >>> first.equal(again)
        True
    """

    def __init__(self, *key: int, device: torch.device | str = "cpu", dtype: torch.dtype = torch.float64) -> None:
        self.numpy = np.random.Generator(np.random.SFC64(_Hashed(key)))  # type: ignore[arg-type]
        self.device = torch.device(device)
        self.dtype = dtype

    def uniform(self, *shape: int) -> Tensor:
        """Real numbers that are uniform between 0 and 1.

        Args:
            *shape: The sizes of the result.

        Returns:
            A tensor of that shape.

        Example:
            >>> import torchsaea as ts
            >>> ts.operators.Random(0).uniform(4, 2).shape
            torch.Size([4, 2])
        """
        return torch.from_numpy(self.numpy.random(shape)).to(self.device, self.dtype)

    def normal(self, *shape: int) -> Tensor:
        """Real numbers from the standard normal distribution.

        Args:
            *shape: The sizes of the result.

        Returns:
            A tensor of that shape.

        Example:
            >>> import torchsaea as ts
            >>> ts.operators.Random(0).normal(4, 2).shape
            torch.Size([4, 2])
        """
        return torch.from_numpy(self.numpy.standard_normal(shape)).to(self.device, self.dtype)

    def integers(self, high: int, *shape: int) -> Tensor:
        """Whole numbers from 0 to `high` - 1, all equally likely.

        Args:
            high: The number of possible values.
            *shape: The sizes of the result.

        Returns:
            An int64 tensor of that shape.

        Example:
            >>> import torchsaea as ts
            >>> sorted(set(ts.operators.Random(0).integers(3, 100).tolist()))
            [0, 1, 2]
        """
        return torch.from_numpy(np.array(self.numpy.random(shape) * high, dtype=np.int64)).to(self.device)

    def bernoulli(self, probability: float, *shape: int) -> Tensor:
        """Independent booleans.

        Args:
            probability: The chance that each is true. It is rounded to a multiple of 2^-16.
            *shape: The sizes of the result.

        Returns:
            A boolean tensor of that shape.

        Example:
            >>> import torchsaea as ts
            >>> ts.operators.Random(0).bernoulli(1.0, 2).tolist()
            [True, True]
        """
        return torch.from_numpy(self.coins(probability, *shape)).to(self.device)

    def coins(self, probability: float, *shape: int) -> np.ndarray:
        """`bernoulli` as an array. The probability is resolved to 2^-16, so that one draw serves four."""
        size = math.prod(shape)
        bits = self.numpy.bit_generator.random_raw((size + 3) // 4).view(np.uint16)[:size]
        return (bits <= round(probability * 2**16) - 1).reshape(shape)

    def permutation(self, *shape: int) -> Tensor:
        """Independent permutations along the last dimension.

        Args:
            *shape: The sizes of the result.

        Returns:
            An int64 tensor (..., n), in which each row has the numbers from 0 to n - 1.

        Example:
            >>> import torchsaea as ts
            >>> sorted(ts.operators.Random(0).permutation(3).tolist())
            [0, 1, 2]
        """
        return torch.from_numpy(self.shuffles(*shape)).to(self.device)

    def shuffles(self, *shape: int) -> np.ndarray:
        """`permutation` as an array."""
        return self.numpy.random(shape).argsort(-1)

    def seed(self) -> int:
        """A seed for a library that has a generator of its own.

        Returns:
            A whole number from 0 to 2^31 - 1.

        Example:
            >>> import torchsaea as ts
            >>> ts.operators.Random(0).seed() < 2**31
            True
        """
        return self.numpy.bit_generator.random_raw() >> 33


@contextmanager
def seeded_globally(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch's global generators for code that draws from them, and put them back afterwards."""
    generators = [torch.default_generator]
    if device.type == "cuda":
        torch.cuda.init()
        generators += torch.cuda.default_generators
    states = [generator.get_state() for generator in generators]
    try:
        for generator in generators:
            generator.manual_seed(seed)
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            generator.set_state(state)
