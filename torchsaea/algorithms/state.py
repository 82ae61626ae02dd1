"""An algorithm's state as plain data and arrays, so that a checkpoint needs no pickle."""

import contextlib
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class Stateful:
    """An object whose public attributes are its state.

    Numbers, text, tensors, NumPy arrays, the `state_dict` of modules, other `Stateful`s, and lists and dicts of
    numbers and tensors are saved. Names that start with an underscore are not: they are for constants
    and for caches that can be rebuilt.
    """


def capture(owner: Stateful, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The state of `owner` as JSON-ready data, which refers to entries that it adds to `arrays`."""

    def pack(value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, Tensor):
            arrays[key := str(len(arrays))] = value.detach().cpu().numpy()
            return {"tensor": key}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            arrays[key := str(len(arrays))] = value
            return {"array": key}
        if isinstance(value, list):
            return [pack(item) for item in value]
        if isinstance(value, dict):
            return {"dict": [[pack(key), pack(item)] for key, item in value.items()]}
        raise TypeError

    state: dict[str, Any] = {}
    for name, value in vars(owner).items():
        if name.startswith("_"):
            continue
        with contextlib.suppress(TypeError):
            if isinstance(value, Stateful):
                state[name] = {"object": capture(value, arrays)}
            elif isinstance(value, nn.Module):
                state[name] = {"module": pack(dict(value.state_dict()))}
            else:
                state[name] = {"value": pack(value)}
    return state


def restore(owner: Stateful, state: dict[str, Any], arrays: dict[str, np.ndarray], device: torch.device) -> None:
    """The inverse of `capture`, on an object that was made in the same way."""

    def unpack(data: Any) -> Any:
        if isinstance(data, list):
            return [unpack(item) for item in data]
        if not isinstance(data, dict):
            return data
        if "tensor" in data:
            return torch.tensor(arrays[data["tensor"]], device=device)
        if "array" in data:
            return arrays[data["array"]]
        return {unpack(key): unpack(item) for key, item in data["dict"]}

    for name, entry in state.items():
        if "value" in entry:
            setattr(owner, name, unpack(entry["value"]))
        elif "object" in entry:
            restore(getattr(owner, name), entry["object"], arrays, device)
        else:
            _load_module(getattr(owner, name), unpack(entry["module"]))


def _load_module(module: nn.Module, tensors: dict[str, Tensor]) -> None:
    """Unlike `load_state_dict`, this accepts buffers that a fit creates or resizes."""
    submodules = dict(module.named_modules())
    for path, tensor in tensors.items():
        prefix, _, name = path.rpartition(".")
        if (holder := submodules.get(prefix)) is None:
            continue
        if isinstance(present := getattr(holder, name, None), nn.Parameter):
            present.data = tensor
        elif hasattr(holder, name):
            setattr(holder, name, tensor)
