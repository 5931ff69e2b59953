"""Reads the orientation from an EXIF block."""

from PIL import Image

ORIENTATION = 274
HEADER = b"Exif\0\0"


def orientation_of(block: bytes | None) -> int:
    """Return the orientation tag. Viewers ignore a damaged block, and so do we."""
    exif = Image.Exif()
    try:
        exif.load(block or b"")
        value = exif.get(ORIENTATION, 1)
    except Exception:
        return 1
    return int(value) if value in range(1, 9) else 1
