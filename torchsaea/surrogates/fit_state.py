"""How a fit follows torch's conventions: `state_dict`, `load_state_dict`, `parameters`, `.to()` and `deepcopy`.

Torch expects a module to have all its tensors, in their final shapes, when it is made. A surrogate does not: they
appear in `fit`, and their shapes depend on the data. So its `state_dict` has one more entry, the *header*, which says
what kind of model was saved, with which options, and which tensors it had. Loading checks the header, and then gives
the model those tensors. The header is JSON in a tensor of bytes, so every entry is a tensor and nothing is pickled.

A model holds two kinds of state.

    Declared state   Parameters and buffers registered in the usual way, perhaps as None until the first fit.
                     The next fit may start from them, so a run's checkpoint stores them.
    Fit products     What the `keep` methods add. The next fit makes them again, so a checkpoint leaves them out.

Both kinds are in the `state_dict`.
"""

import copy
import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchsaea.common.errors import InputError
from torchsaea.common.options import label
from torchsaea.surrogates.checks import expect_outputs

HEADER_KEY = "_header"
HEADER_FORMAT = 1
# No surrogate works in this dtype, so it can stand for "none was asked for".
_NO_DTYPE = torch.bfloat16


class StateDictError(InputError, RuntimeError):
    """A `state_dict` cannot be made or loaded. It is a RuntimeError too, since torch raises that for a mismatch."""


