"""Measured fields: wide gaps, series, errors, datasets and photon counts."""

import numpy as np
import pytest
import torch
import xarray
from samples import bytes_of, picture, scatter
from scipy import ndimage

from cure_torch import inpaint
from cure_torch._graph.energies.anisotropy import Anisotropy, measure_anisotropy
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.denoise.photons import find_growth
from cure_torch._images.methods.field.surfaces import smooth_surfaces


def rough(shape=(120, 120), blur=3.0, seed=0):
    values = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=shape), blur, mode="wrap"
    )
    return values / values.std()


def clouds(shape=(120, 120), seed=1):
    return rough(shape, (0,) * (len(shape) - 2) + (7, 7), seed) > 0.9


def rms(result, truth, where):
    return np.sqrt(np.mean((np.asarray(result) - truth)[where] ** 2))


@pytest.mark.parametrize("curvature", [0, 10, 1000])
@pytest.mark.parametrize("stretch", [1, 4])
def test_a_surface_is_the_dense_minimiser(curvature, stretch):
    u = torch.tensor(
        ndimage.rotate(rough((60, 60), (2, 2 * stretch)), 30, reshape=False)[14:44, 14:48].copy()
    )[None, None]
    missing = torch.zeros_like(u, dtype=torch.bool)
    missing[..., :9, 3:20] = missing[..., 14:26, 16:31] = True
    grain = measure_anisotropy(u, missing)
    laplacian = grain.laplacian(torch.eye(u.numel()).double().view(-1, *u.shape[1:])).flatten(1)
    assert torch.equal(laplacian, laplacian.T)
    energy, free = laplacian + curvature * laplacian @ laplacian, missing.flatten()
    exact = torch.linalg.solve(energy[free][:, free], -energy[free][:, ~free] @ u[~missing])
    (found,) = smooth_surfaces(u * ~missing, Mask(missing, missing), [curvature])
    assert (found[missing] - exact).abs().max() < 0.03
    assert stretch == 1 or grain != Anisotropy()


@pytest.mark.slow
@pytest.mark.parametrize(("grain", "unsuited"), [(0, 1), (1, 1000)])
def test_the_blend_suits_a_smooth_field_and_a_rough_one(grain, unsuited, device):
    """A membrane sags in the one, and a thin plate overshoots in the other. One draw is noisy."""
    errors = []
    for seed in range(3):
        truth = rough(blur=12, seed=seed) + grain * rough(blur=1.2, seed=seed + 2)
        missing = clouds(seed=seed + 1)
        u, gaps = torch.tensor(truth * ~missing)[None, None], torch.tensor(missing)[None, None]
        fills = [
            inpaint(truth, missing, method=method, quality="fast", device=device)
            for method in ("auto", "tangent")
        ]
        fills.append(next(smooth_surfaces(u, Mask(gaps, gaps), [unsuited]))[0, 0])
        errors.append([rms(fill, truth, missing) for fill in fills])
    ours, tangent, surface = np.mean(errors, 0)
    assert ours < tangent
    assert ours < 0.9 * surface


def test_narrow_gaps_get_the_tangent_method():
    truth, missing = rough((50, 50)), scatter((50, 50))
    results = [
        inpaint(truth, missing, method=name, quality="fast") for name in ("field", "tangent")
    ]
    np.testing.assert_array_equal(*results)


@pytest.mark.slow
def test_the_bits_follow_the_seed_and_not_the_threads_or_the_batch():
    truth, missing = rough((184, 184), (2, 5)).astype("f4"), clouds((184, 184))
    threads, results = torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            batch = np.stack([-truth, truth])[-1 if count == 1 else slice(None)]
            both = inpaint(batch, missing, channel_axis=None, quality="fast", return_std=True)
            results.append([result.reshape(-1, 184, 184)[-1] for result in both])
    finally:
        torch.set_num_threads(threads)
    np.testing.assert_array_equal(*results)


def test_with_too_few_known_values_there_is_a_default():
    values = np.full((30, 30), np.nan)
    values[0, :3], values[-1, -3:] = 1, 2
    filled, std = inpaint(values, return_std=True)
    assert (1.2 < filled[15, 15] < 1.8, std[15, 15]) == (True, pytest.approx(0.5))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"stack": True}, {"channel_axis": 0}])
