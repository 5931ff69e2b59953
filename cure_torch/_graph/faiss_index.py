"""Nearest neighbours by FAISS: flat on small sets, reduced and indexed on large ones.

Tensors are handed over by address, which keeps them on their device. `faiss.contrib.torch_utils`
would do that too, but it patches FAISS for the whole process.
"""

import importlib
import math
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple, Self

import torch
from scipy.spatial import KDTree
from torch import Tensor

from cure_kernels.precision import matmul
from cure_torch._core.device import is_out_of_memory
from cure_torch._graph.exact import exact_candidates

_MOST_ON_GPU = 2048  # FAISS aborts the process when a GPU is asked for more neighbours.
# A GPU search needs some 24 bytes for each of queries x probes x neighbours.
_SCRATCH_ENTRIES = 1 << 23
_MANY_POINTS = 250_000  # These repay the training of more lists.
_VARIANCE_KEPT = 0.9
# This few principal axes are used instead, if a sample still finds nearly all its neighbours in
# them.
_FEW_AXES, _TRIALS, _TRIAL_NEIGHBOURS, _TRIAL_RECALL = (16, 32), 128, 20, 0.998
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
    if count > _MOST_ON_GPU:
        return f"FAISS finds at most {_MOST_ON_GPU} neighbours on a GPU"
    return None


def index_device(device: torch.device, count: int) -> torch.device | None:
    """Return the device on which FAISS can search: this one, or else the CPU, or else None."""
    for candidate in (device, torch.device("cpu")):
        if faiss_obstacle(candidate, count) is None:
            return candidate
    return None


def flat_candidates(queries: Tensor, points: Tensor, count: int, home: torch.device) -> Tensor:
    """The indices of each query's `count` nearest points, searched on `home`."""
    with _Index(points.shape[1], "Flat", home) as index:
        index.feed("add_c", points)
        return index.search(queries, count)


@contextmanager
def approximate_index(
    queries: Tensor, points: Tensor, seed: int, home: torch.device
) -> Iterator["ApproximateIndex"]:
    """Yield an inverted-file index on `home`, over the points' leading principal components."""
    generator = torch.Generator().manual_seed(seed)
    lists = round((4 if len(points) >= _MANY_POINTS else 2) * math.sqrt(len(points)))
    chosen = torch.randperm(len(points), generator=generator, device="cpu")[: 40 * lists]
    chosen = chosen.to(points.device)
    axes = _principal_axes(points[chosen].float())
    reduced = _project(points, axes)
    with _Index(reduced.shape[1], f"IVF{lists},Flat", home) as index:
        # Moving an index to a GPU drops these settings, so they are made after the move.
        settings = index.raw.cp
        settings.seed, settings.niter, settings.min_points_per_centroid = seed % 2**31, 6, 1
        index.feed("train_c", reduced[chosen])
        index.feed("add_c", reduced)
        yield ApproximateIndex(index, reduced if queries is points else _project(queries, axes))


class _Index:
    """A FAISS index that takes tensors. It is made, used and freed within one `with` block."""

    def __init__(self, width: int, recipe: str, home: torch.device) -> None:
        self._width, self._recipe, self._home = width, recipe, home
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            faiss, place = stack.enter_context(_session(self._home))
            self.raw = place(faiss.index_factory(self._width, self._recipe))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        del self.raw  # Its memory goes back to the resources object, which needs the lock.
        self._stack.close()

    def feed(self, method: str, points: Tensor) -> None:
        points = points.to(self._home, torch.float32).contiguous()
        getattr(self.raw, method)(len(points), _address(points))

    def search(self, queries: Tensor, count: int, probes: int = 1, lists: bool = False) -> Tensor:
        """Return each query's nearest points, or its nearest `lists`.

        It backs off if memory is short.
        """
        size, found = max(1, _SCRATCH_ENTRIES // (probes * count)), list[Tensor]()
        rest = queries
        while len(rest):
            try:
                chunk = rest[:size].to(self._home, torch.float32)
                found.append(_search(self.raw.quantizer if lists else self.raw, chunk, count))
                rest = rest[size:]
            except RuntimeError as error:
                if size == 1 or not is_out_of_memory(error):
                    raise
                size = max(1, min(size, len(rest)) // 4)
        return torch.cat(found).to(queries.device)


class ApproximateIndex(NamedTuple):
    """An inverted-file index, and some queries in its coordinates."""

    lists: _Index
    queries: Tensor

    def order(self) -> Tensor:
        """Return an order of the queries that keeps near ones together, which suits the cache."""
        nearest = self.lists.search(self.queries, 1, lists=True)[:, 0]
        _, lists = nearest.unique(return_inverse=True)
        rows = torch.arange(len(lists), device=lists.device)
        members = rows.new_zeros(int(lists.max()) + 1).scatter_reduce_(0, lists, rows, "amax")
        by_place = KDTree(self.queries[members].cpu().numpy(), leafsize=2).indices
        ranks = torch.from_numpy(by_place.argsort()).to(lists.device)
        return ranks[lists].argsort(stable=True)

    def candidates(self, rows: Tensor, count: int, probes: int) -> Tensor:
        """Return likely neighbours of some queries from their `probes` nearest lists, padded with
        -1.
        """
        self.lists.raw.nprobe = probes
        return self.lists.search(self.queries[rows], count, probes)


def _project(points: Tensor, axes: Tensor | None) -> Tensor:
    return points.float() if axes is None else matmul(points.float(), axes)


def _principal_axes(sample: Tensor) -> Tensor | None:
    """Return the leading axes that keep neighbours near, or None if all are needed."""
    if sample.shape[1] <= _FEW_AXES[0]:
        return None
    sample = reduced = sample - sample.mean(0)
    basis = None
    if sample.shape[1] > 2048:  # Too wide for a covariance: work in the span of some points.
        basis = torch.linalg.qr(matmul(sample.T, matmul(sample, sample[:512].T))).Q
        reduced = matmul(sample, basis)
    variances, axes = torch.linalg.eigh(matmul(reduced.T, reduced).double())
    axes = axes.float() if basis is None else matmul(basis, axes.float())

    truth = exact_candidates(sample[:_TRIALS], sample, _TRIAL_NEIGHBOURS)
    for count in (count for count in _FEW_AXES if count < sample.shape[1]):
        flat = matmul(sample, axes[:, -count:])
        found = exact_candidates(flat[:_TRIALS], flat, 2 * _TRIAL_NEIGHBOURS)
        if (truth[:, :, None] == found[:, None]).any(2).float().mean() >= _TRIAL_RECALL:
            return axes[:, -count:]
    if sample.shape[1] <= 64:
        return None
    dropped = int((variances.cumsum(0) < (1 - _VARIANCE_KEPT) * variances.sum()).sum())
    kept = max(64, math.ceil((len(variances) - dropped) / 16) * 16)
    return axes[:, -kept:]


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


def _search(index: Any, queries: Tensor, count: int) -> Tensor:
    queries = queries.contiguous()
    distances = queries.new_empty(len(queries), count)
    found = torch.empty_like(distances, dtype=torch.int64)
    index.search_c(len(queries), _address(queries), count, _address(distances), _address(found))
    return found