class FitState(nn.Module):
    """A module whose tensors are made by a fit. `Surrogate` is its public face."""

    # The names of the fit products, but for those of `keep`, which are the non-persistent buffers.
    _kept_parameters: frozenset[str] = frozenset()
    _kept_modules: frozenset[str] = frozenset()
    _kept_values: frozenset[str] = frozenset()
    # What `.to()` last asked for. An unfitted model has no tensor that would remember it.
    _asked_device: str = "cpu"
    _asked_dtype: torch.dtype = _NO_DTYPE

    def keep(self, **tensors: Tensor) -> None:
        """Hold tensors that a fit has computed, as buffers with these names."""
        for name, tensor in tensors.items():
            if name in self._buffers:
                # Registering the buffer again would be much slower.
                self._buffers[name] = tensor.detach()
            else:
                self.register_buffer(name, tensor.detach(), persistent=False)

    def keep_trained(self, **tensors: Tensor) -> None:
        """Hold tensors that a fit has trained, as parameters with these names.

        They do not require a gradient, so a prediction builds no graph unless its input asks for one.
        """
        for name, tensor in tensors.items():
            if name not in self._parameters:
                self._kept_parameters |= {name}
            self.register_parameter(name, nn.Parameter(tensor.detach(), requires_grad=False))

    def keep_modules(self, **modules: nn.Module) -> None:
        """Hold modules that a fit has made. `rebuild_modules` must be able to make them again."""
        self._kept_modules = self._kept_modules.union(modules)
        for name, module in modules.items():
            self.add_module(name, module)

    def keep_values(self, **values: Any) -> None:
        """Hold plain data that a fit has found, as attributes: numbers, text, and lists of these."""
        self._kept_values = self._kept_values.union(values)
        vars(self).update(values)

    def rebuild_modules(self) -> None:
        """Make the modules that `fit` makes, untrained, so that `load_state_dict` can fill them.

        It is called when a fit is loaded, once the model's own tensors and values are in place.
        """

    def resume(self) -> None:
        """Rebuild any cache. It is called once a checkpoint or a `state_dict` has been loaded."""

    def extra_repr(self) -> str:
        """The options, by which a run folder tells one surrogate from another."""
        names = inspect.signature(type(self)).parameters
        attributes = vars(self)
        return ", ".join(f"{name}={label(attributes[name], 1)}" for name in names if name in attributes)

    def saved_options(self) -> str:
        """The options that a `state_dict` must share with the model that loads it."""
        return self.extra_repr()

    def __repr__(self) -> str:
        """The same text before and after a fit, since it is part of a run's label."""
        shown = copy.copy(self)
        vars(shown)["_modules"] = _declared_children(self)
        return nn.Module.__repr__(shown)

    def train(self, mode: bool = True) -> Self:
        """As in torch, but the modules that a fit has made stay ready to predict."""
        self.training = mode
        for child in _declared_children(self).values():
            child.train(mode)
        return self

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        """As in torch, but the model may be unfitted or fitted to other data, and an error leaves it as it was."""
        if strict and isinstance(state_dict, Mapping):
            _check_headers(self, state_dict, "", required=True)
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
        super()._save_to_state_dict(destination, prefix, keep_vars)
        roles = _tensor_roles(self)
        for name, role in roles.items():
            if role == "kept buffer":
                destination[prefix + name] = self._buffers[name]
        header = {
            "format": HEADER_FORMAT,
            "kind": type(self).__name__,
            "options": self.saved_options(),
            "dtype": str(self._asked_dtype),
            "tensors": roles,
            "values": {name: vars(self)[name] for name in sorted(self._kept_values)},
        }
        encoded = bytearray(json.dumps(header).encode())
        destination[prefix + HEADER_KEY] = torch.frombuffer(encoded, dtype=torch.uint8).clone()

    def _load_from_state_dict(  # type: ignore[override]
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
        _check_headers(self, state_dict, prefix, required=False)
        header = _read_header(state_dict, prefix)
        if header is not None:
            with _undone_on_error(self):
                _take_fit(self, header, state_dict, prefix)
            if _resume_after_loading not in self._load_state_dict_post_hooks.values():
                self.register_load_state_dict_post_hook(_resume_after_loading)
        elif _needs_header(self):
            missing_keys.append(prefix + HEADER_KEY)

        super()._load_from_state_dict(state_dict, prefix, metadata, strict, missing_keys, unexpected_keys, errors)
        if header is not None:
            # Torch takes the header and the non-persistent buffers for strangers.
            loaded = {prefix + name for name in [HEADER_KEY, *header["tensors"]]}
            unexpected_keys[:] = [key for key in unexpected_keys if key not in loaded]


def declared_state(module: nn.Module, prefix: str = "") -> dict[str, Tensor]:
    """The tensors of any module's `state_dict`, less the fit products. This is what a run's checkpoint stores."""
    roles = _own_roles(module)
    state = {prefix + name: getattr(module, name) for name, role in roles.items() if role in ("parameter", "buffer")}
    for name, child in _declared_children(module).items():
        state |= declared_state(child, f"{prefix}{name}.")
    return state


def set_parameter(module: nn.Module, name: str, tensor: Tensor) -> None:
    """Give a parameter a value of any shape. One that exists keeps its identity, since an optimiser may hold it."""
    present = module._parameters.get(name)
    if present is None or nn.parameter.is_lazy(present) or present.device != tensor.device:
        requires_grad = present is not None and present.requires_grad
        setattr(module, name, nn.Parameter(tensor, requires_grad))
    else:
        present.grad = None
        present.data = tensor


def _declared_children(module: nn.Module) -> dict[str, nn.Module]:
    """The child modules, but for those that are fit products."""
    kept = module._kept_modules if isinstance(module, FitState) else ()
    return {name: child for name, child in module._modules.items() if child is not None and name not in kept}


def _own_roles(module: nn.Module) -> dict[str, str]:
    """For each tensor that the module itself saves: "parameter" or "buffer", with "kept" before a fit product."""
    kept_parameters = module._kept_parameters if isinstance(module, FitState) else ()
    roles = {}
    for name, parameter in module._parameters.items():
        if parameter is not None and not nn.parameter.is_lazy(parameter):
            roles[name] = "kept parameter" if name in kept_parameters else "parameter"
    for name, buffer in module._buffers.items():
        if buffer is None or nn.parameter.is_lazy(buffer):
            continue
        if name not in module._non_persistent_buffers_set:
            roles[name] = "buffer"
        elif isinstance(module, FitState):
            roles[name] = "kept buffer"
    return roles


def _tensor_roles(module: nn.Module) -> dict[str, str]:
    """`_own_roles`, and by their dotted paths those of the plain modules inside, which have no header of their own."""
    roles = _own_roles(module)
    for name, child in module._modules.items():
        if child is not None and not isinstance(child, FitState):
            roles |= {f"{name}.{path}": role for path, role in _tensor_roles(child).items()}
    return roles


def _needs_header(model: FitState) -> bool:
    """False for a user's model with no fit products, for which torch's own rules are enough."""
    is_built_in = type(model).__module__.startswith("torchsaea.")
    products = [model._non_persistent_buffers_set, model._kept_parameters, model._kept_modules, model._kept_values]
    return is_built_in or any(products)


def _read_header(state_dict: Mapping[str, Any], prefix: str) -> dict[str, Any] | None:
    """The header of the model at `prefix`, or None if there is none."""
    if prefix + HEADER_KEY not in state_dict:
        return None
    try:
        encoded = state_dict[prefix + HEADER_KEY].to("cpu", torch.uint8)
        header = json.loads(bytes(encoded.tolist()))
        is_newer = header["format"] > HEADER_FORMAT
    except (AttributeError, KeyError, TypeError, ValueError):
        raise StateDictError(f"The entry {prefix + HEADER_KEY!r} of this state_dict is damaged.") from None
    if is_newer:
        raise StateDictError("This state_dict was saved by a newer release of torchsaea. Upgrade to load it.")
    return header


def _check_headers(module: nn.Module, state_dict: Mapping[str, Any], prefix: str, required: bool) -> None:
    """Refuse a state_dict that was saved from another kind of model, before anything is changed."""
    if isinstance(module, FitState):
        own = f"{type(module).__name__}({module.saved_options()})"
        place = f" (at {prefix[:-1]!r})" if prefix else ""
        header = _read_header(state_dict, prefix)
        if header is not None:
            saved = f"{header['kind']}({header['options']})"
            if saved != own:
                raise StateDictError(
                    f"This state_dict{place} is of {saved}, so it cannot be loaded into {own}. "
                    "Make a model of the same kind, with the same options."
                )
            if absent := [prefix + path for path in header["tensors"] if prefix + path not in state_dict]:
                raise StateDictError(f"This state_dict of {saved} is incomplete: it lacks {', '.join(absent)}.")
        elif required and _needs_header(module):
            raise StateDictError(
                f"This state_dict{place} holds no fit of {own}. It is of another kind of model, "
                "or it was saved before torchsaea 0.5, when a state_dict left out the fit."
            )
    for name, child in _declared_children(module).items():
        _check_headers(child, state_dict, f"{prefix}{name}.", required)


def _take_fit(model: FitState, header: dict[str, Any], state_dict: Mapping[str, Any], prefix: str) -> None:
    """Replace the model's fit by a copy of the saved one."""
    present = next(iter([*model.buffers(), *model.parameters()]), None)
    device = model._asked_device if present is None else present.device
    # A fit may hold float64 tensors on purpose, so it is cast only if `.to()` gave the two models different dtypes.
    is_cast = model._asked_dtype != _NO_DTYPE and str(model._asked_dtype) != header["dtype"]

    def saved(path: str) -> Tensor:
        tensor = state_dict[prefix + path].detach()
        dtype = model._asked_dtype if is_cast and tensor.is_floating_point() else tensor.dtype
        return tensor.to(device, dtype, copy=True)

    for part in model.modules():
        # A check that waits for the last fit's first prediction would expect that fit's outputs.
        expect_outputs(part, None)
    own_roles = {path: role for path, role in header["tensors"].items() if "." not in path}
    _forget_fit(model, spared=own_roles)
    for name, role in own_roles.items():
        _put(model, name, role, saved(name))
    model.keep_values(**header["values"])
    if header["values"] or own_roles:
        model.rebuild_modules()
    for name in model._kept_modules:
        for part in getattr(model, name).modules():
            # A rebuilt part that loads its own fit has no tensor yet, so it must be told where they belong.
            if isinstance(part, FitState):
                part._asked_device = str(device)
                part._asked_dtype = model._asked_dtype if is_cast else _NO_DTYPE

    # Torch loads the plain modules inside, but it neither adds a tensor nor resizes one.
    modules = dict(model.named_modules(remove_duplicate=False))
    for path, role in header["tensors"].items():
        holder_path, _, name = path.rpartition(".")
        if not holder_path or holder_path not in modules:
            continue
        holder = modules[holder_path]
        parameter = holder._parameters.get(name)
        # A layer of another size means another architecture, which is left for torch to refuse.
        if parameter is None or nn.parameter.is_lazy(parameter) or parameter.shape == state_dict[prefix + path].shape:
            _put(holder, name, role, saved(path))


def _forget_fit(model: FitState, spared: Mapping[str, str]) -> None:
    """Remove the model's own fit products, and set to None its declared tensors that are not `spared`."""
    for name, role in _own_roles(model).items():
        if role.startswith("kept"):
            delattr(model, name)
        elif name not in spared:
            setattr(model, name, None)
    for name in model._kept_modules | model._kept_values:
        delattr(model, name)
    model._kept_parameters = frozenset()
    model._kept_modules = frozenset()
    model._kept_values = frozenset()


def _put(module: Any, name: str, role: str, tensor: Tensor) -> None:
    """Give the module a tensor in one of the roles of `_own_roles`."""
    if role == "kept buffer":
        module.keep(**{name: tensor})
    elif role == "kept parameter":
        module.keep_trained(**{name: tensor})
    elif role == "parameter":
        set_parameter(module, name, tensor)
    else:
        module.register_buffer(name, tensor)


def _resume_after_loading(model: FitState, incompatible_keys: Any) -> None:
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
    values = [(one, one.data) for one in model.parameters() if not nn.parameter.is_lazy(one)]
    try:
        yield
    except BaseException:
        for module, own in attributes:
            vars(module).clear()
            vars(module).update(own)
        for parameter, value in values:
            parameter.data = value
        raise
