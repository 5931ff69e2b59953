import json

import numpy as np
import pytest
from PIL import Image
from samples import bytes_of, picture, scatter
from scipy.ndimage import gaussian_filter

from cure_torch import inpaint
from cure_torch._core.options import Options
from cure_torch._images.io.opening import open_image, read_pages
from cure_torch._images.masks.drawings import marked_pixels, marks_on_a_copy

SHAPE = np.zeros((40, 48), bool)
SHAPE[9:21, 5:30] = True
WHITE = 255 * SHAPE.astype(np.uint8)


def paint(brush, ground):
    return Image.fromarray(np.where(SHAPE[..., None], brush, ground).astype(np.uint8))


def copied_marks(mask, image):
    (volume,) = open_image(image, Options()).volumes
    return marks_on_a_copy(read_pages(mask)[0], volume, 0)


MASKS = {
    "bits.png": Image.fromarray(SHAPE),
    "ones.png": Image.fromarray(WHITE // 255),
    "deep.png": Image.fromarray(WHITE.astype(np.uint16) * 257),
    "float.tif": Image.fromarray(SHAPE.astype(np.float32)),
    "soft.png": Image.fromarray(gaussian_filter(WHITE, 0.8)),
    "noisy.jpg": Image.fromarray(WHITE),
    "blue.png": paint([0, 0, 255], [0, 0, 0]),
    "red on near-black.bmp": paint([200, 10, 10], [6, 8, 7]),
    "black brush.png": paint([0, 0, 0, 255], [0, 0, 0, 0]),
    "white everywhere.png": paint([255, 255, 255, 255], [255, 255, 255, 0]),
    "opaque.png": paint([255, 255, 255, 255], [0, 0, 0, 255]),
    "palette.png": paint([0, 128, 0], [0, 0, 0]).quantize(2),
}


@pytest.mark.parametrize("name", MASKS)
def test_masks_as_people_save_them(tmp_path, name):
    MASKS[name].save(tmp_path / name)
    wrong = marked_pixels(read_pages(tmp_path / name)[0]) != SHAPE
    assert wrong.sum() <= (4 if name == "soft.png" else 0)


def test_a_jpeg_copy_of_a_real_mask_marks_what_the_bitmap_marks(data):
    bitmap, jpeg = (
        marked_pixels(read_pages(data / "real/lincoln_scratch" / f"linc-mask.{suffix}")[0])
        for suffix in ("bmp", "jpg")
    )
    assert 0 < bitmap.mean() < 0.2
    assert (bitmap != jpeg).sum() < 0.05 * bitmap.sum()


@pytest.fixture
def run(cure):
    def call(mask, *flags):
        Image.fromarray(bytes_of(picture())).save("in.png")
        Image.fromarray(mask).save("mask.png")
        return cure(
            "inpaint",
            "in.png",
            "--mask",
            "mask.png",
            "-o",
            "out.png",
            "--quality",
            "fast",
            "--json",
            *flags,
        )

    return call


@pytest.mark.parametrize(
    ("mask", "flags", "pixels", "warning"),
    [
        (SHAPE, [], 12 * 25, ""),
        (~SHAPE, ["--invert-mask"], 12 * 25, ""),
        (SHAPE, ["--dilate", 2], 16 * 29, ""),
        (~SHAPE, [], 1920 - 12 * 25, "looks inverted"),
        (scatter(SHAPE.shape, 0.8), [], scatter(SHAPE.shape, 0.8).sum(), ""),
        (SHAPE & False, [], 0, "mask is empty"),
    ],
)
def test_the_share_filled_and_the_warnings(run, mask, flags, pixels, warning):
    status, out, err = run(mask, *flags)
    assert (status, json.loads(out)["filled"]) == (0, pixels / 1920)
    assert warning in err if warning else not err


def test_a_size_mismatch_names_both_files_and_sizes(run):
    assert run(SHAPE.T) == (
        2,
        "",
        "cure: error: The mask mask.png is 40 x 48 but in.png is 48 x 40 pixels. "
        "Use a mask of the image's size.\n",
    )


def test_nan_and_nodata_need_no_mask(cure):
    np.save("nan.npy", np.where(SHAPE, np.nan, picture()))
    Image.fromarray(np.where(SHAPE, 0, bytes_of(picture()))).save("zero.png")
    assert cure("inpaint", "nan.npy", "-o", "out.npy").status == 0
    assert np.abs(np.load("out.npy") - picture()).mean() < 0.01
    assert "Pass --mask, --nodata" in cure("inpaint", "zero.png", "-o", "out.png").err
    assert "Filled 15.6%" in cure("inpaint", "zero.png", "--nodata", 0, "-o", "out.png").out
    assert np.array(Image.open("out.png")).min() > 0


@pytest.mark.parametrize(
    ("values", "dtype", "flags", "marked", "warned"),
    [
        ((1, 4, 256), "u2", [], (1, 4, 256), True),
        ((1, 2, 128), "u1", [], (1, 2, 128), True),
        ((1, 8, 255), "u1", [], (255,), True),
        ((1, 6, 256), "u2", ["--mask-bits", 3], (1, 6), False),
        ((1, -32768, 4), "i2", ["--mask-bits", 32768], (-32768,), False),
    ],
)
def test_a_mask_of_flags(cure, values, dtype, flags, marked, warned):
    mask = np.zeros(SHAPE.shape, dtype)
    for number, value in enumerate(values):
        mask[10 * number, : 2**number] = value
    np.save("mask.npy", mask)
    np.save("in.npy", picture())
    _, out, err = cure("inpaint", "in.npy", "--mask", "mask.npy", "-o", "out.npy", "--json", *flags)
    assert json.loads(out)["filled"] == np.isin(mask, marked).mean()
    assert ("--mask-bits" in err) == warned


@pytest.mark.parametrize(
    ("name", "brush"),
    [
        ("a.png", (255, 0, 0, 255)),
        ("a.png", (0, 0, 0, 255)),
        ("a.png", (0, 0, 0, 0)),
        ("a.jpg", (255, 255, 255)),
    ],
)
def test_a_mask_that_is_painted_or_erased_on_a_copy(tmp_path, name, brush):
    photo = Image.fromarray(bytes_of(picture(channels=3) * 0.8))
    photo.save(tmp_path / "photo.png")
    copy = np.array(photo.convert("RGBA"))[..., : len(brush)]
    copy[SHAPE] = brush
    Image.fromarray(copy).save(tmp_path / name, quality=90)
    marks = copied_marks(tmp_path / name, tmp_path / "photo.png")
    assert (marks != SHAPE).sum() <= (10 if name == "a.jpg" else 0)


def test_a_plain_mask_of_a_dark_image_is_no_copy(tmp_path):
    Image.fromarray(bytes_of(picture() ** 12)).save(tmp_path / "night.png")
    Image.fromarray(WHITE).save(tmp_path / "mask.png")
    assert copied_marks(tmp_path / "mask.png", tmp_path / "night.png") is None


@pytest.mark.slow
@pytest.mark.parametrize("name", MASKS)
def test_a_pil_mask_marks_what_its_file_does(tmp_path, name):
    MASKS[name].save(tmp_path / name)
    noise = np.random.default_rng(0).random(SHAPE.shape)
    changed = inpaint(noise, Image.open(tmp_path / name), quality="fast") != noise
    np.testing.assert_array_equal(changed, marked_pixels(read_pages(tmp_path / name)[0]))


@pytest.mark.parametrize("mode", ["L", "P", "RGB"])
def test_the_dark_classes_of_a_label_map_count(run, mode):
    labels = np.zeros(SHAPE.shape, np.uint8)
    labels[2:38, 3:9] = np.repeat(np.arange(1, 250, 14), 2)[:, None]
    image = Image.fromarray(labels)
    if mode != "L":
        image.putpalette([value for index in range(256) for value in (index, 0, index // 2)])
    _, out, _ = run(SHAPE, "--mask", save(image.convert(mode), "labels.png"))
    assert json.loads(out)["filled"] == (labels > 0).mean()


def save(image, name):
    image.save(name)
    return name


def test_a_wide_soft_edge_is_no_label_map(run):
    soft = gaussian_filter(np.pad(np.full((20, 24), 255.0), ((10, 10), (12, 12))), 3).round()
    _, out, err = run(soft.astype(np.uint8))
    assert (json.loads(out)["filled"], err) == ((soft >= soft.max() / 2).mean(), "")


def test_dilation_does_not_enter_the_ignored_pixels(cure):
    image = np.random.default_rng(0).integers(256, size=(32, 40), dtype="u1")
    ignored = np.pad(np.ones((32, 20), bool), ((0, 0), (20, 0)))
    Image.fromarray(image).save("in.png")
    Image.fromarray(ignored).save("ignore.png")
    flags = "--box", "14,10,5,5", "--dilate", 4, "--ignore-mask", "ignore.png"
    assert cure("inpaint", "in.png", "-o", "out.png", *flags).status == 0
    changed = np.asarray(Image.open("out.png")) != image
    assert changed[6:19, 10:20].mean() > 0.9
    assert not changed[ignored].any()
