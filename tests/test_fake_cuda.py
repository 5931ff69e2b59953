"""Every public call, with its data on a GPU that is simulated."""

import numpy as np
import pytest
import torch
from cameras import scene, shoot
from fake_cuda import fake_cuda
from PIL import Image
from samples import blobs, bytes_of, picture, scatter
from torchvision import tv_tensors

import cure_torch
from cure_torch import (
    CureClassifier,
    CureImputer,
    CureRegressor,
    PatchSettings,
    impute,
    inpaint,
    interpolate,
    knn_graph,
    metrics,
    nn,
    ops,
    propagate_labels,
    restore,
    suggest_labels,
    transforms,
)

IMAGE = torch.tensor(picture(44, 48)).float()
GAPS = torch.tensor(scatter((44, 48), 0.2))
HOLE = torch.tensor(np.pad(np.ones((20, 20), bool), ((1, 23), (1, 27))))
WIRE = torch.tensor(np.pad(np.ones((4, 30), bool), ((20, 20), (9, 9))))
SNAPSHOT = torch.tensor(shoot(scene(96, 96))[0]).permute(2, 0, 1)
WORDS = (IMAGE * 60_000).to(torch.uint16)
FRAMES = torch.stack([IMAGE[:24, t : t + 24] for t in range(4)])
X, _, LABELS = (torch.tensor(array) for array in blobs((25, 25, 25)))
X, TARGETS, KNOWN = X.float(), torch.eye(3)[LABELS], LABELS >= 0
FAST = {"quality": "fast"}
LIGHT = PatchSettings(patch_size=5, radius=4, rounds=1, start="noise")


def blur(image):
    return (image + image.roll(1, 0)) / 2


def gradient(function):
    def call(first, *rest):
        first = first.clone().requires_grad_()
        return torch.autograd.grad(function(first, *rest).square().sum(), first)[0]

    return call


def transform(image, mask):
    return transforms.Inpaint(**FAST)(tv_tensors.Image(image), tv_tensors.Mask(mask))[0]


# By the public name that each tries: a call, and the tensors that go to the GPU.
CALLS = {
    "inpaint": (lambda *a: inpaint(*a, **FAST), IMAGE, GAPS),
    "inpaint, a mask on the CPU": (lambda x: inpaint(x, GAPS, ignore=HOLE, **FAST), WORDS),
    "inpaint, NaN and a sun": (
        lambda x: inpaint(x, **FAST),
        IMAGE.where(~GAPS, torch.nan).where(IMAGE.max() > IMAGE, 1e4),
    ),
    "inpaint, exemplar": (lambda *a: inpaint(*a, method="exemplar", **FAST), IMAGE, HOLE),
    "inpaint, a wire": (lambda *a: inpaint(*a, method="exemplar", **FAST), IMAGE, WIRE),
    "inpaint, a camera's noise": (lambda x: inpaint(x, noise="auto", **FAST), SNAPSHOT),
    "inpaint, wecure": (lambda *a: inpaint(*a, method="wecure", settings=LIGHT), IMAGE, GAPS),
    "inpaint, classes": (lambda *a: inpaint(*a, categorical=True), (4 * IMAGE).byte(), HOLE),
    "inpaint, a stack": (
        lambda *a: inpaint(*a, stack=True, noise=0.02, **FAST),
        FRAMES,
        FRAMES > 0.8,
    ),
    "inpaint, motion": (
        lambda *a: inpaint(*a, stack=True, method="motion", **FAST),
        torch.stack([IMAGE.roll(5 * t, 1) for t in range(3)]),
        HOLE,
    ),
    "inpaint, field": (
        lambda *a: inpaint(*a, return_std=True, **FAST)[1],
        IMAGE[:32, :32],
        HOLE[:32, :32],
    ),
    "inpaint, field on a series": (
        lambda *a: inpaint(*a, stack=True, **FAST),
        torch.stack([IMAGE, IMAGE**2]),
        torch.stack([HOLE, HOLE.flip(0)]),
    ),
    "inpaint, a gradient": (gradient(lambda *a: inpaint(*a, noise="auto", **FAST)), IMAGE, GAPS),
    "restore": (lambda x: restore(x, blur, **FAST), IMAGE),
    "restore, uint16": (lambda x: restore(x, blur, **FAST), WORDS),
    "restore, a start on the CPU": (
        lambda x, k: restore(x, k.mul, start=0 * IMAGE, **FAST),
        IMAGE * ~GAPS,
        ~GAPS,
    ),
    "restore, a start on the CPU that forward moves": (
        lambda x: restore(x, lambda u: blur(u.to(x)), start=0 * IMAGE, **FAST),
        IMAGE,
    ),
    "restore, only the start there": (lambda x: restore(IMAGE, blur, start=x, **FAST), 0 * IMAGE),
    "knn_graph": (lambda x, y: propagate_labels(knn_graph(x), y).scores, X, LABELS),
    "propagate_labels": (lambda *a: propagate_labels(*a, method="wecure").scores, X, LABELS),
    "suggest_labels": (suggest_labels, X, LABELS),
    "interpolate": (interpolate, X, TARGETS, KNOWN),
    "CureClassifier": (lambda x, y: CureClassifier().fit(x, y).predict_proba(x[:5]), X, LABELS),
    "CureRegressor": (lambda x, y: CureRegressor().fit(x, y).predict(x[:5]), X, X[:, 0]),
    "impute": (lambda x: impute(x, return_std=True), X.where(X.cos() < 0.9, torch.nan)),
    "CureImputer": (lambda x: CureImputer().fit_transform(x), X.where(X.cos() < 0.9, torch.nan)),
    "ops": (lambda x: ops.fold_patches(ops.extract_patches(x[None], 3), (1, *x.shape)), IMAGE),
    "metrics": (lambda x: [metrics.psnr(x, x**2), metrics.ssim(x, IMAGE**2)], IMAGE),
    "transforms": (transform, IMAGE, GAPS),
    "nn, Denoiser": (gradient(nn.Denoiser("fast")), IMAGE, torch.tensor(0.05)),
    "nn, LabelPropagation": (gradient(nn.LabelPropagation()), X, TARGETS, KNOWN),
    "nn, CurvatureLoss": (gradient(nn.CurvatureLoss()), X, TARGETS),
}


