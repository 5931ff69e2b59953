"""Chooses the device and the precision of the work, and recognises a device's failures."""

import functools
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import torch

from cure_torch._core.notices import warn

Device = torch.device | str | None
Function = TypeVar("Function", bound=Callable[..., Any])

_working_gpus: set[int] = set()


class DeviceError(ValueError):
    """A device that was asked for cannot run."""


def resolve_device(requested: Device, data: object = None) -> torch.device:
    """Return the requested device, or else that of `data`, or else the best one that works."""
    home = getattr(data, "device", None)
    if requested is None and isinstance(home, torch.device):
        return _without_mps(home)
    obstacles = []
    for device in candidate_devices(requested):
        if device.type == "cpu":
            return device
        if (obstacle := gpu_obstacle(device.index)) is None:
            return device
        obstacles.append(f"{device} cannot run: {obstacle}")
    if requested is not None:
        raise DeviceError(obstacles[0])
    warn(f"{obstacles[0]}. The work runs on the CPU instead.", RuntimeWarning)
    return torch.device("cpu")


def candidate_devices(requested: Device) -> list[torch.device]:
    """Return the devices that a name stands for, with the current GPU first. None is tested."""
    device = _named(requested or ("cuda" if torch.cuda.device_count() else "cpu"))
    if device.type != "cuda" or device.index is not None:
        return [_without_mps(device)]
    current = torch.cuda.current_device() if torch.cuda.is_initialized() else 0
    numbers = sorted(range(torch.cuda.device_count()), key=lambda number: number != current)
    return [torch.device("cuda", number) for number in numbers]


def gpu_obstacle(index: int) -> str | None:
    """Say why a GPU cannot run, or return None if a small operation has run on it.

    Torch also counts GPUs that the driver is too old to start, or that it holds no code for.
    """
    if index not in _working_gpus:
        try:
            with warnings.catch_warnings(action="ignore"):
                _small_operation(index)
        except (RuntimeError, AssertionError) as error:
            return str(error).strip().partition("\n")[0].rstrip(".")
        _working_gpus.add(index)
    return None


def _small_operation(index: int) -> None:
    torch.ones(8, device=f"cuda:{index}").add_(1).sum().item()


def _without_mps(device: torch.device) -> torch.device:
    if device.type == "mps":
        warn("MPS has no sparse CSR product, so this runs on the CPU.")
        return torch.device("cpu")
    return device


def is_out_of_memory(error: BaseException) -> bool:
    """Return whether an error means a lack of memory, which some say only in their message."""
    is_said = re.search("allocate memory|alloc fail|out of memory", str(error)) is not None
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or (
        isinstance(error, RuntimeError) and is_said
    )


def is_device_fault(error: BaseException) -> bool:
    """Return whether the GPU failed, and not the input."""
    is_said = re.search(r"CUDA|cuda|CUBLAS|CUSPARSE|cusolver|cuFFT|cuDNN", str(error)) is not None
    return isinstance(error, DeviceError) or (isinstance(error, RuntimeError) and is_said)


def spare_memory(device: torch.device) -> int | None:
    """Return the bytes that a GPU can spare: half of what is free, counting torch's cache."""
    if device.type != "cuda":
        return None
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return (torch.cuda.mem_get_info(device)[0] + cached) // 2


def resolve_precision(requested: torch.dtype | None, *data: object) -> torch.dtype:
    """Return the requested dtype, or else float64 if any of `data` has it, or else float32."""
    if requested is None:
        double = any(isinstance(x, torch.Tensor) and x.dtype == torch.float64 for x in data)
        return torch.float64 if double else torch.float32
    if requested not in (torch.float32, torch.float64):
        raise ValueError(f"precision must be torch.float32 or torch.float64, got {requested!r}")
    return requested


def never_compiled(function: Function) -> Function:
    """Keep `torch.compile` out of a function, without importing the compiler if it is unused."""

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        in_use = "torch._dynamo" in sys.modules
        return (torch.compiler.disable(function) if in_use else function)(*args, **kwargs)

    return cast(Function, call)


def _named(name: torch.device | str) -> torch.device:
    try:
        device = torch.device(name)
    except RuntimeError:
        device = torch.device("meta")
    if device.type not in ("cpu", "cuda", "mps"):
        raise ValueError(f"device must be cpu, cuda, cuda:N or mps, got {name!r}")
    present = {"cuda": torch.cuda.device_count, "mps": torch.mps.device_count}
    if device.type != "cpu" and (device.index or 0) >= (count := present[device.type]()):
        raise ValueError(
            f"The device {device} was asked for, but torch finds {count} {device.type} devices. "
            "Choose another device, or run `cure doctor`."
        )
    return device
