"""What a GPU would punish, caught on any machine: stray tensors, host reads, large temporaries."""

import re

import numpy as np
import pytest
import torch
from samples import blobs, picture, scatter
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from benchmarks.launches import as_on_an_accelerator, launches
from cure_kernels import stacks
from cure_torch import (
    CureRegressor,
    PatchSettings,
    inpaint,
    interpolate,
    metrics,
    nn,
    propagate_labels,
    restore,
    suggest_labels,
)
from cure_torch._core import device as _device
from cure_torch._core import solver as _solver
from cure_torch._core.regions import touching
from cure_torch._graph import search

IMAGE, MISSING = torch.tensor(picture(60, 64)).float(), torch.tensor(scatter((60, 64)))
MISSING[10:40, 10:40] = True
LIGHT = PatchSettings(patch_size=5, radius=7, rounds=2)
X, _, LABELS = (torch.tensor(array) for array in blobs(gap=3))
X, TARGETS, KNOWN = X.float(), torch.eye(3, dtype=torch.float32)[LABELS], LABELS >= 0


def layer_step(x, targets, known):
    x = x.clone().requires_grad_()
    loss = nn.LabelPropagation()(x, targets, known).square().sum() + nn.CurvatureLoss()(x, targets)
    return torch.autograd.grad(loss, x)[0]


def noisy_step(image, missing):
    image = image.clone().requires_grad_()
    result = inpaint(image, missing, noise="auto", quality="fast")
    return torch.autograd.grad(result.square().sum(), image)[0]


JOBS = {
    "noise": (noisy_step, IMAGE + 0.05 * MISSING.T.reshape(60, 64), MISSING),
    "restore": (lambda x: restore(x, lambda u: u + u.roll(1, 0), quality="fast"), IMAGE),
    "tangent": (lambda *a: inpaint(*a, quality="fast"), IMAGE, MISSING),
    "exemplar": (lambda *a: inpaint(*a, method="exemplar", quality="fast"), IMAGE, MISSING),
    "wecure": (lambda *a: inpaint(*a, method="wecure", settings=LIGHT), IMAGE, MISSING),
    "labels": (lambda *a: propagate_labels(*a, class_proportions=[1, 1, 1]).scores, X, LABELS),
    "approximate": (
        lambda *a: propagate_labels(*a, search="faiss", n_neighbors=1).scores,
        X,
        LABELS,
    ),
    "wntv": (lambda *a: propagate_labels(*a, method="wntv").scores, X, LABELS),
    "suggest": (suggest_labels, X, LABELS),
    "interpolate": (interpolate, X, TARGETS, KNOWN),
    "regressor": (lambda x: CureRegressor().fit(x.cpu(), x[:, 0].cpu()).predict([[0] * 4]), X),
    "metrics": (lambda x: metrics.ssim(x, x**2), IMAGE),
    "layer": (layer_step, X, TARGETS, KNOWN),
}


class Watch(TorchDispatchMode):
    """Counts the operations that make the host wait, and notes the largest dense result."""

    WAITS = (
        "_local_scalar_dense",
        "nonzero",
        "_unique2",
        "unique_consecutive",
        "is_nonzero",
        "equal",
    )

    def __init__(self):
        super().__init__()
        self.waits = self.largest = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        name = func.overloadpacket.__name__
        masked = name.startswith("index") and any(
            getattr(a, "dtype", None) == torch.bool for a in tree_leaves(args[1])
        )
        self.waits += name in self.WAITS or masked
        for tensor in tree_leaves(result):
            if isinstance(tensor, torch.Tensor) and tensor.layout == torch.strided:
                self.largest = max(self.largest, tensor.untyped_storage().nbytes())
        return result


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cure_torch.UnreachedWarning")
@pytest.mark.parametrize("name", JOBS)
def test_no_tensor_takes_the_default_device_or_dtype(name, device, monkeypatch):
    """A tensor made without naming them would land on "meta", or in float64."""
    monkeypatch.setenv("CURE_KERNELS", "reference")
    monkeypatch.setattr(search, "_APPROXIMATE_FROM", 0)
    job, *inputs = JOBS[name]
    inputs = [tensor.to(device) for tensor in inputs]
    expected = job(*inputs)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.device("meta"):
            found = job(*inputs)
    finally:
        torch.set_default_dtype(torch.float32)
    torch.testing.assert_close(found, expected, rtol=0, atol=0 if device.type == "cpu" else 0.02)


def test_a_solve_reads_the_device_only_every_few_steps(device, monkeypatch):
    monkeypatch.setattr(_solver, "steps_per_check", lambda device: 8)
    waits = []
    for steps in (8, 24):
        with Watch() as watch, pytest.warns(_solver.ConvergenceWarning):
            propagate_labels(X.to(device), LABELS, method="wnll", max_iter=steps, tol=1e-30)
        waits.append(watch.waits)
    assert waits[1] - waits[0] == 2


