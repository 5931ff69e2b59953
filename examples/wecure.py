"""The paper's inpainting, WeCURE, written with the building blocks of `cure_torch.ops`.

    python examples/wecure.py [IMAGE] [--device cuda]

It keeps 20% of a grey image's pixels, recovers the rest, and prints the PSNR beside that of
`inpaint(method="wecure")` with the same settings. Without IMAGE it uses a sample photograph.
"""

import argparse

import numpy as np
import torch
from PIL import Image
from sklearn.datasets import load_sample_image
from torch import Tensor

from cure_torch import PatchSettings, inpaint, metrics, ops

SETTINGS = PatchSettings()


def wecure(image: Tensor, missing: Tensor, settings: PatchSettings = SETTINGS) -> Tensor:
    """Fill the (H, W) `missing` pixels of a (C, H, W) image whose values lie from 0 to 1."""
    free = missing.view(-1, 1)
    u = image.flatten(1).T.masked_fill(free, 0)  # It has a row for each pixel.
    d = torch.where(free, 1, len(free) / (~free).sum())  # Known pixels weigh more: the "We".
    grid = torch.ones_like(missing).nonzero().to(image.dtype)
    coordinates = grid * settings.coordinate_weight / (settings.coordinate_span or len(missing))

    def solve(points: Tensor, k: int, u: Tensor) -> Tensor:
        """Minimise the energy u^T A u over the missing pixels, on the graph of these points."""
        lap = ops.laplacian(ops.weight_matrix(*ops.knn(points, k), settings.weights))
        lap_t = lap.t().to_sparse_csr()
        imbalance = lap_t @ d

        def a(v: Tensor) -> Tensor:
            smoothness = (d * (lap @ v) + lap_t @ (d * v) - imbalance * v) / 2
            return free * (smoothness + settings.curvature * (lap_t @ (d * (lap @ v))))

        known = u * ~free
        return known + ops.pcg(a, -a(known), start=u * free, tol=settings.tol)[0]

    u = solve(coordinates, 8, u)  # The graph of adjacent pixels gives a smooth first guess.
    for _ in range(settings.rounds):
        patches = ops.extract_patches(u.T.view(image.shape), settings.patch_size)
        u = solve(torch.cat([patches, coordinates], 1), settings.n_neighbors, u)
    return u.T.view(image.shape).clamp(0, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description="Recover an image from 20% of its pixels.")
    parser.add_argument("image", nargs="?", help="The image. By default, a sample photograph.")
    parser.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    arguments = parser.parse_args()

    picture: Image.Image
    if arguments.image:
        picture = Image.open(arguments.image)
    else:
        picture = Image.fromarray(load_sample_image("china.jpg")[100:228, 120:248])
    truth = torch.tensor(np.array(picture.convert("L")), device=arguments.device)[None] / 255
    missing = torch.from_numpy(np.random.default_rng(0).random(truth.shape[1:]) > 0.2)
    missing = missing.to(truth.device)

    damaged = truth * ~missing
    results = {
        "this example": wecure(damaged, missing),
        "inpaint": inpaint(damaged, missing, method="wecure", settings=SETTINGS),
    }
    for name, result in results.items():
        print(f"{name:12}  PSNR {metrics.psnr(result, truth):.2f} dB")


if __name__ == "__main__":
    main()
