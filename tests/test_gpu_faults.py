"""GPUs that fail, simulated."""

import multiprocessing
import sys
import threading
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import torch
from samples import blobs

from cure_torch import knn_graph, propagate_labels
from cure_torch._app import doctor
from cure_torch._app.batch import local, work
from cure_torch._app.batch.job import Job, Outcome
from cure_torch._core import device as _device
from cure_torch._core.options import Options
from cure_torch._graph import faiss_index, features, search

OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 11040).\nPlease update."
NO_CODE = "CUDA error: no kernel image is available for execution on the device"


@pytest.fixture
def gpus(monkeypatch):
    """Simulate a GPU for each argument: the message that it fails with, or None."""

    def simulate(*faults):
        def operation(index):
            if faults[index]:
                raise RuntimeError(faults[index])

        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(faults))
        monkeypatch.setattr(torch.cuda, "is_initialized", lambda: False)
        monkeypatch.setattr(_device, "_small_operation", operation)
        monkeypatch.setattr(_device, "_working_gpus", set())

    return simulate


@pytest.mark.parametrize("fault", [OLD_DRIVER, NO_CODE])
def test_a_gpu_that_cannot_run_is_passed_over_unless_named(gpus, fault, cure):
    gpus(fault)
    x, truth, labels = blobs()
    with pytest.warns(RuntimeWarning, match=f"cuda:0 cannot run: {fault[:20]}.*runs on the CPU"):
        np.testing.assert_array_equal(propagate_labels(x, labels, method="wnll").labels, truth)
    np.save("gap.npy", np.array([[1.0, np.nan], [2.0, 3.0]]))
    status, _, err = cure("inpaint", "gap.npy", "-o", "out.npy", "--device", "cuda")
    assert (status, err.count("\n")) == (2, 1)
    assert fault[:20] in err
    assert [finding.status for finding in doctor._check_gpu(0)] == ["failed"]


def test_the_first_gpu_that_works_is_chosen(gpus):
    gpus(NO_CODE, None)
    assert _device.resolve_device(None) == _device.resolve_device("cuda") == torch.device("cuda:1")
    with pytest.raises(ValueError, match="cuda:0 cannot run"):
        _device.resolve_device("cuda:0")


def run_on_simulated_workers(monkeypatch, solve, device=None):
    """Run 30 jobs. `solve` gets the device and the job, and may raise. Returns who did each."""

    class Worker(local.Worker):
        def __init__(self, options, threads):
            self.device, self.jobs, self._options = options.device, [], options
            self.pipe, self._far_end = multiprocessing.Pipe()

        def give(self, group):
            self.jobs += group
            for job in group:
                self._far_end.send(outcome_of(job, self._options))

        def stop(self):
            pass

    def outcome_of(job, options):
        attempt = work.Work(job, options, None)
        try:
            solve(options.device, job)
        except Exception as error:
            attempt.abandon(error)
            return attempt.conclude()
        return Outcome(job, {"methods": [options.device]}, Path(__file__))

    monkeypatch.setattr(local, "Worker", Worker)
    jobs = [Job(str(number), Path("absent"), None, Path("out")) for number in range(30)]
    outcomes = list(local.run_locally(jobs, Options(device=device), None))
    assert sorted(int(outcome.job.name) for outcome in outcomes) == list(range(30))
    return [outcome.fields.get("methods", ["failed"])[0] for outcome in outcomes]


def fail_on(*devices):
    def solve(device, job):
        if device in devices:
            raise RuntimeError("CUDA error: an illegal memory access was encountered")

    return solve


@pytest.mark.parametrize(
    ("bad", "named", "doer"),
    [
        (["cuda:0"], None, "cuda:1"),
        (["cuda:0", "cuda:1"], None, "cpu"),
        (["cuda:0", "cuda:1"], "cuda", "failed"),
    ],
)
def test_a_gpu_that_keeps_failing_is_retired(gpus, monkeypatch, bad, named, doer):
    gpus(None, None)
    with pytest.warns(UserWarning, match="keeps failing") as caught:
        assert run_on_simulated_workers(monkeypatch, fail_on(*bad), named) == [doer] * 30
    assert len(caught) == len(bad)


def test_one_fault_costs_no_image_and_a_bad_file_no_gpu(gpus, monkeypatch):
    gpus(None)
    faults = [RuntimeError("CUDA error: unspecified launch failure")]

    def solve(device, job):
        if job.name == "7" and faults:
            raise faults.pop()
        if job.name in ("1", "2", "3", "4", "5"):
            raise ValueError("cuda.png is damaged")

    with warnings.catch_warnings(action="error"):
        doers = run_on_simulated_workers(monkeypatch, solve)
    assert (doers.count("cuda:0"), doers.count("failed")) == (25, 5)


