"""How a device likes its work to be cut. Asking needs no import of torch."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import torch


def is_accelerator(device: "torch.device") -> bool:
    """Return whether few large operations serve a device better than many small ones."""
    return device.type != "cpu"
