"""A stand-in for a GPU. Its tensors hold real values in the CPU's memory, but obey CUDA's rules.

An operation on tensors of both devices is refused, and so is `.numpy()`. Operations, and reads that would make the host
wait, are counted. It rests on private parts of torch, and cannot be uninstalled, so use it in a process of its own.
"""

from collections import Counter

import numpy as np
import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_map_only

aten = torch.ops.aten
NAME = "standin"
COUNTS = Counter()
# These may take their indices from the CPU.
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
# These return a Python value, or a tensor whose shape depends on the data.
READING = {
    aten._local_scalar_dense,
    aten._linalg_check_errors,
    aten._unique2,
    aten.equal,
    aten.masked_select,
    aten.nonzero,
    aten.unique_dim,
}


class Remote(torch.Tensor):
    """A tensor on the stand-in, whose values are those of `local`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, local):
        layout = {"strides": local.stride(), "storage_offset": local.storage_offset(), "dtype": local.dtype}
        remote = torch.Tensor._make_wrapper_subclass(cls, local.shape, device=torch.device(NAME, 0), **layout)
        remote.local = local
        return remote

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return dispatch(operation, args, kwargs or {})

    def __repr__(self):
        return f"Remote({self.local})"

    def numpy(self, *, force=False):
        if not force:
            raise TypeError(f"can't convert a {NAME} tensor to numpy")
        return self.detach().cpu().numpy()

    def tolist(self):
        return self.detach().cpu().tolist()

    # The rest are the ways in which torch would make a tensor from Python's data without dispatching.

    def new_tensor(self, data, dtype=None, device=None):
        return torch.tensor(data, dtype=dtype or self.dtype, device=device or self.device)

    def __getitem__(self, index):
        return super().__getitem__(_as_tensors(index))

    def __setitem__(self, index, value):
        if not isinstance(value, torch.Tensor):
            value = self.new_tensor(value)
        super().__setitem__(_as_tensors(index), value)

    def __deepcopy__(self, memo):
        twin = self.detach().clone().requires_grad_(self.requires_grad)
        memo[id(self)] = torch.nn.Parameter(twin, twin.requires_grad) if isinstance(self, torch.nn.Parameter) else twin
        return memo[id(self)]

    @property
    def data(self):
        return self.detach()

    @data.setter
    def data(self, other):
        torch.Tensor.data.__set__(self, other)
        self.local = other.local


def _as_tensors(index):
    is_sequence = isinstance(index, list | range | np.ndarray)
    if isinstance(index, tuple) or (is_sequence and any(isinstance(part, slice | type(...) | None) for part in index)):
        return tuple(_as_tensors(part) for part in index)
    if is_sequence:
        return torch.from_numpy(np.array(index, dtype=None if len(index) else int))
    return index


def _tensors_in(values):
    """An operation takes and gives only tensors and sequences of them, so this and `_mapped` can outrun pytrees."""
    tensors = []
    for value in values:
        if isinstance(value, torch.Tensor):
            tensors.append(value)
        elif isinstance(value, (list, tuple)):
            tensors += _tensors_in(value)
    return tensors


def _mapped(change, value):
    if isinstance(value, torch.Tensor):
        return change(value)
    if isinstance(value, (list, tuple)):
        return type(value)([_mapped(change, part) for part in value])
    return value


def _local(tensor):
    return tensor.local if isinstance(tensor, Remote) else tensor


def dispatch(operation, args, kwargs):
    tensors = _tensors_in([*args, *kwargs.values()])
    remotes = {id(tensor.local): tensor for tensor in tensors if isinstance(tensor, Remote)}
    ends_remote = kwargs["device"].type == NAME if kwargs.get("device") else bool(remotes)
    if not remotes and not ends_remote:
        return operation(*args, **kwargs)

    family = operation.overloadpacket
    if family is aten._has_compatible_shallow_copy_type:
        return all(isinstance(tensor, Remote) for tensor in tensors)
    if family is aten.copy_:
        ends_remote = isinstance(args[0], Remote)
    if family in (aten.copy_, aten._to_copy):
        COUNTS["reads"] += not ends_remote
    elif remotes:
        _refuse_mixing(operation, args, tensors)
        masked = family in INDEXING and any(index is not None and index.dtype == torch.bool for index in args[1])
        COUNTS["reads"] += masked or family in READING
    COUNTS["operations"] += not operation.is_view

    args = _mapped(_local, args)
    kwargs = {name: _mapped(_local, value) for name, value in kwargs.items()}
    if kwargs.get("device"):
        kwargs["device"] = torch.device("cpu")
    result = operation(*args, **kwargs)

    def remote(local):
        if not operation._schema.is_mutable or id(local) not in remotes:
            return Remote(local)
        changed = remotes[id(local)]
        if (changed.shape, changed.stride()) != (local.shape, local.stride()):
            with torch._C._DisableTorchDispatch():
                changed.data = Remote(local)
        return changed

    return _mapped(remote, result) if ends_remote else result


def _refuse_mixing(operation, args, tensors):
    """As on CUDA, a CPU tensor with no dimensions counts as a number, unless it is the one that is written to."""
    indices = args[1] if operation.overloadpacket in INDEXING and isinstance(args[0], Remote) else []
    for tensor in tensors:
        if isinstance(tensor, Remote) or any(tensor is index for index in indices):
            continue
        if tensor.ndim or (operation._schema.is_mutable and tensor is args[0]):
            raise RuntimeError(f"Expected all tensors to be on the same device, in {operation}")


class _Factories(TorchDispatchMode):
    """Catches the operations that make a remote tensor from none."""

    @classmethod
    def _should_skip_dynamo(cls):
        """Nothing here is compiled, and shielding each operation from the compiler would slow it."""
        return False

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return dispatch(operation, args, kwargs or {})


class _Backend(backend_registration._DummyBackendModule):
    def get_rng_state(self, device=None):
        return torch.zeros(1, dtype=torch.uint8)

    def set_rng_state(self, state, device=None):
        """It has no generator of its own."""

    def get_amp_supported_dtype(self):
        return [torch.float16]


def _through_the_cpu(make):
    def made(data, dtype=None, device=None, requires_grad=False):
        device = torch.device(device or getattr(data, "device", None) or torch.get_default_device())
        if isinstance(data, torch.Tensor):
            return make(data, dtype=dtype, device=device)
        if isinstance(data, list | tuple):
            data = tree_map_only(Remote, Remote.cpu, data)
        return make(data, dtype=dtype, device="cpu").to(device).requires_grad_(requires_grad)

    return made


def out_of_the_way():
    """A context for work on the CPU alone, in which operations run at their usual speed."""
    return _disable_current_modes()


def install():
    """Make the device `NAME` for the rest of this process."""
    backend_registration._setup_privateuseone_for_python_backend(NAME, _Backend())
    torch.tensor = _through_the_cpu(torch.tensor)
    torch.as_tensor = _through_the_cpu(torch.as_tensor)
    torch.accelerator.synchronize = lambda device: COUNTS.update(["synchronisations"])
    # Inference mode would bypass the dispatch.
    torch.inference_mode.__enter__ = torch.no_grad.__enter__
    torch.inference_mode.__exit__ = torch.no_grad.__exit__
    torch.autograd.set_multithreading_enabled(False)
    _Factories().__enter__()
