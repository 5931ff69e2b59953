"""The paper's data sets, from a folder that the user names."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cure_torch._images.io.opening import read_pages
from cure_torch._tables.files.arrays import read_arrays

SET12 = (
    "cameraman",
    "house",
    "peppers",
    "starfish",
    "monarch",
    "airplane",
    "parrot",
    "lena",
    "barbara",
    "boat",
    "man",
    "couple",
)

_MATRICES = {"coil20": "COIL20.mat", "isolet": "Isolet.mat"}


def set12_image(data: Path, name: str) -> NDArray[np.uint8]:
    path = data / "set12" / f"{SET12.index(name) + 1:02}.png"
    if not path.is_file():
        raise ValueError(
            f"{path} is missing. Copy the folder testsets/Set12 of https://github.com/cszn/DnCNN "
            f"to {path.parent}"
        )
    return read_pages(path)[0].pixels[..., 0]


def labelled_points(data: Path, name: str) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Return the features and the true classes of "mnist", "coil20" or "isolet"."""
    if name == "mnist":
        return _mnist(data)
    path = data / "points" / _MATRICES[name]
    if not path.is_file():
        raise ValueError(
            f"{path} is missing. Copy skfeature/data/{path.name} of "
            f"https://github.com/jundongl/scikit-feature to {path.parent}"
        )
    arrays = read_arrays(path)
    return arrays["X"], arrays["Y"].ravel().astype(np.int64)


def _mnist(data: Path) -> tuple[NDArray[Any], NDArray[np.int64]]:
    path = data / "points" / "mnist.npz"
    if path.is_file():
        arrays = read_arrays(path)
        return arrays["x"], arrays["y"].astype(np.int64)
    from torchvision.datasets import MNIST

    try:
        parts = [MNIST(data, train=train, download=True) for train in (True, False)]
    except (RuntimeError, OSError) as error:
        raise ValueError(
            f"torchvision could not download MNIST to {data}. Try again, or save it as {path} "
            "with the arrays x (70000 x 784) and y"
        ) from error
    pixels = np.concatenate([part.data.flatten(1).numpy() for part in parts])
    return pixels, np.concatenate([part.targets.numpy() for part in parts])
