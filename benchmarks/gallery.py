"""The picture of the README's other tasks, from the sample data of scikit-learn and Matplotlib."""

import numpy as np
import torch
from matplotlib.cbook import get_sample_data
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from sklearn.datasets import load_sample_image
from torchvision.transforms.functional import gaussian_blur

from benchmarks.harness import Bench, Rows
from benchmarks.objects import blob
from cure_torch import inpaint, metrics, restore
from cure_torch._app.reproduce.pictures import save_figure

Case = tuple[np.ndarray, np.ndarray, np.ndarray]  # What is given, the result, and the truth.

_SIDE = 192


def _photograph() -> np.ndarray:
    return np.asarray(load_sample_image("china.jpg")[110 : 110 + _SIDE, 110 : 110 + _SIDE] / 255)


def _noise(device: str) -> Case:
    truth = _photograph()
    noisy = truth + 0.15 * np.random.default_rng(0).standard_normal(truth.shape)
    return noisy, inpaint(noisy, noise="auto", device=device), truth


def _blur(device: str) -> Case:
    def blur(image: torch.Tensor) -> torch.Tensor:
        return gaussian_blur(image.permute(2, 0, 1), [11, 11], [1.6, 1.6]).permute(1, 2, 0)

    truth = _photograph()
    blurred = blur(torch.from_numpy(truth)).numpy()
    blurred += 0.002 * np.random.default_rng(0).standard_normal(truth.shape)
    return blurred, restore(blurred, blur, noise=0.002, device=device), truth


def _mosaic(device: str) -> Case:
    truth = _photograph()
    parity = np.arange(_SIDE) % 2
    unseen = (parity[:, None] + parity)[..., None] != np.arange(3)
    return truth * ~unseen, inpaint(truth, unseen, device=device), truth


def _terrain(device: str) -> Case:
    path = get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)
    truth = np.load(path)["elevation"][:_SIDE, :_SIDE].astype(float)
    generator = np.random.default_rng(0)
    voids = np.zeros(truth.shape, bool)
    for y, x in generator.uniform(10, _SIDE - 10, (40, 2)):
        voids |= blob(truth.shape, (y, x), int(generator.integers(5, 16)), generator)
    light = LightSource()
    filled = light.hillshade(inpaint(truth, voids, clip=False, device=device), vert_exag=0.05)
    shaded = light.hillshade(truth, vert_exag=0.05)
    return np.where(voids, 1, shaded), filled, shaded


def gallery(bench: Bench) -> Rows:
    """Four tasks, before and after. The terrain is scored as it is shaded."""
    cases = {"noise": _noise, "blur": _blur, "colour mosaic": _mosaic, "voids in terrain": _terrain}
    figure = Figure(figsize=(12, 6.3), layout="constrained")
    for column, (name, case) in zip(figure.subplots(2, 4).T, cases.items(), strict=True):
        given, result, truth = case(bench.device)
        column[0].set_title(name)
        for axes, image in zip(column, (given, result), strict=True):
            axes.imshow(image.clip(0, 1), cmap="gray", vmin=0, vmax=1)
            axes.set_axis_off()
        before, after = (metrics.psnr(image, truth, data_range=1) for image in (given, result))
        yield {"task": name, "PSNR before": before, "PSNR after": after}
    save_figure(figure, bench.output / "gallery.png")


SECTIONS = (gallery,)
