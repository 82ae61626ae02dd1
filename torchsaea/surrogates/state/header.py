"""The header: the entry of a `state_dict` that says what kind of model was saved, and which tensors it had.

It is JSON in a tensor of bytes, so every entry of a `state_dict` is a tensor and nothing is pickled. Its keys are

    format    `HEADER_FORMAT` at the time of saving
    kind      the name of the model's class
    options   the model's options, as text
    dtype     the dtype that `.to()` last asked for
    tensors   the role of each tensor, by its path: see `products.own_roles`
    values    what `keep_values` was given
"""

import json
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from torchsaea.common.errors import InputError
from torchsaea.surrogates.state.products import KeepsProducts, declared_children, has_products, tensor_roles

HEADER_KEY = "_header"
HEADER_FORMAT = 1
HEADER_FIELDS = {"format", "kind", "options", "dtype", "tensors", "values"}


class StateDictError(InputError, RuntimeError):
    """A `state_dict` cannot be made or loaded. It is a RuntimeError too, since torch raises that for a mismatch."""


def make_header(model: KeepsProducts, dtype: torch.dtype) -> Tensor:
    """The header of the model as it is now. `dtype` is the one that `.to()` last asked for."""
    header = {
        "format": HEADER_FORMAT,
        "kind": type(model).__name__,
        "options": model.saved_options(),
        "dtype": str(dtype),
        "tensors": tensor_roles(model),
        "values": {name: vars(model)[name] for name in sorted(model._kept_values)},
    }
    encoded = bytearray(json.dumps(header).encode())
    return torch.frombuffer(encoded, dtype=torch.uint8).clone()


def needs_header(model: KeepsProducts) -> bool:
    """False for a user's model with no fit products, for which torch's own rules are enough."""
    is_built_in = type(model).__module__.startswith("torchsaea.")
    return is_built_in or has_products(model)


def read_header(state_dict: Mapping[str, Any], prefix: str) -> dict[str, Any] | None:
    """The header of the model at `prefix`, or None if there is none."""
    if prefix + HEADER_KEY not in state_dict:
        return None
    damaged = StateDictError(f"The entry {prefix + HEADER_KEY!r} of this state_dict is damaged.")
    try:
        encoded = state_dict[prefix + HEADER_KEY].to("cpu", torch.uint8)
        header = json.loads(bytes(encoded.tolist()))
        is_newer = header["format"] > HEADER_FORMAT
    except (AttributeError, KeyError, TypeError, ValueError):
        raise damaged from None
    if is_newer:
        raise StateDictError("This state_dict was saved by a newer release of torchsaea. Upgrade to load it.")
    if not header.keys() >= HEADER_FIELDS:
        raise damaged
    return header


def check_headers(module: nn.Module, state_dict: Mapping[str, Any], prefix: str, required: bool) -> None:
    """Refuse a state_dict that was saved from another kind of model, before anything is changed.

    The modules inside are checked too. With `required`, a model whose header is missing is refused as well.
    """
    if isinstance(module, KeepsProducts):
        _check_own_header(module, state_dict, prefix, required)
    for name, child in declared_children(module).items():
        check_headers(child, state_dict, f"{prefix}{name}.", required)


def _check_own_header(model: KeepsProducts, state_dict: Mapping[str, Any], prefix: str, required: bool) -> None:
    """`check_headers`, for this model alone."""
    own = f"{type(model).__name__}({model.saved_options()})"
    place = f" (at {prefix[:-1]!r})" if prefix else ""
    header = read_header(state_dict, prefix)
    if header is None:
        if required and needs_header(model):
            raise StateDictError(
                f"This state_dict{place} holds no fit of {own}. It is of another kind of model, "
                "or it was saved before torchsaea 0.5, when a state_dict left out the fit."
            )
        return

    saved = f"{header['kind']}({header['options']})"
    if saved != own:
        raise StateDictError(
            f"This state_dict{place} is of {saved}, so it cannot be loaded into {own}. "
            "Make a model of the same kind, with the same options."
        )
    absent = [prefix + path for path in header["tensors"] if prefix + path not in state_dict]
    if absent:
        raise StateDictError(f"This state_dict of {saved} is incomplete: it lacks {', '.join(absent)}.")
