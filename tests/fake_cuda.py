"""A CUDA device for machines without one, on which mixing devices raises as it does on a GPU.

Its tensors are the CPU's, with a mark on their storage. One mode passes marks from the inputs of
each operation to its outputs, and another makes Python see marked tensors as being on "cuda:0".
"""

import os
from contextlib import ExitStack, contextmanager
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves

CPU, GPU = torch.device("cpu"), torch.device("cuda", 0)
# Torch made the tensor for itself, so on a real GPU it would lie wherever it is needed.
ANYWHERE = None

_INDEXING = ("index", "index_put", "index_put_", "_index_put_impl_")
_FLOATS_ONLY = ("mm", "bmm", "addmm", "mv", "dot", "convolution", "avg_pool2d")


@contextmanager
def _unwatched():
    with torch._C.DisableTorchFunction(), _disable_current_modes():
        yield


def _storage(tensor):
    if tensor.layout == torch.strided:
        with torch._C.DisableTorchFunction():
            return tensor.untyped_storage()
    with _unwatched():
        plain = tensor.detach()
        return (plain._values() if plain.is_sparse else plain.values()).untyped_storage()


def _home(tensor):
    return getattr(_storage(tensor), "home", CPU)


def _settle(tensor, device):
    _storage(tensor).home = device
    return tensor


def _tensors(*values):
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, Tensor)]


def _named(device):
    return GPU if isinstance(device, int) or torch.device(device).type == "cuda" else CPU


class _Transfer(torch.autograd.Function):
    @staticmethod
    def forward(tensor, source, target):
        with _unwatched():
            return _settle(tensor.detach().clone(), target)

    @staticmethod
    def setup_context(ctx, inputs, output):
        ctx.devices = inputs[1:]

    @staticmethod
    def backward(ctx, gradient):
        return _Transfer.apply(gradient, *reversed(ctx.devices)), None, None


def _moved(tensor, device):
    return tensor if _home(tensor) == device else _Transfer.apply(tensor, _home(tensor), device)


class _Operations(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name, inputs = func.overloadpacket.__name__, _tensors(args, kwargs)
        homes = {_home(tensor) for tensor in inputs}
        if GPU in homes and name != "copy_":
            self._check(func, name, args, inputs)
        result = func(*args, **kwargs or {})
        has_cpu_data = any(_home(tensor) == CPU and tensor.ndim for tensor in inputs)
        home = GPU if GPU in homes else CPU if has_cpu_data or homes == {CPU} else ANYWHERE
        given = {id(_storage(tensor)) for tensor in inputs if _home(tensor) is not ANYWHERE}
        for tensor in _tensors(result):
            if id(_storage(tensor)) not in given:
                _settle(tensor, home)
        return result

    @staticmethod
    def _check(func, name, args, inputs):
        if name in _INDEXING:  # The indices alone may stay on the CPU.
            inputs = _tensors(args[0], args[2:])
        is_written = func._schema.is_mutable and _home(inputs[0]) == CPU
        if is_written or any(_home(tensor) == CPU and tensor.ndim for tensor in inputs):
            raise RuntimeError(f"{func}: expected one device, but found cuda:0 and cpu")
        if name in _FLOATS_ONLY and not (inputs[0].is_floating_point() or inputs[0].is_complex()):
            raise RuntimeError(f"{name} is not implemented on CUDA for {inputs[0].dtype}")


class _Generator(torch.Generator):
    def __new__(cls, device=CPU):
        return super().__new__(cls)

    def __init__(self, device=CPU):
        self.home = _named(device)


class _Calls(TorchFunctionMode):
    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        if name == "__get__":
            field, home = getattr(func.__self__, "__name__", ""), _home(args[0]) or GPU
            answers = {"device": home, "is_cuda": home == GPU, "is_cpu": home == CPU}
            return answers[field] if field in answers else func(*args)
        if name in ("numpy", "__array__") and _home(args[0]) == GPU:
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if name in ("numpy", "tolist", "__repr__", "__reduce_ex__"):
            with _unwatched():
                return func(*args, **kwargs)
        if name in ("cpu", "cuda"):
            return _moved(args[0], _named(name))
        if name == "to":
            return self._convert(*args, **kwargs)

        inputs = _tensors(args, kwargs)
        home = GPU if any(_home(tensor) == GPU for tensor in inputs) else CPU
        is_placed = kwargs.get("device") is not None or name == "new_tensor"
        if kwargs.get("device") is not None:
            home, kwargs["device"] = _named(kwargs["device"]), CPU
        if getattr(kwargs.get("generator"), "home", home) != home:
            raise RuntimeError(f"{name}: expected a generator on {home}")
        result = func(*args, **kwargs)
        if is_placed and any(_storage(result) is _storage(tensor) for tensor in inputs):
            return _moved(result, home)
        for tensor in _tensors(result):
            if is_placed or _home(tensor) is ANYWHERE:
                _settle(tensor, home)
        return result

    @staticmethod
    def _convert(tensor, *args, copy=False, **kwargs):
        if args and isinstance(args[0], Tensor):
            args = _home(args[0]) or GPU, args[0].dtype, *args[1:]
        device, dtype, _, layout = torch._C._nn._parse_to(*args, **kwargs)
        layout = {"memory_format": layout} if layout else {}
        result = tensor.to(dtype or tensor.dtype, copy=copy, **layout)
        return result if device is None else _moved(result, _named(device))


@contextmanager
def fake_cuda():
    """Within this, torch finds one GPU. Our kernels run as their references."""
    run_backward = torch.autograd._engine_run_backward

    def backward(*args, **kwargs):  # Torch sets a function mode aside while that handles a call.
        with _Calls():
            return run_backward(*args, **kwargs)

    answers = {
        "device_count": 1,
        "get_device_capability": (8, 0),
        "is_current_stream_capturing": False,
        "mem_get_info": (20 << 30, 24 << 30),
        "memory_allocated": 0,
        "memory_reserved": 0,
        "synchronize": None,
    }
    with ExitStack() as stack:
        for name, answer in answers.items():
            stack.enter_context(mock.patch.object(torch.cuda, name, return_value=answer))
        stack.enter_context(mock.patch.dict(os.environ, CURE_KERNELS="reference"))
        stack.enter_context(mock.patch("cure_torch._core.device._working_gpus", set()))
        stack.enter_context(mock.patch.object(torch, "Generator", _Generator))
        stack.enter_context(mock.patch.object(torch.autograd, "_engine_run_backward", backward))
        stack.enter_context(_Calls())
        stack.enter_context(_Operations())
        yield GPU
