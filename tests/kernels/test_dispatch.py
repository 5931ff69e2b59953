import threading

import pytest
import torch

from cure_kernels import KernelWarning, threads
from cure_kernels.dispatch import Kernel, backend_for
from cure_kernels.precision import matmul


def double(image):
    return 2 * image


def crash(image):
    raise RuntimeError("no compiler")


@pytest.mark.parametrize(("twin", "cause"), [(crash, "no compiler"), (torch.neg, "differs")])
def test_a_faulty_twin_warns_once_and_the_reference_serves(twin, cause):
    kernel = Kernel(double, lambda function, device: function(torch.ones(3, device=device)))
    kernel.twin = lambda backend: twin
    with pytest.warns(KernelWarning, match=cause) as caught:
        results = [kernel(torch.ones(1)).item() for _ in range(3)]
    assert results == [2, 2, 2]
    assert len(caught) == 1


@pytest.mark.parametrize(("capability", "backend"), [((7, 5), "reference"), ((8, 0), "gpu")])
def test_triton_needs_compute_capability_8(monkeypatch, capability, backend):
    pytest.importorskip("triton")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: capability)
    assert backend_for(torch.device("cuda")) == backend


@pytest.mark.parametrize("openmp", [True, False])
def test_pieces_run_once_each_and_errors_reach_the_caller(monkeypatch, openmp):
    if not openmp:
        monkeypatch.setattr(threads, "_torch_openmp", lambda: None)
    seen, lock = [], threading.Lock()

    def work(piece):
        with lock:
            seen.extend(range(1000)[piece])

    threads.run_each(work, threads.split(1000, 7))
    assert sorted(seen) == list(range(1000))
    with pytest.raises(RuntimeError, match="no compiler"):
        threads.run_each(crash, threads.split(1000, 7))


def test_matmul_ignores_autocast_and_reduced_precision(device):
    a = torch.rand(64, 64, device=device)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast(device.type, torch.bfloat16):
            product = matmul(a, a)
    finally:
        torch.set_float32_matmul_precision("highest")
    assert torch.equal(product, (a.double() @ a.double()).float())
