"""Wide holes in pictures get the texture of their surroundings."""

import json

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from samples import bytes_of, picture, scatter

from benchmarks.launches import as_on_an_accelerator
from cure_torch import inpaint
from cure_torch._images.methods.exemplar import fill as exemplar_fill
from cure_torch._images.methods.exemplar.holes import wide_holes
from cure_torch._images.pipeline import in_memory
from cure_torch.transforms import Inpaint


def bricks(height=128, width=144):
    y, x = np.mgrid[:height, :width]
    mortar = (y % 12 < 2) | ((x + y // 12 % 2 * 10) % 20 < 2)
    return np.where(mortar[..., None], (0.8, 0.8, 0.7), (0.6, 0.25, 0.2))


def grain(height=96, width=96):
    return 0.5 + 0.1 * np.random.default_rng(0).standard_normal((height, width)).clip(-3, 3)


def hole(shape, top=30, left=30, height=36, width=36):
    missing = np.zeros(shape[:2], bool)
    missing[top : top + height, left : left + width] = True
    return missing


def fill(image, missing, **options):
    damaged = image.copy()
    damaged[missing] = 0
    result = inpaint(damaged, missing, **options)
    np.testing.assert_array_equal(result[~missing], image[~missing])
    return result


def error(result, truth, missing):
    return np.sqrt(np.mean((result[missing].astype(float) - truth[missing]) ** 2))


def texture(result, truth):
    """The strength of the texture in the middle of the default hole, over the original's."""
    return np.diff(result[38:58, 38:58] * 1.0, axis=0).std() / np.diff(truth * 1.0, axis=0).std()


WALL = bricks()
FLAT_ERROR = WALL.std((0, 1)).mean()


@pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
def test_bricks_continue(quality, device):
    missing = hole(WALL.shape, 40, 50, 44, 44)
    result = fill(WALL, missing, quality=quality, device=device)
    assert error(result, WALL, missing) < FLAT_ERROR / 5


@pytest.mark.parametrize("left", [10, 110, 150, 190])
def test_another_object_on_the_wall_is_not_copied(left):
    wall = bricks(160, 240)
    image = wall.copy()
    image[74:90, left : left + 16] = image[26:42, left + 10 : left + 26] = 0
    missing = hole(wall.shape, 60, 56, 44, 44)
    assert abs(fill(image, missing) - wall)[missing].max() < 0.2


def test_an_edge_continues_and_a_far_colour_stays_out():
    y, x = np.mgrid[:128, :128]
    image = np.where((2 * y > x + 64)[..., None], (0.2, 0.5, 0.1), (0.5, 0.6, 0.9))
    image = image + 0.2 * (grain(128, 128)[..., None] - 0.5)
    image[:24, :24] = (1, 0, 0)
    missing = hole(image.shape, 40, 40, 48, 48)
    result = fill(image, missing)
    assert (abs(result - image).max(2)[missing] > 0.25).mean() < 0.02
    assert result[missing][:, 0].max() < 0.7


def test_a_shaded_surface_shows_no_rim():
    y, x = np.mgrid[:128, :128] / 128
    image = np.dstack([0.9 - (y - 0.5) ** 2 - (x - 0.5) ** 2, 0.3 + y / 2, 0.2 + x * y / 2])
    result = fill(image, hole(image.shape, 30, 20, 40, 40))
    assert max(abs(np.diff(result, axis=axis)).max() for axis in (0, 1)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channels", "dtype", "method", "textured"),
    [
        (1, "u1", "auto", True),
        (3, "u2", "auto", True),
        (4, "f4", "auto", True),
        (1, "u2", "auto", False),
        (1, "f4", "auto", False),
        (2, "u1", "auto", False),
        (5, "u1", "auto", False),
        (3, "u1", "tangent", False),
        (1, "f8", "exemplar", True),
        (9, "i2", "exemplar", True),
    ],
)
def test_only_pictures_get_texture(channels, dtype, method, textured):
    image = (200 * np.dstack([np.roll(grain(), c, 0) for c in range(channels)])).astype(dtype)
    result = fill(image, hole(image.shape), method=method, quality="fast")
    assert result.dtype == image.dtype
    assert 0.7 < texture(result, image) < 1.2 if textured else texture(result, image) < 0.3


def test_one_mask_may_hold_specks_a_scratch_and_holes_at_the_border():
    gaps = scatter(WALL.shape, 0.01) | hole(WALL.shape, 64, 0, 3, 144)
    holes = [hole(WALL.shape, *box) for box in [(0, 0, 30, 40), (98, 60), (14, 114, 30, 30)]]
    missing = gaps | np.any(holes, 0)
    result, smooth = (fill(WALL, missing, method=method) for method in ("auto", "tangent"))
    for part in holes:
        assert error(result, WALL, part) < FLAT_ERROR / 3
    gaps &= ~np.any(holes, 0)
    assert error(result, WALL, gaps) < error(smooth, WALL, gaps) + 0.002


def test_the_limbs_of_a_hole_belong_to_it_and_a_bar_on_its_own_does_not():
    limb, bar = hole((160, 160), 44, 66, 10, 70), hole((160, 160), 120, 66, 10, 70)
    missing = torch.tensor(hole((160, 160)) | limb | bar)
    np.testing.assert_array_equal(wide_holes(missing[None, None])[0, 0], hole((160, 160)) | limb)


def test_a_disc_that_holds_no_wide_square_is_a_hole():
    y, x = np.mgrid[:96, :96]
    image = np.dstack([grain()] * 3)
    result = fill(image, np.hypot(y - 48, x - 48) < 12, quality="fast")
    assert result[42:54, 42:54].std() > 0.7 * image.std()


def test_chance_makes_no_holes_among_scattered_pixels():
    missing = torch.tensor(np.random.default_rng(0).random((1, 1, 256, 256)) > 0.04)
    assert wide_holes(missing).float().mean() < 0.01


def test_an_accelerator_matches_the_holes_of_a_batch_at_once(monkeypatch):
    batches = []

    def match_holes(layer, *arguments, original=exemplar_fill.match_holes):
        batches.append(len(layer.known))
        return original(layer, *arguments)

    monkeypatch.setattr(exemplar_fill, "match_holes", match_holes)
    wall, sand = bricks(200, 300), np.dstack([grain(200, 300)] * 3)
    boxes = (0, 0, 30, 40), (80, 130, 44, 44), (164, 260, 36, 40)
    missing = np.any([hole(wall.shape, *box) for box in boxes], 0)
    images = torch.tensor(np.stack([wall, sand])).permute(0, 3, 1, 2).float()
    with as_on_an_accelerator():
        results = inpaint(images * ~torch.tensor(missing), missing).permute(0, 2, 3, 1).numpy()
    assert batches == [6]
    assert error(results[0], wall, missing) < FLAT_ERROR / 3
    for box in boxes:
        assert 0.7 < results[1][hole(wall.shape, *box)].std() / sand.std() < 1.2
    np.testing.assert_array_equal(results[1][~missing], sand[~missing].astype("f4"))


def test_a_hole_among_scattered_pixels():
    wide = hole(WALL.shape, 40, 50, 40, 40)
    result = fill(WALL, wide | scatter(WALL.shape, 0.5), quality="fast")
    assert error(result, WALL, wide) < FLAT_ERROR / 2


def test_a_hole_with_no_room_for_a_source_is_filled_smoothly():
    image = np.dstack([np.add.outer(np.arange(48.0), np.arange(48.0))] * 3)
    missing = hole(image.shape, 4, 4, 40, 40)
    assert error(fill(image, missing, quality="fast"), image, missing) < 3


def test_a_long_hole_is_filled_in_pieces_that_join():
    wall = bricks(100, 1100)
    missing = hole(wall.shape, 40, 0, 24, 1100)
    assert error(fill(wall, missing), wall, missing) < FLAT_ERROR / 5


def test_little_memory_shrinks_the_search_but_keeps_the_detail(monkeypatch):
    searched = []

    def match_holes(layer, *arguments, original=exemplar_fill.match_holes):
        searched.append(layer.lacking.numel())
        return original(layer, *arguments)

    monkeypatch.setattr(exemplar_fill, "match_holes", match_holes)
    wall = bricks(300, 300)
    missing = hole(wall.shape, 100, 90, 100, 120)
    assert error(fill(wall, missing, max_memory=4 << 20), wall, missing) < FLAT_ERROR / 4
    assert searched == [150 * 150]


def test_the_seed_decides_the_bits_and_the_thread_count_does_not():
    image = np.dstack([grain(200, 200), picture(200, 200), grain(200, 200).T])
    missing = hole(image.shape, 60, 60, 90, 90)
    threads, results = torch.get_num_threads(), []
    try:
        for count in (1, 2, 3):
            torch.set_num_threads(count)
            results.append(fill(image, missing, device="cpu"))
    finally:
        torch.set_num_threads(threads)
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])
    assert not np.array_equal(results[0], fill(image, missing, device="cpu", seed=1))


