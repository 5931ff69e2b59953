"""Says whether a device prefers large operations. This module does not import torch."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import torch


def is_accelerator(device: "torch.device") -> bool:
    """Return whether few large operations serve a device better than many small ones."""
    return device.type != "cpu"
