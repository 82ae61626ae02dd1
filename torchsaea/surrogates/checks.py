"""Catching the mistakes in a user's model that broadcasting would hide."""

from typing import Any

from torch import Tensor, nn

from torchsaea.common.errors import InputError, warn


class OutputCheck:
    """A forward hook that looks at the first prediction after each fit."""

    def __init__(self, outputs: int | None) -> None:
        self.outputs = outputs

    def __call__(self, model: nn.Module, arguments: tuple[Any, ...], result: Any) -> None:
        outputs, self.outputs, name = self.outputs, None, type(model).__name__
        if outputs is None or not arguments:
            return
        wanted = (*arguments[0].shape[-2:-1], outputs)
        if not isinstance(result, Tensor):
            raise InputError(f"{name}.forward must return a tensor of shape {wanted}, not {type(result).__name__}.")
        if result.shape[-len(wanted) :] != wanted and (outputs, result.shape) != (1, wanted[:-1]):
            raise InputError(
                f"{name}.forward returned the shape {tuple(result.shape)}, not {wanted}: "
                "it needs a row for each point, and a column for each column of the Y that it was fitted to."
            )
        if result.numel() and result.isnan().all():
            warn(f"{name} predicts nothing but NaN, so it does not guide the search.")


def expect_outputs(model: nn.Module, outputs: int | None) -> None:
    """Have the next prediction checked, unless the model is ours or `outputs` is None."""
    if check := vars(model).get("_output_check"):
        check.outputs = outputs
    elif outputs and not type(model).__module__.startswith("torchsaea."):
        model.register_forward_hook(vars(model).setdefault("_output_check", OutputCheck(outputs)))