def test_a_tangent_round_never_waits(device, monkeypatch):
    monkeypatch.setenv("CURE_KERNELS", "reference")
    from cure_torch._images.methods.tangent.schedules import PRESETS, TangentPreset

    waits = []
    for rounds, steps in ((2, 2), (5, 9)):
        schedules = (each._replace(rounds=rounds, steps=steps) for each in PRESETS["fast"])
        monkeypatch.setitem(PRESETS, "fast", TangentPreset(*schedules))
        with Watch() as watch:
            inpaint(IMAGE.to(device), scatter((60, 64)), quality="fast")
        waits.append(watch.waits)
    assert waits[1] == waits[0]


@pytest.mark.slow
def test_the_operations_are_few_and_shared_by_tiles_and_images():
    counts = {row["job"]: row for row in launches(None)}
    assert counts["512 x 512, 20% known"]["launches"] <= 800
    assert counts["512 x 512, 20% known"]["reads"] <= 30
    assert (
        counts["512 x 512, 20% known"]["variants"]
        == counts["500 x 333, 20% known"]["variants"]
        <= 8
    )
    for many, one, limit in (
        ("512 x 512, 50 specks", "512 x 512, one speck", 3),
        ("2048 x 2048, 50 specks", "2048 x 2048, one speck", 3),
        ("a folder, 16 images", "a folder, 1 image", 2),
        ("512 x 512, six", "512 x 512, one wide hole", 2),
    ):
        assert counts[many]["operations"] <= limit * counts[one]["operations"]
    assert counts["512 x 512, six"]["reads"] <= 2 * counts["512 x 512, one wide hole"]["reads"]


@pytest.mark.parametrize("size", [(1, 1), (3, 7), (32, 33), (40, 2)])
def test_an_accelerator_finds_the_same_windows(size):
    mask = torch.tensor(scatter((40, 50), 0.003))
    expected = touching(mask, *size)
    with as_on_an_accelerator():
        assert torch.equal(touching(mask, *size), expected)
    assert expected.any()


class AsOnCuda(TorchDispatchMode):
    """Refuses what `torch.use_deterministic_algorithms` lists as refused on CUDA."""

    REFUSED = re.compile(
        r"(nan)?median\.dim|kthvalue|histc|bincount|put_?\.|nll_loss|max_unpool|"
        r"(reflection_pad|upsample_|adaptive_|avg_pool3d|grid_sampler).*backward"
    )

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        assert not self.REFUSED.match(str(func).removeprefix("aten.")), func
        return func(*args, **(kwargs or {}))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cure_torch.UnreachedWarning")
@pytest.mark.parametrize("name", JOBS)
def test_every_job_runs_in_deterministic_mode(name, device, monkeypatch):
    monkeypatch.setattr(search, "_APPROXIMATE_FROM", 0)
    job, *inputs = JOBS[name]
    inputs = [tensor.to(device) for tensor in inputs]
    expected = job(*inputs)
    torch.use_deterministic_algorithms(True)  # It also fills every new empty tensor with NaN.
    try:
        with AsOnCuda():
            found = job(*inputs)
            with pytest.raises(AssertionError):
                X.median(0)
    finally:
        torch.use_deterministic_algorithms(False)
    torch.testing.assert_close(found, expected, rtol=0, atol=0.02)


@pytest.mark.parametrize("method", ["tangent", "wecure"])
def test_the_references_alone_suffice_in_bounded_memory(method, device, monkeypatch):
    image, missing = IMAGE.to(device), scatter((60, 64))
    options = {"quality": "fast"} if method == "tangent" else {"settings": LIGHT}
    expected = inpaint(image, missing, method=method, **options)
    monkeypatch.setenv("CURE_KERNELS", "reference")
    monkeypatch.setattr(stacks, "_ELEMENTS_AT_ONCE", 1 << 20)
    with Watch() as watch:
        found = inpaint(image, missing, method=method, **options)
    assert (found - expected).abs().mean() < 1e-3
    assert watch.largest <= 4 << 20


def test_backward_builds_nothing_of_size_n_by_n(device):
    x = torch.randn(3000, 8, device=device, requires_grad=True)
    scores = nn.LabelPropagation()(x, x[:, :2].detach(), torch.arange(3000) % 10 == 0)
    with Watch() as watch:
        scores.square().sum().backward()
    assert 0 < watch.largest < 3000**2


def test_mps_falls_back_and_says_so(monkeypatch):
    monkeypatch.setattr(torch.mps, "device_count", lambda: 1)
    with pytest.warns(UserWarning, match="runs on the CPU"):
        assert _device.resolve_device("mps").type == "cpu"


def test_global_state_is_left_alone_and_nothing_is_printed(capfd):
    def state():
        return (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            torch.get_num_threads(),
        )

    before = state()
    for job, *inputs in (JOBS["tangent"], JOBS["labels"]):
        job(*inputs)
    assert state() == before
    assert capfd.readouterr() == ("", "")
