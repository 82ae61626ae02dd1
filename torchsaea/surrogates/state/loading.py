"""Saving a fit in a `state_dict`, and loading one into a model that is unfitted or fitted to other data.

Loading checks the header, gives the model the tensors that the header names, and then lets torch do the rest.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchsaea.surrogates.output_check import expect_outputs
from torchsaea.surrogates.state.header import (
    HEADER_KEY,
    StateDictError,
    check_headers,
    make_header,
    needs_header,
    read_header,
)
from torchsaea.surrogates.state.products import KeepsProducts, forget_fit, own_roles, put_tensor

# No surrogate works in this dtype, so it can stand for "none was asked for".
_NO_DTYPE = torch.bfloat16


class FitState(KeepsProducts):
    """A module whose whole fit is saved, loaded and moved by torch's own methods. `Surrogate` is its public face."""

    # What `.to()` last asked for. An unfitted model has no tensor that would remember it.
    _asked_device: str = "cpu"
    _asked_dtype: torch.dtype = _NO_DTYPE

    def rebuild_modules(self) -> None:
        """Make the modules that `fit` makes, untrained, so that `load_state_dict` can fill them.

        It is called when a fit is loaded, once the model's own tensors and values are in place.
        """

    def resume(self) -> None:
        """Rebuild any cache. It is called once a checkpoint or a `state_dict` has been loaded."""

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        """Take over a saved fit. Unlike in torch, this model may be unfitted, or fitted to data of another size.

        Args:
            state_dict: What `state_dict()` returned, for a model of the same class and options.
            strict: Whether a missing or an unexpected entry is an error, as in torch.
            assign: As in torch.

        Returns:
            Torch's lists of the missing and the unexpected keys.

        Raises:
            InputError: If the fit is of another kind of model, or of other options. This model is then left as it was.

        Example:
            >>> import torch
            >>> from torchsaea.surrogates import RBF
            >>> fitted = RBF()
            >>> fitted.fit(torch.rand(5, 2), torch.rand(5, 1))
            >>> RBF().load_state_dict(fitted.state_dict())
            <All keys matched successfully>
        """
        if strict and isinstance(state_dict, Mapping):
            check_headers(self, state_dict, "", required=True)
        with _undone_on_error(self):
            try:
                return super().load_state_dict(state_dict, strict, assign)
            except StateDictError:
                raise
            except RuntimeError as error:
                raise StateDictError(str(error)) from error

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Torch's `.to()` and its like end here. An empty tensor shows what `fn` does to the device and the dtype."""
        before = torch.empty(0, device=self._asked_device, dtype=self._asked_dtype)
        after = fn(before)
        if after.device != before.device:
            self._asked_device = str(after.device)
        if after.dtype != before.dtype:
            self._asked_dtype = after.dtype
        return super()._apply(fn, recurse)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        """Torch calls this for each module. It would leave out the kept buffers, which are not persistent."""
        super()._save_to_state_dict(destination, prefix, keep_vars)
        for name, role in own_roles(self).items():
            if role == "kept buffer":
                destination[prefix + name] = self._buffers[name]
        destination[prefix + HEADER_KEY] = make_header(self, self._asked_dtype)

    def _load_from_state_dict(
        self,
        state_dict: dict[str, Any],
        prefix: str,
        metadata: dict[str, Any],
        strict: bool,
        missing_keys: list[str],
        unexpected_keys: list[str],
        errors: list[str],
    ) -> None:
        """Torch calls this for each module, parents first, wherever the module is nested."""
        check_headers(self, state_dict, prefix, required=False)
        header = read_header(state_dict, prefix)
        if header is not None:
            with _undone_on_error(self):
                _take_fit(self, header, state_dict, prefix)
            if _resume_after_loading not in self._load_state_dict_post_hooks.values():
                self.register_load_state_dict_post_hook(_resume_after_loading)
        elif needs_header(self):
            missing_keys.append(prefix + HEADER_KEY)

        super()._load_from_state_dict(state_dict, prefix, metadata, strict, missing_keys, unexpected_keys, errors)
        if header is not None:
            # Torch does not know of the header and the kept buffers, so it has listed them as unexpected.
            loaded = {prefix + name for name in [HEADER_KEY, *header["tensors"]]}
            unexpected_keys[:] = [key for key in unexpected_keys if key not in loaded]


