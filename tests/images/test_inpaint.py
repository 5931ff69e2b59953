import numpy as np
import pytest
import torch
from samples import bytes_of, picture, scatter

from cure_torch import PatchSettings, inpaint, metrics
from cure_torch._app.reproduce.datasets import set12_image
from cure_torch._app.reproduce.protocol import scattered_mask
from cure_torch._images.planner.tiles import plan_tiles

IMAGE, MISSING = picture(), scatter((40, 48))


@pytest.fixture(params=["tangent", "wecure"])
def fill(request, device):
    def call(image, mask=None, **options):
        return inpaint(
            image, mask, **{"method": request.param, "quality": "fast", "device": device} | options
        )

    return call


def error(result, truth):
    return np.sqrt(np.mean((np.asarray(result, float) - truth) ** 2))


@pytest.mark.parametrize(
    "dtype",
    ["bool", "u1", "i1", "u2", ">u2", "i4", "u4", "i8", "u8", "f2", ">f4", "f8", "longdouble"],
)
def test_any_dtype_comes_back_with_its_known_bits(fill, dtype):
    image = (IMAGE > 0.55 if dtype == "bool" else 120 * IMAGE).astype(dtype)
    result = fill(image, MISSING)
    assert result.dtype == image.dtype
    np.testing.assert_array_equal(result[~MISSING], image[~MISSING])
    assert error(result, image.astype(float)) < (0.25 if dtype == "bool" else 4)


@pytest.mark.parametrize("dtype", [torch.uint8, torch.uint16, torch.bfloat16, torch.float64])
def test_tensors_keep_their_dtype_and_are_not_modified(fill, dtype, device):
    image = (
        torch.tensor(200 * picture(channels=3) * ~MISSING[..., None])
        .permute(2, 0, 1)
        .to(device, dtype)
    )
    before = image.clone()
    result = fill(image, torch.tensor(MISSING))
    assert (result.dtype, result.shape, result.device) == (dtype, image.shape, image.device)
    assert torch.equal(image, before)
    assert error(result.double().permute(1, 2, 0).cpu(), 200 * picture(channels=3)) < 6


def test_memory_layout_and_what_lies_under_the_mask_do_not_matter(fill):
    expected = fill(IMAGE, MISSING, device="cpu")
    frozen = np.broadcast_to(IMAGE, IMAGE.shape)
    reversed_view = IMAGE[::-1, ::-1].copy()[::-1, ::-1]
    for image in (
        np.asfortranarray(IMAGE),
        reversed_view,
        frozen,
        np.where(MISSING, np.inf, IMAGE),
    ):
        np.testing.assert_array_equal(fill(image, 255 * MISSING, device="cpu"), expected)
    np.testing.assert_array_equal(fill(np.where(MISSING, np.nan, IMAGE), device="cpu"), expected)
    np.testing.assert_array_equal(fill(np.ma.array(IMAGE, mask=MISSING), device="cpu"), expected)


@pytest.mark.parametrize(("scale", "offset"), [(0.5, 8000), (1e-6, 0), (1e30, -1e32)])
def test_the_result_follows_scale_and_offset(fill, scale, offset):
    assert (
        error((fill(scale * IMAGE + offset, MISSING) - offset) / scale, fill(IMAGE, MISSING)) < 2e-3
    )


@pytest.mark.parametrize("value", [np.uint8(255), np.float32(0), np.float32(0.1), 8000.1])
def test_a_constant_stays_constant(fill, value):
    assert (fill(np.full((30, 30), value), scatter((30, 30), 0.8)) == value).all()


def test_duplicate_patches_and_saturated_values(fill):
    stripes = np.tile(np.repeat(np.uint8([0, 255]), 4), (40, 6))
    assert error(fill(stripes, scatter(stripes.shape, 0.3)), stripes) < 12


