"""The files of standard deviations that `--std` writes."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from samples import bytes_of, picture

from cure_torch._core.box import Box
from cure_torch._core.volume import ArrayVolume, Meaning
from cure_torch._images.io.scratch import ScratchVolume


@pytest.mark.parametrize("orientation", [2, 3, 6, 7])
def test_the_deviations_lie_where_a_viewer_shows_the_gap(cure, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(bytes_of(picture())).save("in.png", exif=exif)
    flags = "--box", "3,5,8,6", "--std", "std.tif", "--quality", "fast"
    assert cure("inpaint", "in.png", "-o", "out.png", *flags).status == 0
    gap = np.zeros(ImageOps.exif_transpose(Image.open("in.png")).size[::-1], bool)
    gap[5:11, 3:11] = True
    np.testing.assert_array_equal(tifffile.imread("std.tif") > 0, gap)


def test_a_scratch_volume_returns_what_was_written_and_zero_elsewhere(tmp_path):
    expected = np.zeros((3, 2, 9, 11), "f4")
    generator = np.random.default_rng(0)
    with (tmp_path / "scratch").open("w+b") as file:
        volume = ScratchVolume.like(ArrayVolume.of(expected, Meaning()), file)
        for frames, box in [(slice(1, 2), Box.of(2, 3, 4, 5)), (slice(0, 2), Box.of(5, 0, 2, 11))]:
            part = expected[frames, :, *box]
            part[:] = generator.random(part.shape)
            volume.write(frames, box, part, np.ones(part.shape, bool))
        np.testing.assert_array_equal(volume.read(slice(0, 3), volume.whole), expected)
        np.testing.assert_array_equal(
            volume.read_frame(1, Box.of(1, 2, 6, 4)), expected[1, :, 1:7, 2:6]
        )