@pytest.fixture
def points(monkeypatch):
    monkeypatch.setattr(search, "_APPROXIMATE_FROM", 100)
    return np.random.default_rng(0).normal(size=(1200, 6))


def test_the_index_is_searched_in_chunks_that_shrink_when_memory_is_short(points, monkeypatch):
    expected = knn_graph(points, n_neighbors=5, search="faiss", device="cpu")._links.indices
    scratch = []

    def hungry(index, queries, count, original=faiss_index._search):
        scratch.append(len(queries) * count * getattr(index, "nprobe", 1))
        if len(queries) > 100:
            raise RuntimeError("Error: 'err == cudaSuccess' failed: alloc fail type Temporary")
        return original(index, queries, count)

    monkeypatch.setattr(faiss_index, "_search", hungry)
    monkeypatch.setattr(faiss_index, "_SCRATCH_ENTRIES", 20_000)
    found = knn_graph(points, n_neighbors=5, search="faiss", device="cpu")._links.indices
    assert torch.equal(found, expected)
    assert max(scratch) <= 20_000


def test_the_placed_index_gets_the_seed_and_is_freed_under_the_lock(points, monkeypatch):
    import faiss

    lock, events = threading.Lock(), []

    class OnTheGpu(faiss.IndexIVFFlat):
        def __del__(self):
            events.append((self.cp.seed, lock.locked()))

    @contextmanager
    def session(device):
        with lock:  # Like FAISS's move to a GPU, this copies no settings.
            yield faiss, lambda index: OnTheGpu(faiss.IndexFlatL2(index.d), index.d, index.nlist)

    monkeypatch.setattr(faiss_index, "_session", session)
    knn_graph(points, n_neighbors=5, search="faiss", device="cpu", seed=77)
    assert events == [(77, True)]


def test_with_faiss_for_the_cpu_only_a_large_graph_is_indexed_there(monkeypatch):
    import faiss

    class OnTheGpu:
        device = torch.device("cuda:0")

        def __init__(self, count):
            self.count = count

        def __len__(self):
            return self.count

    monkeypatch.setattr(faiss, "get_num_gpus", lambda: 0)
    monkeypatch.setattr(sys, "platform", "linux")
    assert search._faiss_device("auto", OnTheGpu(10**6), 50) == torch.device("cpu")
    assert search._faiss_device("auto", OnTheGpu(10**4), 50) is None


def test_duplicates_are_found_without_a_sum_of_floats(monkeypatch):
    def unsteady(tensor, *args, original=torch.Tensor.sum, **options):
        total = original(tensor, *args, **options)
        return total + 1e-4 * torch.rand_like(total) if total.is_floating_point() else total

    monkeypatch.setattr(torch.Tensor, "sum", unsteady)
    rows = torch.tensor([[0.0, 1.0], [0.3, 0.7], [-0.0, 1.0], [0.7, 0.3], [0.3, 0.7]])
    for dtype in (torch.float32, torch.float64):
        assert features.distinct_rows(rows.to(dtype))[1].tolist() == [0, 1, 0, 2, 1]


def test_the_doctor_leaves_faiss_alone_off_linux(monkeypatch):
    monkeypatch.setattr(doctor, "KERNELS", ())
    monkeypatch.setattr(doctor, "faiss_obstacle", lambda _: pytest.fail("FAISS was imported"))
    monkeypatch.setattr(doctor, "sys", type("Mac", (), {"platform": "darwin"}))
    findings = doctor._check_device(torch.device("cpu"))
    assert "can crash" in next(f.detail for f in findings if f.subject == "cpu FAISS")


@pytest.mark.slow
def test_the_doctor_races_each_job_and_catches_a_wrong_result(monkeypatch):
    def inpaint(image, mask, device, original=doctor.inpaint, **options):
        return original(image, mask, device="cpu", **options) if device.index is None else image * 0

    monkeypatch.setattr(doctor, "inpaint", inpaint)
    findings = list(doctor.race_the_cpu(torch.device("cpu", 0)))
    assert [finding.status for finding in findings] == ["failed"] * 3 + ["ok"] * 2
    assert all("Its error is" in finding.detail for finding in findings[:3])
    assert "times as fast" in findings[-1].detail
