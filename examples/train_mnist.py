"""Train a small network on MNIST from 100 labels, alone or with our loss or layer.

python examples/train_mnist.py [--data DIR] [--steps N] [--seeds N]
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import Linear, ReLU, Sequential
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


def train(images: Tensor, digits: Tensor, aid: str, steps: int, seed: int) -> float:
    """Return the test accuracy. Each step sees the labelled images and 900 others."""
    torch.manual_seed(seed)
    order = torch.randperm(60_000)
    labelled = torch.cat([order[digits[order] == digit][:10] for digit in range(10)])
    known, targets = torch.arange(1000) < 100, torch.zeros(1000, 10)
    targets[known] = torch.eye(10)[digits[labelled]]
    network = Sequential(Linear(784, 256), ReLU(), Linear(256, 10))
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)
    smoothness = cure_torch.nn.CurvatureLoss(n_neighbors=5, metric="cosine")
    spread = cure_torch.nn.LabelPropagation(n_neighbors=5, metric="cosine")
    for _ in range(steps):
        batch = images[torch.cat([labelled, torch.randint(60_000, (900,))])]
        logits = network(batch)
        loss = cross_entropy(logits[known], targets[known])
        if aid == "loss":  # Like images should get like predictions.
            loss = loss + 3 * smoothness(batch, logits.softmax(1))
        elif aid == "layer":  # The labels, spread over the batch, teach the network.
            loss = loss + cross_entropy(logits, spread(batch, targets, known).argmax(1))
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return 100 * float((network(images[60_000:]).argmax(1) == digits[60_000:]).float().mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--data", type=Path, default="data")
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    data = load(options.data)
    for aid in ("nothing", "loss", "layer"):
        results = [train(*data, aid, options.steps, seed) for seed in range(options.seeds)]
        print(f"with {aid}: {np.mean(results):.1f}% (seeds: {np.round(results, 1).tolist()})")