@pytest.mark.parametrize("method", ["ldmm", "wnll", "cure", "wecure"])
def test_the_papers_methods_do_not_spread_a_hot_pixel(method):
    image, missing = picture(64, 64), scatter((64, 64))
    image[30, 30], missing[30, 30] = 100, False
    result = inpaint(image, missing, method=method)
    assert result[30, 30] == 100
    assert abs(result - image).max() < 0.3


def test_one_hot_pixel_does_not_spoil_the_rest():
    image, missing = picture(64, 64), scatter((64, 64))
    image[0, 0], missing[0, 0] = 1e3, False
    assert error(inpaint(image, missing)[32:, 32:], image[32:, 32:]) < 0.03


@pytest.mark.parametrize("shape", [(1, 2), (2, 2), (1, 40), (40, 1), (3, 5), (6, 7), (5, 90)])
def test_images_smaller_than_a_patch(fill, shape):
    image, missing = picture(*shape), np.arange(np.prod(shape)).reshape(shape) % 3 == 1
    result = fill(np.where(missing, -9, image), missing)
    assert image[~missing].min() <= result.min() <= result.max() <= image[~missing].max()


@pytest.mark.parametrize("hole", [np.s_[:20, :20], np.s_[25:95, 25:95], np.s_[:, 110:]])
def test_holes_at_the_border_or_far_wider_than_a_patch(fill, hole):
    image, missing = (
        np.add.outer(np.linspace(0, 0.8, 120), np.linspace(0, 0.2, 120)),
        np.zeros((120, 120), bool),
    )
    missing[hole] = True
    assert error(fill(image * ~missing, missing)[hole], image[hole]) < 0.08


def test_an_empty_mask_gives_a_copy(fill):
    result = fill(IMAGE, np.zeros_like(MISSING))
    np.testing.assert_array_equal(result, IMAGE)
    assert not np.shares_memory(result, IMAGE)


def test_nan_in_one_channel_leaves_the_others(fill):
    truth = picture(channels=3)
    image = truth.copy()
    image[MISSING, 1] = np.nan
    result = fill(image)
    np.testing.assert_array_equal(result[..., ::2], truth[..., ::2])
    assert error(result[..., 1], truth[..., 1]) < 0.02


def test_a_batch_gives_what_its_images_give_alone(fill):
    images = torch.tensor(np.stack([IMAGE, 50 * IMAGE[::-1], IMAGE]))[:, None]
    masks = torch.tensor(np.stack([MISSING, ~MISSING, np.zeros_like(MISSING)]))
    for together, image, mask in zip(fill(images, masks), images, masks, strict=True):
        assert error(together, fill(image, mask).numpy()) < 2e-3 * image.max()


@pytest.mark.slow
@pytest.mark.parametrize("side", [90, 330])
@pytest.mark.parametrize("method", ["tangent", "wecure"])
def test_an_image_gets_the_same_bits_whatever_its_companions(side, method):
    images = torch.tensor(np.stack([picture(side, side) ** n for n in (1, 2, 3, 4)]))[:, None]
    masks = torch.zeros(4, side, side, dtype=torch.bool)
    masks[0, :90, :90] = torch.tensor(scatter((90, 90)))
    masks[1, 20:55, 30:70] = masks[2, 40:43] = masks[3, 5::70, 5::70] = True
    options = {"method": method, "quality": "fast", "device": "cpu"}
    for together, image, mask in zip(inpaint(images, masks, **options), images, masks, strict=True):
        assert torch.equal(together, inpaint(image, mask, **options))


@pytest.mark.slow
def test_tiles_leave_no_seam(fill):
    image, missing = picture(150, 170), scatter((150, 170))
    whole, tiled = fill(image, missing), fill(image, missing, max_memory=1 << 20)
    assert 0 < error(tiled, whole) < 0.01
    assert error(tiled, image) < 1.1 * error(whole, image)


