"""How a model holds what its fit computes. It has two kinds of state, and both are in its `state_dict`.

Declared state   Parameters and buffers registered in the usual way, perhaps as None until the first fit.
                 The next fit may start from them, so a run's checkpoint stores them.
Fit products     What the `keep` methods add. The next fit makes them again, so a checkpoint leaves them out.
"""

import copy
import inspect
from collections.abc import Mapping
from typing import Any, Self

from torch import Tensor, nn

from torchsaea.common.options import label


class KeepsProducts(nn.Module):
    """A module that tells the products of its fit from its declared state and its options."""

    # The names of the fit products, except those of `keep`, which are the non-persistent buffers.
    _kept_parameters: frozenset[str] = frozenset()
    _kept_modules: frozenset[str] = frozenset()
    _kept_values: frozenset[str] = frozenset()

    def keep(self, **tensors: Tensor) -> None:
        """Hold tensors that a fit has computed, as buffers.

        Args:
            **tensors: Each tensor by its attribute's name. After `self.keep(weights=W)` it is `self.weights`.
        """
        for name, tensor in tensors.items():
            if name in self._buffers:
                # Registering the buffer again would be much slower.
                self._buffers[name] = tensor.detach()
            else:
                self.register_buffer(name, tensor.detach(), persistent=False)

    def keep_trained(self, **tensors: Tensor) -> None:
        """Hold tensors that a fit has trained, as parameters.

        They do not require a gradient, so a prediction builds no graph unless its input asks for one.

        Args:
            **tensors: Each tensor by its attribute's name, as in `self.keep_trained(lengthscales=best)`.
        """
        for name, tensor in tensors.items():
            if name not in self._parameters:
                self._kept_parameters |= {name}
            self.register_parameter(name, nn.Parameter(tensor.detach(), requires_grad=False))

    def keep_modules(self, **modules: nn.Module) -> None:
        """Hold modules that a fit has made. `rebuild_modules` must be able to make them again.

        Args:
            **modules: Each module by its attribute's name, as in `self.keep_modules(layers=trained)`.
        """
        self._kept_modules = self._kept_modules.union(modules)
        for name, module in modules.items():
            self.add_module(name, module)

    def keep_values(self, **values: Any) -> None:
        """Hold plain data that a fit has found, as attributes.

        Args:
            **values: Numbers, text, or lists of these, by name, as in `self.keep_values(degree=3)`.
        """
        self._kept_values = self._kept_values.union(values)
        vars(self).update(values)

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
        vars(shown)["_modules"] = declared_children(self)
        return nn.Module.__repr__(shown)

    def train(self, mode: bool = True) -> Self:
        """As in torch, but the modules that a fit has made stay ready to predict."""
        self.training = mode
        for child in declared_children(self).values():
            child.train(mode)
        return self


def declared_state(module: nn.Module, prefix: str = "") -> dict[str, Tensor]:
    """The tensors of any module's `state_dict`, less the fit products. This is what a run's checkpoint stores."""
    roles = own_roles(module)
    state = {prefix + name: getattr(module, name) for name, role in roles.items() if role in ("parameter", "buffer")}
    for name, child in declared_children(module).items():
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


def declared_children(module: nn.Module) -> dict[str, nn.Module]:
    """The child modules, except those that are fit products."""
    kept = module._kept_modules if isinstance(module, KeepsProducts) else ()
    return {name: child for name, child in module._modules.items() if child is not None and name not in kept}


def own_roles(module: nn.Module) -> dict[str, str]:
    """For each tensor that the module itself saves: "parameter" or "buffer", with "kept" before a fit product."""
    kept_parameters = module._kept_parameters if isinstance(module, KeepsProducts) else ()
    roles = {}
    for name, parameter in module._parameters.items():
        if parameter is not None and not nn.parameter.is_lazy(parameter):
            roles[name] = "kept parameter" if name in kept_parameters else "parameter"
    for name, buffer in module._buffers.items():
        if buffer is None or nn.parameter.is_lazy(buffer):
            continue
        if name not in module._non_persistent_buffers_set:
            roles[name] = "buffer"
        elif isinstance(module, KeepsProducts):
            roles[name] = "kept buffer"
    return roles


def tensor_roles(module: nn.Module) -> dict[str, str]:
    """`own_roles`, and by their dotted paths those of the plain modules inside, which have no header of their own."""
    roles = own_roles(module)
    for name, child in module._modules.items():
        if child is not None and not isinstance(child, KeepsProducts):
            roles |= {f"{name}.{path}": role for path, role in tensor_roles(child).items()}
    return roles


def has_products(model: KeepsProducts) -> bool:
    """Whether the model itself holds anything that a `keep` method added."""
    return any([model._non_persistent_buffers_set, model._kept_parameters, model._kept_modules, model._kept_values])


def forget_fit(model: KeepsProducts, spared: Mapping[str, str]) -> None:
    """Remove the model's own fit products, and set to None its declared tensors that are not `spared`."""
    for name, role in own_roles(model).items():
        if role.startswith("kept"):
            delattr(model, name)
        elif name not in spared:
            setattr(model, name, None)
    for name in model._kept_modules | model._kept_values:
        delattr(model, name)
    model._kept_parameters = frozenset()
    model._kept_modules = frozenset()
    model._kept_values = frozenset()


def put_tensor(module: Any, name: str, role: str, tensor: Tensor) -> None:
    """Give the module a tensor in one of the roles of `own_roles`."""
    if role == "kept buffer":
        module.keep(**{name: tensor})
    elif role == "kept parameter":
        module.keep_trained(**{name: tensor})
    elif role == "parameter":
        set_parameter(module, name, tensor)
    else:
        module.register_buffer(name, tensor)
