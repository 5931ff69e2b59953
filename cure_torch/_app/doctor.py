"""The checks of `cure doctor`: what this machine offers, and whether each part works on it."""

import importlib.metadata
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

import torch

from cure_kernels import KERNELS
from cure_kernels.dispatch import backend_for, probe_values
from cure_torch._core.device import gpu_obstacle
from cure_torch._core.notices import describe
from cure_torch._graph.faiss_index import faiss_obstacle
from cure_torch._graph.search import nearest
from cure_torch._images.pipeline.inpaint import inpaint
from cure_torch._points.imputation.impute import impute
from cure_torch._points.labels.propagate import propagate_labels

_BACKENDS = {"cpu": "Numba", "gpu": "Triton"}
_MENDS = {
    "cpu": "Reinstall numba and llvmlite.",
    "gpu": "Triton needs a C compiler and Python's headers, and the version that torch asks for.",
}
_REPORT_IT = "Use --device cpu for now, and report this as a bug."
_GPU_MEND = "Check that the driver and the GPU suit this CUDA build of torch."
_EXTRAS = {
    "distributed": ("cluster", "--scheduler"),
    "transformers": ("embed", "embeddings"),
    "astropy": ("formats", "FITS"),
    "av": ("formats", "video"),
    "nibabel": ("formats", "NIfTI"),
    "pillow-heif": ("formats", "HEIC"),
}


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
        if version := _version(package):
            yield Finding("ok", package, version)
        else:
            yield Finding("note", package, f"Install the {extra} extra for {use}.")

    yield Finding("ok", "cpu", f"{torch.get_num_threads()} threads")
    yield from _check_device(torch.device("cpu"))
    for index in range(torch.cuda.device_count()):
        yield from _check_gpu(index)
    if not torch.cuda.device_count():
        detail = f"An NVIDIA driver is here, but torch sees no GPU. {_GPU_MEND}"
        yield Finding("note", "cuda", detail if shutil.which("nvidia-smi") else "No GPU found.")
    if torch.backends.mps.is_available():
        yield Finding("note", "mps", "MPS has no sparse CSR product, so the work runs on the CPU.")


def _check_gpu(index: int) -> Iterator[Finding]:
    device = torch.device("cuda", index)
    if obstacle := gpu_obstacle(index):
        yield Finding("failed", str(device), f"{obstacle}. {_GPU_MEND}")
        return
    gpu = torch.cuda.get_device_properties(index)
    detail = f"{gpu.name}, {gpu.total_memory >> 30} GiB, capability {gpu.major}.{gpu.minor}"
    yield Finding("ok", str(device), detail)
    yield from _check_device(device)
    yield from race_the_cpu(device)


def _check_device(device: torch.device) -> Iterator[Finding]:
    backend = backend_for(device)
    if backend == "reference":
        reason = "CURE_KERNELS is set, Triton is absent, or the capability is below 8.0"
        yield Finding(
            "note",
            f"{device} kernels",
            f"The slower plain-torch kernels are used, because {reason}.",
        )
    else:
        for kernel in KERNELS:
            subject = f"{device} {kernel.name}"
            if fault := kernel.self_test(backend, device):
                yield Finding("failed", subject, f"{fault}. {_MENDS[backend]}")
            else:
                yield Finding("ok", subject, f"{_BACKENDS[backend]} matches the reference")

    if sys.platform != "linux":
        reason = "importing FAISS beside torch can crash on this system"
        yield Finding(
            "note", f"{device} FAISS", f"The torch search is used instead, because {reason}."
        )
    elif obstacle := faiss_obstacle(device):
        yield Finding("note", f"{device} FAISS", f"FAISS cannot search on this device: {obstacle}.")
    else:
        yield _compare(f"{device} FAISS", "the torch search", partial(_search_error, device), 1e-4)
    for method in ("tangent", "wecure"):
        yield _compare(f"{device} {method}", "a ramp", partial(_ramp_error, device, method), 0.02)


def race_the_cpu(device: torch.device) -> Iterator[Finding]:
    """Run each kind of job from end to end. The device must do about as well as the CPU."""
    jobs = {
        "inpainting": _fill_a_photograph,
        "video": _remove_a_logo,
        "fields": _fill_terrain,
        "tables": _impute_digits,
        "labels": _label_clusters,
    }
    for name, job in jobs.items():
        subject = f"{device} {name}"
        try:
            job(device)  # The first run compiles.
            (error, seconds), (cpu_error, cpu_seconds) = job(device), job(torch.device("cpu"))
        except Exception as fault:  # Drivers and libraries fail in ways that we cannot list.
            yield Finding("failed", subject, describe(fault))
            continue
        if not error <= 1.1 * cpu_error:
            detail = f"Its error is {error:.3g}, and the CPU's {cpu_error:.3g}. {_REPORT_IT}"
            yield Finding("failed", subject, detail)
        else:
            yield Finding(
                "ok", subject, f"Matches the CPU, {cpu_seconds / seconds:.1f} times as fast"
            )


def _fill_a_photograph(device: torch.device) -> tuple[float, float]:
    """Return the mean absolute error and the seconds, for scattered gaps and a wide hole."""
    from sklearn.datasets import load_sample_image

    photograph = torch.tensor(load_sample_image("china.jpg")).permute(2, 0, 1)
    missing = probe_values(*photograph.shape[1:], device=photograph.device) < 0.5
    missing[280:340, 460:520] = True
    return _score(photograph, partial(inpaint, photograph, missing, quality="fast", device=device))


def _remove_a_logo(device: torch.device) -> tuple[float, float]:
    from sklearn.datasets import load_sample_image

    scene = torch.tensor(load_sample_image("china.jpg")[100:300]).permute(2, 0, 1)
    frames = torch.stack([scene[..., 9 * t : 9 * t + 300] for t in range(12)])
    logo = torch.zeros_like(frames[0, 0], dtype=torch.bool)
    logo[80:120, 130:170] = True
    return _score(frames, partial(inpaint, frames, logo, stack=True, quality="fast", device=device))


def _fill_terrain(device: torch.device) -> tuple[float, float]:
    from matplotlib.cbook import get_sample_data

    sample: Any = get_sample_data("jacksboro_fault_dem.npz")
    heights = torch.tensor(sample["elevation"][:200, :200]).float()
    in_void = torch.arange(200, device="cpu") % 66 // 22 == 1
    voids = in_void[:, None] & in_void
    return _score(heights, partial(inpaint, heights, voids, quality="fast", device=device))


def _impute_digits(device: torch.device) -> tuple[float, float]:
    from sklearn.datasets import load_digits

    table = torch.tensor(load_digits().data)
    gaps = probe_values(*table.shape, device=table.device) < 0.2
    return _score(table, partial(impute, table.masked_fill(gaps, torch.nan), device=device))


def _score(truth: torch.Tensor, fill: Callable[[], torch.Tensor]) -> tuple[float, float]:
    began = time.perf_counter()
    filled = fill()
    seconds = time.perf_counter() - began
    return float((filled.float() - truth).abs().mean()), seconds


def _label_clusters(device: torch.device) -> tuple[float, float]:
    """Return the share of wrong labels and the seconds, on enough points for the approximate
    search.
    """
    from sklearn.datasets import make_blobs

    points, truth = make_blobs(25_000, 16, centers=10, cluster_std=6, random_state=0)
    labels = truth.copy()
    labels[200:] = -1
    began = time.perf_counter()
    found = propagate_labels(points, labels, method="wecure", device=device).labels
    return float((found != truth).mean()), time.perf_counter() - began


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
    return Finding("failed", subject, f"It differs from {standard}. {_REPORT_IT}")


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None