def test_tiles_cover_a_scratch_and_little_else():
    scratch = torch.eye(3000, dtype=torch.bool)
    covered = torch.zeros(3000, 3000, dtype=torch.int32)
    for _, core, _ in plan_tiles(scratch[None], 10**8):
        covered[core] += 1
    assert (covered[scratch] == 1).all()
    assert covered.sum() <= scratch.numel() / 8


@pytest.mark.slow
@pytest.mark.parametrize("channels", [None, 3])
def test_the_same_seed_gives_the_same_bits_on_any_thread_count(channels):
    image, missing = picture(211, 203, channels).astype("f4"), scatter((211, 203))
    missing[50:90, 60:110] = True
    before, results = torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            results.append(inpaint(image, missing, quality="fast", device="cpu"))
    finally:
        torch.set_num_threads(before)
    np.testing.assert_array_equal(*results)
    assert not np.array_equal(
        results[0], inpaint(image, missing, quality="fast", device="cpu", seed=1)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"search": "faiss"},
        {"search": "exact"},
        {"precision": torch.float64},
        {"method": "cure", "settings": PatchSettings(start="noise", warmup_rounds=4)},
    ],
)
def test_other_options_fill_well_too(options, device):
    assert error(inpaint(IMAGE, MISSING, quality="fast", device=device, **options), IMAGE) < 0.03


@pytest.mark.parametrize(
    ("image", "mask", "options", "message"),
    [
        (IMAGE, np.ones_like(MISSING), {}, "no known pixel"),
        (np.where(MISSING, np.inf, IMAGE), ~MISSING, {}, "no known pixel"),
        (IMAGE, MISSING, {"ignore": ~MISSING}, "no known pixel"),
        (IMAGE, MISSING, {"ignore": MISSING.T}, "ignore must have shape"),
        (IMAGE, MISSING, {"channel_axis": 0}, "channel_axis must be"),
        (picture(channels=3), MISSING, {"channel_axis": 3}, "channel_axis must be"),
        (IMAGE, MISSING.T, {}, r"\(40, 48\).*\(48, 40\)"),
        (IMAGE[0], None, {}, r"\(H, W\)"),
        (IMAGE[:0], None, {}, "empty"),
        (IMAGE + 0j, None, {}, "real numbers"),
        ([[1.0]], None, {}, "tensor or a NumPy array"),
        (IMAGE, MISSING, {"method": "wntv"}, "method must be one of"),
        (IMAGE, MISSING, {"settings": PatchSettings()}, "settings apply to"),
        (IMAGE, MISSING, {"device": "cuda:99"}, "cuda:99 was asked for"),
    ],
)
def test_bad_input_names_its_cause(image, mask, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        inpaint(image, mask, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "psnr"),
    [({"method": "ldmm"}, 28.29), ({"method": "wecure"}, 32.18), ({"quality": "fast"}, 33.5)],
)
def test_house_from_a_fifth_of_its_pixels(data, options, psnr, device):
    truth = set12_image(data, "house")
    missing = scattered_mask(truth.shape, 0.2)
    assert metrics.psnr(inpaint(truth * ~missing, missing, device=device, **options), truth) > psnr


def test_metrics_match_scikit_image():
    from skimage.metrics import peak_signal_noise_ratio, structural_similarity

    a, b = bytes_of(picture(channels=3)), bytes_of(picture(channels=3) ** 1.2)
    ssim = structural_similarity(
        a, b, channel_axis=2, gaussian_weights=True, use_sample_covariance=False
    )
    assert metrics.ssim(a, b) == pytest.approx(ssim)
    assert metrics.psnr(a / 255, b / 255) == pytest.approx(peak_signal_noise_ratio(b, a))
    batch = torch.tensor([0.1, 0.01]).view(2, 1, 1, 1)
    assert metrics.psnr(batch, 0 * batch) == pytest.approx(30)
    with pytest.raises(ValueError, match="data_range"):
        metrics.psnr(a * 1.0, b * 1.0)
