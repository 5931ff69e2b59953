"""The thin-plate energy |L u|^2 on the pixel grid, whose minimiser is the biharmonic fill."""

from torch import Tensor

from cure_kernels import thin_plate


class ThinPlateEnergy:
    """The operator L^2 + tension L, for images with the dtype and the device of `like`."""

    def __init__(self, like: Tensor, tension: float = 0) -> None:
        self._tension = tension
        # It is less at the border, which hardly matters.
        self.diagonal = like.new_full((1, 1, 1, 1), 20 + 4 * tension)

    def __call__(self, image: Tensor) -> Tensor:
        return thin_plate(image, self._tension)
