"""An algorithm's state as plain data and arrays, so that a checkpoint needs no pickle.

None, text and Python's numbers are stored as they are. Any other value is *packed* as a pair [kind, content]:

    tensor, array, scalar      the key of its values among the checkpoint's arrays
    list, tuple, set, deque    the packed items
    dict                       pairs of a packed key and a packed value
    object                     the state of a `Stateful`
    generator                  the packed state of a NumPy generator
    module                     a packed list: the declared tensors, the last fit's data or None, and True if it is noisy

The last three cannot be made from data. They are restored into a *mould*: the value that a newly started algorithm
has in the same place.
"""

import contextlib
from collections import deque
from itertools import chain, repeat
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchsaea.surrogates.base import Surrogate, tell_of_noise
from torchsaea.surrogates.state.products import declared_state, set_parameter

COLLECTIONS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "deque": deque}


class Stateful:
    """An object whose public attributes are its state.

    Numbers, text, tensors, NumPy's arrays and generators, modules, other `Stateful`s, and collections of these
    are saved. Names that start with an underscore are not: they are for constants and for caches that can be rebuilt.
    """


class _NoMould(Exception):
    """A stored value can only be restored into an object of its kind, and the new owner has none."""


def capture(owner: Stateful, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the state of `owner` as JSON-ready data, which refers to entries that it adds to `arrays`."""
    state: dict[str, Any] = {}
    for name, value in vars(owner).items():
        if name.startswith("_"):
            continue
        # An attribute that cannot be stored, such as a function, is left out.
        with contextlib.suppress(TypeError):
            state[name] = _pack(value, arrays)
    return state


def restore(owner: Stateful, state: dict[str, Any], arrays: dict[str, np.ndarray], device: torch.device) -> None:
    """Put what `capture` returned back into an object that was made in the same way. Tensors go to `device`."""
    for name, packed in state.items():
        with contextlib.suppress(_NoMould):
            mould = getattr(owner, name, None)
            setattr(owner, name, _unpack(packed, mould, arrays, device))


def remember_fit(module: nn.Module, X: Tensor, Y: Tensor) -> None:
    """Have a resumed run repeat this fit, since a checkpoint leaves out what a fit computes."""
    vars(module)["_last_fit"] = X, Y


def _pack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Return `value` as JSON-ready data, or raise TypeError if it cannot be stored."""
    # NumPy's float64 is a float too, so this comes first.
    if isinstance(value, np.generic):
        return ["scalar", _add_array(np.asarray(value), arrays)]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        return ["array", _add_array(np.asarray(value), arrays)]
    if isinstance(value, Tensor):
        return ["tensor", _add_array(value.numpy(force=True), arrays)]
    if isinstance(value, dict):
        return ["dict", [[_pack(key, arrays), _pack(item, arrays)] for key, item in value.items()]]
    if isinstance(value, Stateful):
        return ["object", capture(value, arrays)]
    if isinstance(value, nn.Module):
        content: list[Any] = [declared_state(value), vars(value).get("_last_fit")]
        if getattr(value, "noisy", False) is True:
            content.append(True)
        return ["module", _pack(content, arrays)]
    if isinstance(value, np.random.Generator):
        return ["generator", _pack(value.bit_generator.state, arrays)]
    if isinstance(value, list) or type(value) in COLLECTIONS.values():
        kind = "list" if isinstance(value, list) else type(value).__name__
        return [kind, [_pack(item, arrays) for item in value]]
    raise TypeError(f"A checkpoint cannot store a {type(value).__name__}.")


def _add_array(array: np.ndarray, arrays: dict[str, np.ndarray]) -> str:
    """Add `array` to `arrays`, and return its key."""
    if array.dtype.hasobject:
        raise TypeError("An array of objects would need a pickle.")
    key = str(len(arrays))
    arrays[key] = array
    return key


def _unpack(packed: Any, mould: Any, arrays: dict[str, np.ndarray], device: torch.device) -> Any:
    """Return the value that `_pack` packed. `mould` is the new owner's own value in the same place, or None."""
    if not isinstance(packed, list):
        return packed

    def unpack(item: Any, item_mould: Any = None) -> Any:
        return _unpack(item, item_mould, arrays, device)

    kind, content = packed
    if kind == "tensor":
        return torch.tensor(arrays[content], device=device)
    if kind == "array":
        return arrays[content]
    if kind == "scalar":
        return arrays[content][()]
    if kind == "dict":
        moulds = mould if isinstance(mould, dict) else {}
        # A copy of the mould keeps its type, so a defaultdict or a Counter stays one.
        restored = moulds.copy()
        restored.clear()
        for packed_key, item in content:
            key = unpack(packed_key)
            restored[key] = unpack(item, moulds.get(key))
        return restored
    if kind in COLLECTIONS:
        item_moulds = chain(mould if isinstance(mould, list | tuple) else (), repeat(None))
        items = COLLECTIONS[kind](map(unpack, content, item_moulds))
        return deque(items, mould.maxlen) if isinstance(mould, deque) else items

    if kind == "object" and isinstance(mould, Stateful):
        restore(mould, content, arrays, device)
    elif kind == "module" and isinstance(mould, nn.Module):
        _restore_module(mould, *unpack(content))
    elif kind == "generator" and isinstance(mould, np.random.Generator):
        mould.bit_generator.state = unpack(content)
    else:
        raise _NoMould
    return mould


def _restore_module(
    module: nn.Module, tensors: dict[str, Tensor], last_fit: tuple[Tensor, Tensor] | None, noisy: bool = False
) -> None:
    """Repeat the module's last fit, if there is one, and then put back its declared tensors, whatever their shapes."""
    if noisy:
        tell_of_noise(module, True)
    if last_fit is not None:
        with torch.enable_grad():
            module.fit(*last_fit)  # type: ignore[operator]
        remember_fit(module, *last_fit)

    parts = dict(module.named_modules())
    for path, tensor in tensors.items():
        holder_path, _, name = path.rpartition(".")
        holder = parts.get(holder_path)
        # A tensor that only a fit would add is not needed: with no last fit, the model is fitted before it is used.
        if holder is None or not hasattr(holder, name):
            continue
        if name in holder._parameters:
            set_parameter(holder, name, tensor)
        else:
            setattr(holder, name, tensor)
    for part in parts.values():
        if isinstance(part, Surrogate):
            part.resume()
