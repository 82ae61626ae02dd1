"""Catching, during a run, the mistakes in a user's model that broadcasting would hide."""

from typing import Any

from torch import Tensor, nn

from torchsaea.common.errors import InputError, warn


class OutputCheck:
    """A forward hook that looks at the first prediction after each fit."""

    def __init__(self, outputs: int | None) -> None:
        # The columns that the next prediction must have, or None if it need not be checked.
        self.outputs = outputs

    def __call__(self, model: nn.Module, arguments: tuple[Any, ...], result: Any) -> None:
        outputs = self.outputs
        self.outputs = None
        if outputs is None or not arguments:
            return

        name = type(model).__name__
        rows = arguments[0].shape[-2:-1]
        wanted = (*rows, outputs)
        if not isinstance(result, Tensor):
            raise InputError(f"{name}.forward must return a tensor of shape {wanted}, not {type(result).__name__}.")
        # A single output may come as a vector.
        is_vector = outputs == 1 and result.shape == rows
        if result.shape[-len(wanted) :] != wanted and not is_vector:
            raise InputError(
                f"{name}.forward returned the shape {tuple(result.shape)}, not {wanted}: "
                "it needs a row for each point, and a column for each column of the Y that it was fitted to."
            )
        if result.numel() and result.isnan().all():
            warn(f"{name} predicts nothing but NaN, so it does not guide the search.")


def expect_outputs(model: nn.Module, outputs: int | None) -> None:
    """Have the next prediction checked for this many outputs, unless the model is wholly ours or `outputs` is None."""
    check = vars(model).get("_output_check")
    if check is not None:
        check.outputs = outputs
        return
    if not outputs:
        return
    is_built_in = type(model).__module__.startswith("torchsaea.")
    if not is_built_in or getattr(model, "runs_users_code", False):
        check = OutputCheck(outputs)
        vars(model)["_output_check"] = check
        model.register_forward_hook(check)
