"""Nearest neighbours by FAISS: flat on small sets, reduced and indexed on large ones.

Tensors are handed over by address, which keeps them on their device. `faiss.contrib.torch_utils`
would do that too, but it patches FAISS for the whole process.
"""

import importlib
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch
from torch import Tensor

from cure_kernels.precision import matmul

_MOST_ON_GPU = 2048  # FAISS aborts the process when a GPU is asked for more neighbours.
_VARIANCE_KEPT = 0.9
_gpu_lock = threading.Lock()  # The resources object serves one query at a time.


def faiss_obstacle(device: torch.device, count: int = 1) -> str | None:
    """Say why FAISS cannot find `count` neighbours on a device, or return None if it can."""
    try:
        faiss = importlib.import_module("faiss")
    except (ImportError, RuntimeError, OSError) as error:
        return f"FAISS does not import ({error}); install the cpu or the gpu extra"
    if device.type != "cuda":
        return None
    if not hasattr(faiss, "StandardGpuResources") or faiss.get_num_gpus() == 0:
        return "this FAISS has no GPU support; uninstall faiss-cpu and install the gpu extra"
    return (
        f"FAISS finds at most {_MOST_ON_GPU} neighbours on a GPU" if count > _MOST_ON_GPU else None
    )


def flat_candidates(queries: Tensor, points: Tensor, count: int) -> Tensor:
    """The indices of each query's `count` nearest points."""
    with _session(points.device) as (faiss, place):
        index = place(faiss.IndexFlatL2(points.shape[1]))
        _feed(index.add_c, points)
        return _search(index, queries, count)


class ApproximateIndex:
    """An inverted-file index over the points' leading principal components, for some queries."""

    def __init__(self, queries: Tensor, points: Tensor, seed: int) -> None:
        generator = torch.Generator().manual_seed(seed)
        lists = round(2 * math.sqrt(len(points)))
        chosen = torch.randperm(len(points), generator=generator, device="cpu")[: 40 * lists]
        chosen = chosen.to(points.device)
        axes = _principal_axes(points[chosen].float())
        reduced = _project(points, axes)
        self._queries = reduced if queries is points else _project(queries, axes)
        with _session(points.device) as (faiss, place):
            index = faiss.index_factory(reduced.shape[1], f"IVF{lists},Flat")
            index.cp.seed, index.cp.niter, index.cp.min_points_per_centroid = seed % 2**31, 6, 1
            self._index = place(index)
            _feed(self._index.train_c, reduced[chosen])
            _feed(self._index.add_c, reduced)

    def order(self) -> Tensor:
        """The queries' indices by their nearest list. That order suits the cache."""
        with _session(self._queries.device):
            return _search(self._index.quantizer, self._queries, 1)[:, 0].argsort(stable=True)

    def candidates(self, rows: Tensor, count: int, probes: int) -> Tensor:
        """Some queries' likely neighbours in their `probes` nearest lists; -1 for too few."""
        with _session(rows.device):
            self._index.nprobe = probes
            return _search(self._index, self._queries[rows], count)


def _project(points: Tensor, axes: Tensor | None) -> Tensor:
    return points.float() if axes is None else matmul(points.float(), axes)


def _principal_axes(sample: Tensor) -> Tensor | None:
    if sample.shape[1] <= 64:
        return None
    sample, basis = sample - sample.mean(0), None
    if sample.shape[1] > 2048:  # Too wide for a covariance: work in the span of some points.
        basis = torch.linalg.qr(matmul(sample.T, matmul(sample, sample[:512].T))).Q
        sample = matmul(sample, basis)
    variances, axes = torch.linalg.eigh(matmul(sample.T, sample).double())
    dropped = int((variances.cumsum(0) < (1 - _VARIANCE_KEPT) * variances.sum()).sum())
    axes = axes[:, -max(64, math.ceil((len(axes) - dropped) / 16) * 16) :].float()
    return axes if basis is None else matmul(basis, axes)


@contextmanager
def _session(device: torch.device) -> Iterator[tuple[Any, Any]]:
    """Yield FAISS, on torch's threads or stream, and a function that places an index there."""
    faiss = importlib.import_module("faiss")
    if device.type == "cuda":
        with _gpu_lock, torch.cuda.device(device):
            number, resources = torch.cuda.current_device(), _gpu_resources(os.getpid())
            stream = faiss.cast_integer_to_cudastream_t(torch.cuda.current_stream().cuda_stream)
            resources.setDefaultStream(number, stream)
            yield faiss, lambda index: faiss.index_cpu_to_gpu(resources, number, index)
        return
    # A forked DataLoader worker has one torch thread, and there FAISS would hang with more.
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(torch.get_num_threads())
    try:
        yield faiss, lambda index: index
    finally:
        faiss.omp_set_num_threads(before)


@cache
def _gpu_resources(_process: int) -> Any:
    resources = importlib.import_module("faiss").StandardGpuResources()
    resources.setTempMemory(256 << 20)  # The default takes 1.5 GiB outside torch's allocator.
    return resources


def _address(tensor: Tensor) -> Any:
    faiss = importlib.import_module("faiss")
    floats = tensor.is_floating_point()
    cast = faiss.cast_integer_to_float_ptr if floats else faiss.cast_integer_to_idx_t_ptr
    return cast(tensor.data_ptr())


def _feed(method: Any, points: Tensor) -> None:
    points = points.float().contiguous()
    method(len(points), _address(points))


def _search(index: Any, queries: Tensor, count: int) -> Tensor:
    queries = queries.float().contiguous()
    distances = queries.new_empty(len(queries), count)
    found = torch.empty_like(distances, dtype=torch.int64)
    index.search_c(len(queries), _address(queries), count, _address(distances), _address(found))
    return found
