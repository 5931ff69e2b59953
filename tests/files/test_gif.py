"""GIF through `cure inpaint`, read back by Pillow."""

import numpy as np
import pytest
from PIL import Image, ImageSequence
from samples import bytes_of, picture

SCENE = Image.fromarray(bytes_of(picture(40, 64, 3))).quantize(60).convert("RGBA")
FRAMES = np.stack([np.array(SCENE)[:, 2 * t : 2 * t + 48] for t in range(5)])
LOGO = np.pad(np.ones((6, 6), bool), ((10, 24), (20, 22)))


def shown(name):
    with Image.open(name) as image:
        frames = [
            (np.array(f.convert("RGBA")), f.info.get("duration"))
            for f in ImageSequence.Iterator(image)
        ]
        return (
            np.stack([pixels for pixels, _ in frames]),
            [time for _, time in frames],
            image.info.get("loop"),
        )


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("transparent", [False, True])
def test_a_logo_leaves_a_gif_and_all_else_stays(cure, count, transparent):
    frames = FRAMES[:count].copy()
    frames[:, LOGO] = 255, 0, 255, 255
    for t, frame in enumerate(frames):
        frame[30:, 4 * t : 4 * t + 9] *= not transparent
    first, *rest = map(Image.fromarray, frames)
    durations = list(range(50, 50 + 10 * count, 10)) if rest else 50
    first.save("in.gif", save_all=True, append_images=rest, duration=durations, loop=3, disposal=2)
    Image.fromarray(LOGO).save("logo.png")
    assert cure("inpaint", "in.gif", "--mask", "logo.png", "-o", "out.gif").err == ""

    (before, *timing), (after, *new_timing) = shown("in.gif"), shown("out.gif")
    assert new_timing == timing
    np.testing.assert_array_equal(after[..., 3], frames[..., 3])
    kept = ~LOGO & (frames[..., 3] > 0)
    np.testing.assert_array_equal(after[kept], before[kept])
    assert abs(after.astype(int) - FRAMES[:count])[:, LOGO].mean() < 6


def test_only_grey_becomes_a_gif(cure):
    grey = bytes_of(picture())
    Image.fromarray(LOGO).save("logo.png")
    Image.fromarray(grey).save("grey.png")
    Image.fromarray(FRAMES[0]).save("colour.png")
    assert cure("inpaint", "grey.png", "--mask", "logo.png", "-o", "a.gif").status == 0
    np.testing.assert_array_equal(shown("a.gif")[0][0, ~LOGO, 0], grey[~LOGO])
    assert "cannot hold" in cure("inpaint", "colour.png", "--mask", "logo.png", "-o", "b.gif").err