def test_a_batch_and_the_transform_give_what_each_image_gives_alone():
    images = torch.tensor(np.stack([WALL, WALL[::-1] ** 2])).permute(0, 3, 1, 2).float()
    masks = torch.tensor(np.stack([hole(WALL.shape), hole(WALL.shape, 70, 80)]))
    alone = torch.stack([inpaint(image, mask) for image, mask in zip(images, masks, strict=True)])
    assert torch.equal(inpaint(images, masks), alone)
    assert torch.equal(Inpaint()(images.masked_fill(masks[:, None], torch.nan)), alone)


def test_double_precision_and_the_progress_bar(monkeypatch):
    from contextlib import nullcontext

    shares = []
    monkeypatch.setattr(in_memory, "progress_bar", lambda *_: nullcontext(shares.append))
    missing = hole(WALL.shape) | hole(WALL.shape, 100, 100, 2, 2)
    result = fill(WALL, missing, quality="fast", precision=torch.float64)
    assert error(result, WALL, missing) < FLAT_ERROR / 4
    assert sum(shares) == pytest.approx(1)


@pytest.mark.slow
def test_the_command_says_which_method_ran_and_spares_a_map(cure, tmp_path):
    image = bytes_of(np.dstack([grain()] * 3))
    (tmp_path / "in").mkdir()
    tifffile.imwrite("in/photo.tif", image)
    tifffile.imwrite("in/map.tif", image, extratags=[(33550, "d", 3, (30.0, 30.0, 0.0))])
    Image.fromarray(hole(image.shape)).save("mask.png")
    common = "--mask", "mask.png", "--quality", "fast"

    assert "by exemplar" in cure("inpaint", "in/photo.tif", "-o", "one.tif", *common).out
    run = cure("inpaint", "in", "-o", "out", "--workers", "1", "--json", *common)
    assert json.loads(run.out)["methods"] == {"exemplar": 1, "field": 1}
    assert texture(tifffile.imread("out/photo.tif"), image) > 0.7
    assert texture(tifffile.imread("out/map.tif"), image) < 0.3
