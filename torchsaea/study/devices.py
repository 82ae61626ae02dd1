"""Checking the device and precision that a user asks for."""

from typing import Any

import torch

from torchsaea.common.errors import InputError, unknown

DTYPES = {"float64": torch.float64, "float32": torch.float32}


def checked(device: Any, dtype: Any) -> tuple[torch.device, torch.dtype]:
    """The torch objects for names such as "cuda:0" and "float32", if this machine can use them."""
    name = str(dtype).removeprefix("torch.")
    if name not in DTYPES:
        raise unknown("dtype", name, DTYPES)
    if device == "cpu":
        return torch.device(device), DTYPES[name]
    if str(device).startswith("mps"):
        raise InputError("Apple's MPS has no float64, in which the models solve their linear systems. Use the cpu.")
    try:
        # Linear systems are solved in float64 whatever the dtype, so the device must have it.
        probe = torch.ones(1, device=device, dtype=torch.float64)
        probe.item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        present = ", ".join(["cpu", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))])
        reason = str(error).partition("\n")[0][:120]
        raise InputError(f"The device {device!r} is not available ({reason}). Valid here: {present}.") from None
    return probe.device, DTYPES[name]
