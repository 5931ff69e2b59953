"""A simulated camera: photon noise on a Bayer mosaic, then demosaicing, gamma and JPEG."""

import io

import numpy as np
from PIL import Image
from scipy.ndimage import convolve, gaussian_filter

TO_SRGB = np.array([[1.6, -0.5, -0.1], [-0.2, 1.5, -0.3], [0, -0.45, 1.45]])
BILINEAR = np.outer([1, 2, 1], [1, 2, 1]) / 4
CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4


def scene(height=160, width=192):
    """Coloured discs on a shaded wall, within [0, 1]."""
    y, x = np.mgrid[:height, :width]
    image = np.dstack([0.4 + 0.15 * np.sin(x / 50 + c) * np.cos(y / 70) for c in range(3)])
    rng = np.random.default_rng(0)
    for row, column in rng.random((6, 2)) * (height, width):
        image[np.hypot(y - row, x - column) < 18] = rng.uniform(0.25, 0.75, 3)
    return image


def shoot(image, gain=2e-3, seed=0):
    """Return a noisy 8-bit photograph of a scene, and the same without the noise."""
    light = image**2.2 @ np.linalg.inv(TO_SRGB).T
    y, x = np.indices(image.shape[:2]) % 2
    filters = np.stack([y + x == 0, y != x, y + x == 2])
    raw = (light.transpose(2, 0, 1) * filters).sum(0).clip(0)
    noisy = raw + np.sqrt(gain * raw) * np.random.default_rng(seed).standard_normal(raw.shape)
    Image.fromarray(develop(noisy, filters)).save(jpeg := io.BytesIO(), "JPEG", quality=96)
    return np.array(Image.open(jpeg)), develop(raw, filters)


def develop(raw, filters):
    green = convolve(raw * filters[1], CROSS, mode="mirror")
    red, blue = (green + convolve((raw - green) * f, BILINEAR, mode="mirror") for f in filters[::2])
    image = (np.dstack([red, green, blue]) @ TO_SRGB.T).clip(0, 1) ** (1 / 2.2)
    brightness = image.mean(2, keepdims=True)
    image = brightness + gaussian_filter(image - brightness, (1, 1, 0))
    return np.rint(255 * image.clip(0, 1)).astype(np.uint8)