def _take_fit(model: FitState, header: dict[str, Any], state_dict: Mapping[str, Any], prefix: str) -> None:
    """Replace the model's fit by a copy of the saved one."""
    present = next(iter([*model.buffers(), *model.parameters()]), None)
    device = model._asked_device if present is None else present.device
    # A fit may hold float64 tensors on purpose, so it is cast only if `.to()` gave the two models different dtypes.
    is_cast = model._asked_dtype != _NO_DTYPE and str(model._asked_dtype) != header["dtype"]

    def saved(path: str) -> Tensor:
        """A copy of a saved tensor, on the model's device and in its dtype."""
        tensor = state_dict[prefix + path].detach()
        dtype = model._asked_dtype if is_cast and tensor.is_floating_point() else tensor.dtype
        return tensor.to(device, dtype, copy=True)

    for part in model.modules():
        # A check that waits for the last fit's first prediction would expect that fit's outputs.
        expect_outputs(part, None)
    saved_roles = {path: role for path, role in header["tensors"].items() if "." not in path}
    forget_fit(model, spared=saved_roles)
    for name, role in saved_roles.items():
        put_tensor(model, name, role, saved(name))
    model.keep_values(**header["values"])
    if header["values"] or saved_roles:
        model.rebuild_modules()
    for name in model._kept_modules:
        for part in getattr(model, name).modules():
            # A rebuilt part that loads its own fit has no tensor yet, so it must be told where they belong.
            if isinstance(part, FitState):
                part._asked_device = str(device)
                part._asked_dtype = model._asked_dtype if is_cast else _NO_DTYPE
    _fill_plain_modules(model, header["tensors"], saved)


def _fill_plain_modules(model: FitState, roles: dict[str, str], saved: Callable[[str], Tensor]) -> None:
    """Give each plain module inside the model its saved tensors, since torch neither adds a tensor nor resizes one.

    `roles` has the role of each saved tensor by its dotted path, and `saved(path)` is a copy of that tensor.
    """
    modules = dict(model.named_modules(remove_duplicate=False))
    for path, role in roles.items():
        holder_path, _, name = path.rpartition(".")
        if not holder_path or holder_path not in modules:
            continue
        holder = modules[holder_path]
        parameter = holder._parameters.get(name)
        tensor = saved(path)
        # A layer of another size means another architecture, which is left for torch to refuse.
        if parameter is None or nn.parameter.is_lazy(parameter) or parameter.shape == tensor.shape:
            put_tensor(holder, name, role, tensor)


def _resume_after_loading(model: FitState, incompatible_keys: Any) -> None:
    """Torch calls this hook once the model and all the modules inside it have been loaded."""
    model.resume()


@contextmanager
def _undone_on_error(model: nn.Module) -> Iterator[None]:
    """Put back the attributes of the model and its parts if the block fails.

    Loading replaces tensors and does not write into them, so it is enough to remember the references.
    """
    registries = ("_parameters", "_buffers", "_modules", "_non_persistent_buffers_set")
    attributes = []
    for module in model.modules():
        own = vars(module)
        attributes.append((module, own | {name: own[name].copy() for name in registries}))
    values = [(parameter, parameter.data) for parameter in model.parameters() if not nn.parameter.is_lazy(parameter)]
    try:
        yield
    except BaseException:
        for module, own in attributes:
            vars(module).clear()
            vars(module).update(own)
        for parameter, value in values:
            parameter.data = value
        raise
