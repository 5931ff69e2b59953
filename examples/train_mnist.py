"""Train a small network on MNIST from 100 labels, with and without `nn.CurvatureLoss`.

python examples/train_mnist.py [--data DIR] [--steps N] [--seeds N]
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy
from torchvision.datasets import MNIST

import cure_torch


def load(folder: Path) -> tuple[Tensor, Tensor]:
    """60,000 training images and then 10,000 test images, with their digits."""
    if (folder / "points/mnist.npz").exists():
        arrays = np.load(folder / "points/mnist.npz")
        return torch.tensor(arrays["x"]) / 255, torch.tensor(arrays["y"]).long()
    parts = [MNIST(folder, train=train, download=True) for train in (True, False)]
    return torch.cat([p.data for p in parts]).flatten(1) / 255, torch.cat(
        [p.targets for p in parts]
    )


def train(images: Tensor, digits: Tensor, weight: float, steps: int, seed: int) -> float:
    """Return the test accuracy. The loss asks for like predictions on like images."""
    torch.manual_seed(seed)
    order = torch.randperm(60_000)
    labelled = torch.cat([order[digits[order] == digit][:10] for digit in range(10)])
    network = torch.nn.Sequential(
        torch.nn.Linear(784, 256), torch.nn.ReLU(), torch.nn.Linear(256, 10)
    )
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)
    smoothness = cure_torch.nn.CurvatureLoss(n_neighbors=5, metric="cosine")
    for _ in range(steps):
        loss = cross_entropy(network(images[labelled]), digits[labelled])
        if weight:
            batch = images[torch.randint(60_000, (1000,))]
            loss = loss + weight * smoothness(batch, network(batch).softmax(1))
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return 100 * float((network(images[60_000:]).argmax(1) == digits[60_000:]).float().mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--data", type=Path, default="data")
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    data = load(options.data)
    for name, weight in (("labels only", 0), ("with CurvatureLoss", 30)):
        results = [train(*data, weight, options.steps, seed) for seed in range(options.seeds)]
        print(f"{name}: {np.mean(results):.1f}% (seeds: {np.round(results, 1).tolist()})")