def test_other_dates_or_bands_speak_though_their_level_differs(options):
    truth = np.stack(
        [
            (1 + t / 5) * rough((64, 64), 1) + 3 * rough((64, 64), 20, t + 1) + 9 * t
            for t in range(6)
        ]
    )
    missing = clouds(truth.shape)
    alone = rms(inpaint(truth, missing, quality="fast", channel_axis=None), truth, missing)
    assert rms(inpaint(truth, missing, quality="fast", **options), truth, missing) < 0.45 * alone


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["clouds", "pixels"])
def test_the_deviations_are_honest_and_follow_the_roughness(kind):
    shape = 200, 200
    truth = rough(shape, 1.5) * np.geomspace(0.1, 3, 200)
    missing = clouds(shape) if kind == "clouds" else scatter(shape, 0.8)
    filled, std = inpaint(truth, missing, return_std=True, quality="fast")
    np.testing.assert_array_equal(filled, inpaint(truth, missing, quality="fast"))
    np.testing.assert_array_equal(std > 0, missing)
    assert 0.9 < np.mean(abs(filled - truth)[missing] < 1.96 * std[missing]) < 0.99
    assert std[:, 150:][missing[:, 150:]].mean() > 5 * std[:, :50][missing[:, :50]].mean()


def test_the_deviations_come_in_the_container_of_the_image():
    image, missing = torch.tensor(bytes_of(picture(channels=3))).movedim(2, 0), scatter((40, 48))
    _, std = inpaint(image, missing, return_std=True, quality="fast")
    assert (std.dtype, std.shape, bool(0.28 < std[:, missing].min() < 9)) == (
        torch.float32,
        image.shape,
        True,
    )
    array = xarray.DataArray(
        picture(), dims=("y", "x"), attrs={"units": "m", "long_name": "height"}
    )
    _, std = inpaint(array, missing, return_std=True, quality="fast")
    assert (std.dims, std.attrs) == (array.dims, {"units": "m"})


def test_a_global_grid_wraps_at_the_date_line():
    truth = rough((40, 90), 8)
    grid = xarray.DataArray(truth, {"lon": np.arange(90) * 4.0}, ("lat", "lon"))
    missing = np.zeros(truth.shape, bool)
    missing[:, :13] = True
    ours, flat = (
        rms(inpaint(given, missing, quality="fast"), truth, missing) for given in (grid, truth)
    )
    assert ours < flat / 3


def series(count):
    truth = np.stack([rough((32, 36), 1) + t for t in range(count)])
    values = np.where(clouds(truth.shape), np.nan, truth)
    values[:, :4] = np.nan
    variables = {
        "sst": (("time", "y", "x"), values, {"units": "K"}),
        "ship": ("time", truth[:, 0, 0]),
    }
    return truth, xarray.Dataset(
        variables, {"time": np.arange(count), "y": np.arange(32)}, {"title": "a sea"}
    )


def check_series(truth, given, filled, std):
    xarray.testing.assert_identical(filled.drop_vars("sst"), given.drop_vars("sst"))
    xarray.testing.assert_identical(filled.sst.where(given.sst.notnull()), given.sst)
    gaps = np.isnan(given.sst.values) & (np.arange(32) >= 4)[:, None]
    assert filled.sst[:, :4].isnull().all()
    assert rms(filled.sst, truth, gaps) < 0.25
    np.testing.assert_array_equal(std.sst > 0, gaps)


def test_a_dataset_has_its_gridded_variables_filled():
    truth, given = series(8)
    with pytest.warns(UserWarning, match="missing on every date"):
        filled, std = inpaint(given, return_std=True, quality="fast")
    check_series(truth, given, filled, std)


@pytest.mark.slow
def test_a_dask_dataset_comes_back_lazy_and_runs_on_a_cluster():
    from distributed import Client, LocalCluster

    truth, given = series(30)
    filled, std = inpaint(given.chunk(time=5, x=20), return_std=True, quality="fast", device="cpu")
    assert (filled.sst.chunks is None, std.sst.chunks is None) == (False, False)
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        check_series(truth, given, *client.compute([filled, std], sync=True))


def test_a_few_photons_a_pixel_are_not_taken_for_clipped_noise():
    counts = torch.tensor(np.random.default_rng(0).poisson(5 * picture(200, 200) ** 2))[None]
    growth = find_growth(counts, torch.zeros_like(counts, dtype=torch.bool))
    assert growth == pytest.approx((1, 0), abs=0.1)


@pytest.mark.parametrize("gain", [1, 16])
def test_photon_counts_are_cleaned_in_the_dark_and_in_the_light(gain):
    truth = 60 * picture(128, 128) ** 3
    counts = gain * np.random.default_rng(0).poisson(truth) + 100.0
    cleaned = (inpaint(counts, noise="auto", quality="fast") - 100) / gain
    for part in (truth < 5, truth > 25):
        assert rms(cleaned, truth, part) < 0.4 * np.sqrt(truth[part].mean())
        assert abs((cleaned - truth)[part].mean()) < 0.15


def test_a_wide_gap_in_a_volume_is_filled_as_well_as_by_the_tangent_method():
    truth = np.tanh(3 * rough((10, 64, 64), (3, 3, 3)))
    missing = np.zeros(truth.shape, bool)
    missing[5, 20:40, 20:40] = True
    ours, tangent = (
        rms(inpaint(truth, missing, stack=True, method=method, quality="fast"), truth, missing)
        for method in ("auto", "tangent")
    )
    assert ours < 1.05 * tangent
