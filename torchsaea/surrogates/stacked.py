"""Several modules of one architecture, held and run as one with `torch.func`.

A *stack* of k modules is one module of that architecture whose parameters and buffers have a first dimension of k. It
cannot be called as it is: `run_stack` maps its `forward` over that dimension.
"""

import copy
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from torchsaea.common.errors import InputError
from torchsaea.common.options import label

# The rows on which a new module is tried. Batch norm needs more than one.
TRIAL_ROWS = 4


class WrongSizes(InputError):
    """`make`, or its module, raised an error for these numbers of inputs and outputs. It may work for others."""


def make_modules(make: Callable[[int, int], Any], count: int, d: int, m: int) -> list[nn.Module]:
    """Return `count` modules of `make(d, m)` on the CPU, or refuse them if they cannot be stacked.

    They draw their weights from torch's global generator.
    """
    with torch.device("cpu"):
        modules = [_make_one(make, d, m) for _ in range(count)]
    if len({architecture(module) for module in modules}) > 1:
        raise InputError(f"make({d}, {m}) must return the same architecture at every call, but two calls differed.")
    return modules


def architecture(module: nn.Module) -> str:
    """A description of the module's layers and of the shapes of its tensors."""
    shapes = [f"{name}{list(tensor.shape)}" for name, tensor in _tensors(module).items()]
    return f"{label(module)} with {', '.join(shapes)}"


def stack(modules: list[nn.Module]) -> nn.Module:
    """Return the stack of modules of one architecture. They are not changed, so they may share a pretrained part."""
    stacked = copy.deepcopy(modules[0])
    members = [_tensors(module) for module in modules]
    for name, tensor in _tensors(stacked).items():
        # Setting `data` keeps tied weights tied.
        tensor.data = torch.stack([member[name].detach() for member in members])
    for part in stacked.modules():
        # Each member may have drawn its own buffers, so the state_dict needs them all.
        for name, buffer in list(part.named_buffers(recurse=False)):
            part.register_buffer(name, buffer, persistent=True)
    return stacked


def run_stack(stacked: nn.Module, X: Tensor) -> Tensor:
    """Run member i of a stack of k on X[i], from (k, q, d) to (k, q, m). In training, each draws its own dropout."""

    def run_member(tensors: dict[str, Tensor], points: Tensor) -> Tensor:
        return torch.func.functional_call(stacked, tensors, (points,))

    run_all = torch.func.vmap(run_member, randomness="different" if stacked.training else "error")
    return run_all(_tensors(stacked), X).reshape(*X.shape[:2], -1)


def _tensors(module: nn.Module) -> dict[str, Tensor]:
    return {**dict(module.named_parameters()), **dict(module.named_buffers())}


def _make_one(make: Callable[[int, int], Any], d: int, m: int) -> nn.Module:
    """Return a checked module of `make(d, m)`, in evaluation mode."""
    call = f"make({d}, {m})"
    try:
        module = make(d, m)
    except Exception as error:
        raise WrongSizes(f"{call} failed: {type(error).__name__}: {error}") from error
    if not isinstance(module, nn.Module):
        raise InputError(f"{call} must return a torch.nn.Module, not {type(module).__name__}.")

    # The user's own object must keep its mode and dtype. One run also gives lazy layers their tensors.
    module = copy.deepcopy(module).to("cpu", torch.float64).eval()
    _refuse_loose_tensors(module, call)
    try:
        with torch.no_grad():
            output = module(torch.zeros(TRIAL_ROWS, d, dtype=torch.float64))
    except Exception as error:
        raise WrongSizes(
            f"The module of {call} failed on an input of shape {(TRIAL_ROWS, d)}: {type(error).__name__}: {error}"
        ) from error

    wanted = (TRIAL_ROWS, m)
    found = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
    is_one_column = m == 1 and found == (TRIAL_ROWS,)
    if found != wanted and not is_one_column:
        raise InputError(
            f"The module of {call} must map the shape {(TRIAL_ROWS, d)} to a tensor of shape {wanted}, not {found}: "
            "make(d, m) takes d inputs to m outputs."
        )
    if not any(parameter.requires_grad for parameter in module.parameters()):
        raise InputError(f"The module of {call} has no parameter to train.")
    return module


def _refuse_loose_tensors(module: nn.Module, call: str) -> None:
    """A tensor that torch does not know of would not be moved or saved, and all members would get the first one's."""
    for part in module.modules():
        for name, value in vars(part).items():
            if isinstance(value, Tensor):
                raise InputError(
                    f"The module of {call} holds the tensor {type(part).__name__}.{name} as a plain attribute. "
                    "Make it a buffer with register_buffer, or an nn.Parameter."
                )
