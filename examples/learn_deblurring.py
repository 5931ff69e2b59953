"""Learn the step sizes and noise levels of an unrolled deblurring loop, through `nn.Denoiser`.

It trains on crops of one photograph, and is tested on crops of another, or on a folder's images.
"""

import argparse
from pathlib import Path

import torch
from sklearn.datasets import load_sample_image
from torch import Tensor
from torchvision.io import decode_image
from torchvision.transforms import v2

import cure_torch

NOISE = 0.02
blur = v2.GaussianBlur(9, sigma=1.6)


class Deblurrer(torch.nn.Module):
    """Each stage steps towards the data, and then removes noise."""

    def __init__(self, stages: int = 4) -> None:
        super().__init__()
        self.log_steps = torch.nn.Parameter(torch.zeros(stages))
        self.log_sigmas = torch.nn.Parameter(torch.full((stages,), NOISE).log())
        self.denoiser = cure_torch.nn.Denoiser("fast")

    def forward(self, blurred: Tensor) -> Tensor:
        image = blurred
        for step, sigma in zip(self.log_steps.exp(), self.log_sigmas.exp(), strict=True):
            image = image - step * blur(blur(image) - blurred)
            image = self.denoiser(image, sigma)
        return image


def degrade(sharp: Tensor) -> Tensor:
    return blur(sharp) + NOISE * torch.randn_like(sharp)


def photograph(name: str) -> Tensor:
    return v2.Grayscale()(torch.tensor(load_sample_image(name)).permute(2, 0, 1)) / 255


@torch.no_grad()
def score(model: torch.nn.Module, pairs: list[tuple[Tensor, Tensor]]) -> float:
    each = [cure_torch.metrics.psnr(model(blurred), sharp) for blurred, sharp in pairs]
    return float(sum(each)) / len(each)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--test", type=Path, help="a folder of PNG images")
    parser.add_argument("--steps", type=int, default=60)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    tests = [v2.CenterCrop(256)(photograph("flower.jpg"))]
    if arguments.test:
        tests = [
            decode_image(str(path), "GRAY") / 255 for path in sorted(arguments.test.glob("*.png"))
        ]
    pairs = [(degrade(sharp), sharp) for sharp in tests]
    model, scene = Deblurrer(), photograph("china.jpg")
    print(f"Blurred: {score(torch.nn.Identity(), pairs):.2f} dB")
    print(f"Before training: {score(model, pairs):.2f} dB")

    optimiser = torch.optim.Adam(model.parameters(), lr=0.08)
    for _ in range(arguments.steps):
        sharp = torch.stack([v2.RandomCrop(64)(scene) for _ in range(4)])
        optimiser.zero_grad()
        (model(degrade(sharp)) - sharp).square().mean().log().backward()
        optimiser.step()
    print(f"After training: {score(model, pairs):.2f} dB")


if __name__ == "__main__":
    main()