def test_mixing_devices_raises():
    with fake_cuda() as gpu:
        there = IMAGE.to(gpu)
        assert (there.sum(0).device, (there[GAPS] * IMAGE.max()).cpu().device.type) == (gpu, "cpu")
        for wrong in (
            lambda: there + IMAGE,
            lambda: IMAGE[there > 0],
            lambda: there * torch.ones(48),
        ):
            with pytest.raises(RuntimeError, match="expected one device"):
                wrong()
        with pytest.raises(TypeError, match="numpy"):
            np.asarray(there)


def test_every_public_call_is_tried():
    plain = ("Graph", "LabelResult", "PatchSettings", "SolveReport", "Weights")
    calls = {name for name in cure_torch.__all__ if name not in plain and "Warning" not in name}
    assert {name.split(",")[0] for name in CALLS} == calls


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cure_torch.UnreachedWarning")
@pytest.mark.parametrize("name", CALLS)
def test_a_call_on_the_gpu_gives_what_it_does_on_the_cpu(name, monkeypatch):
    monkeypatch.setenv("CURE_KERNELS", "reference")
    call, *inputs = CALLS[name]
    expected = call(*inputs)
    with fake_cuda() as gpu:
        found = call(*(tensor.to(gpu) for tensor in inputs))
        if isinstance(expected, torch.Tensor):
            assert found.device == (expected.device if "start on the CPU" in name else gpu)
            found = found.cpu()
    expected, found = (np.asarray(result, float) for result in (expected, found))
    np.testing.assert_allclose(found, expected, atol=2e-3 * abs(expected).max())


def test_the_command_takes_the_gpu(cure):
    Image.fromarray(bytes_of(picture(44, 48))).save("in.png")
    np.save("mask.npy", GAPS)
    with fake_cuda():
        run = cure(
            "inpaint",
            "in.png",
            "--mask",
            "mask.npy",
            "-o",
            "out.png",
            "--device",
            "cuda",
            "--quality",
            "fast",
        )
    assert (run.status, run.err) == (0, "")
    assert abs(np.array(Image.open("out.png")) / 255 - IMAGE.numpy()).mean() < 0.01
