"""What this machine offers, and whether each part works on it."""

import importlib.metadata
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

import torch

from cure_kernels import KERNELS
from cure_kernels.dispatch import backend_for, probe_values
from cure_torch._graph.faiss_index import faiss_obstacle
from cure_torch._graph.search import nearest
from cure_torch._images.inpaint import inpaint

_BACKENDS = {"cpu": "Numba", "gpu": "Triton"}
_MENDS = {
    "cpu": "Reinstall numba and llvmlite.",
    "gpu": "Triton needs a C compiler and Python's headers, and the version that torch asks for.",
}
_EXTRAS = {"distributed": ("cluster", "--scheduler"), "transformers": ("embed", "image embeddings")}


class Finding(NamedTuple):
    status: Literal["ok", "note", "failed"]
    subject: str
    detail: str


def diagnose() -> Iterator[Finding]:
    for package in ("cure-torch", "torch", "numba", "triton", "faiss-cpu", "faiss-gpu"):
        if version := _version(package):
            yield Finding("ok", package, version)
    if _version("faiss-cpu") and _version("faiss-gpu"):
        yield Finding(
            "failed",
            "FAISS",
            "The two wheels overwrite each other. Uninstall both, then install one.",
        )
    for package, (extra, use) in _EXTRAS.items():
        version = _version(package)
        yield Finding(
            "ok" if version else "note", package, version or f"Install the {extra} extra for {use}."
        )

    yield Finding("ok", "cpu", f"{torch.get_num_threads()} threads")
    yield from _check_device(torch.device("cpu"))
    for index in range(torch.cuda.device_count()):
        gpu = torch.cuda.get_device_properties(index)
        yield Finding(
            "ok",
            f"cuda:{index}",
            f"{gpu.name}, {gpu.total_memory >> 30} GiB, capability {gpu.major}.{gpu.minor}",
        )
        yield from _check_device(torch.device("cuda", index))
    if not torch.cuda.is_available():
        mend = "Check the driver, and that torch is a CUDA build that it supports."
        detail = f"An NVIDIA driver is here, but torch sees no GPU. {mend}"
        yield Finding("note", "cuda", detail if shutil.which("nvidia-smi") else "No GPU found.")
    if torch.backends.mps.is_available():
        yield Finding("note", "mps", "It has no sparse CSR product, so the CPU does the work.")


def _check_device(device: torch.device) -> Iterator[Finding]:
    backend = backend_for(device)
    if backend == "reference":
        reason = "CURE_KERNELS is set, Triton is absent, or the capability is below 8.0"
        yield Finding("note", f"{device} kernels", f"The torch references serve: {reason}.")
    for kernel in KERNELS if backend != "reference" else ():
        fault = kernel.self_test(backend, device)
        detail = (
            f"{fault}. {_MENDS[backend]}"
            if fault
            else f"{_BACKENDS[backend]} matches the reference"
        )
        yield Finding("failed" if fault else "ok", f"{device} {kernel.name}", detail)

    if obstacle := faiss_obstacle(device):
        yield Finding("note", f"{device} FAISS", f"The torch search serves: {obstacle}.")
    else:
        yield _compare(f"{device} FAISS", "the torch search", partial(_search_error, device), 1e-4)
    for method in ("tangent", "wecure"):
        yield _compare(f"{device} {method}", "a ramp", partial(_ramp_error, device, method), 0.02)


def _search_error(device: torch.device) -> torch.Tensor:
    points = probe_values(300, 8, device=device)
    return nearest(points, 5, "faiss").distances - nearest(points, 5, "exact").distances


def _ramp_error(device: torch.device, method: str) -> torch.Tensor:
    ramp = torch.linspace(0, 1, 32, device=device).expand(32, 32)
    hole = torch.zeros_like(ramp, dtype=torch.bool)
    hole[14:17, 14:17] = True
    return inpaint(ramp, hole, method=method) - ramp


def _compare(
    subject: str, standard: str, difference: Callable[[], torch.Tensor], limit: float
) -> Finding:
    try:
        error = float(difference().abs().max())
    except Exception as fault:  # Drivers and libraries fail in ways that we cannot list.
        return Finding("failed", subject, f"{type(fault).__name__}: {fault}".splitlines()[0])
    if error < limit:
        return Finding("ok", subject, f"Matches {standard}")
    return Finding(
        "failed", subject, f"It differs from {standard}. Use --device cpu, and report this."
    )


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None
