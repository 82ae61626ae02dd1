"""An algorithm's state as plain data and arrays, so that a checkpoint needs no pickle."""

import contextlib
from collections import deque
from itertools import chain, repeat
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchsaea.surrogates.base import Surrogate
from torchsaea.surrogates.fit_state import declared_state, set_parameter

COLLECTIONS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "deque": deque}


class Stateful:
    """An object whose public attributes are its state.

    Numbers, text, tensors, NumPy's arrays and generators, modules, other `Stateful`s, and collections of these
    are saved. Names that start with an underscore are not: they are for constants and for caches that can be rebuilt.
    """


def capture(owner: Stateful, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The state of `owner` as JSON-ready data, which refers to entries that it adds to `arrays`."""

    def stored(array: np.ndarray) -> str:
        if array.dtype.hasobject:
            raise TypeError
        arrays[key := str(len(arrays))] = array
        return key

    def pack(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return ["array" if isinstance(value, np.ndarray) else "scalar", stored(np.asarray(value))]
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, Tensor):
            return ["tensor", stored(value.numpy(force=True))]
        if isinstance(value, dict):
            return ["dict", [[pack(key), pack(item)] for key, item in value.items()]]
        if isinstance(value, Stateful):
            return ["object", capture(value, arrays)]
        if isinstance(value, nn.Module):
            return ["module", pack([declared_state(value), vars(value).get("_last_fit")])]
        if isinstance(value, np.random.Generator):
            return ["generator", pack(value.bit_generator.state)]
        if isinstance(value, list) or type(value) in COLLECTIONS.values():
            return ["list" if isinstance(value, list) else type(value).__name__, [pack(item) for item in value]]
        raise TypeError

    state: dict[str, Any] = {}
    for name, value in vars(owner).items():
        if not name.startswith("_"):
            with contextlib.suppress(TypeError):
                state[name] = pack(value)
    return state


def restore(owner: Stateful, state: dict[str, Any], arrays: dict[str, np.ndarray], device: torch.device) -> None:
    """The inverse of `capture`, on an object that was made in the same way."""

    def unpack(data: Any, mould: Any = None) -> Any:
        """`mould` is the new object's own value: modules and the like cannot be made from data, only filled."""
        if not isinstance(data, list):
            return data
        kind, content = data
        if kind == "tensor":
            return torch.tensor(arrays[content], device=device)
        if kind in ("array", "scalar"):
            return arrays[content] if kind == "array" else arrays[content][()]
        if kind == "dict":
            # A defaultdict or a Counter stays one.
            filled = mould.copy() if isinstance(mould, dict) else {}
            items = {(name := unpack(key)): unpack(item, filled.get(name)) for key, item in content}
            filled.clear()
            filled.update(items)
            return filled
        if kind in COLLECTIONS:
            moulds = chain(mould if isinstance(mould, list | tuple) else (), repeat(None))
            found = COLLECTIONS[kind](map(unpack, content, moulds))
            return deque(found, mould.maxlen) if isinstance(mould, deque) else found
        if kind == "object" and isinstance(mould, Stateful):
            restore(mould, content, arrays, device)
        elif kind == "module" and isinstance(mould, nn.Module):
            _load_module(mould, *unpack(content))
        elif kind == "generator" and isinstance(mould, np.random.Generator):
            mould.bit_generator.state = unpack(content)
        else:
            raise _NoMould
        return mould

    for name, data in state.items():
        with contextlib.suppress(_NoMould):
            setattr(owner, name, unpack(data, getattr(owner, name, None)))


class _NoMould(Exception):
    pass


def remember_fit(module: nn.Module, X: Tensor, Y: Tensor) -> None:
    """Have a resumed run repeat this fit, since a `state_dict` need not hold all that a fit makes."""
    vars(module)["_last_fit"] = X, Y


def _load_module(module: nn.Module, tensors: dict[str, Tensor], last_fit: tuple[Tensor, Tensor] | None) -> None:
    """Unlike `load_state_dict`, this accepts buffers that a fit resizes."""
    if last_fit is not None:
        with torch.enable_grad():
            module.fit(*last_fit)  # type: ignore[operator]
        remember_fit(module, *last_fit)
    submodules = dict(module.named_modules())
    for path, tensor in tensors.items():
        prefix, _, name = path.rpartition(".")
        if (holder := submodules.get(prefix)) is None:
            continue
        if name in holder._parameters:
            set_parameter(holder, name, tensor)
        elif hasattr(holder, name):
            setattr(holder, name, tensor)
    for part in submodules.values():
        if isinstance(part, Surrogate):
            part.resume()
