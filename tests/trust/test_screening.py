"""Markers, codes, angles and indicators are not averaged, and ordinary values raise no alarm."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import tifffile
import xarray
from samples import picture

from cure_torch import CureImputer, impute, inpaint
from cure_torch._core.screening import are_codes, find_markers, is_class_map

GENERATOR = np.random.default_rng(0)
SIGNAL = GENERATOR.normal(size=200)
NOISY = SIGNAL + GENERATOR.normal(0, 0.7, 200)
GAPS = np.arange(200) % 6 == 1
HEIGHTS = (300 + 100 * picture()).astype("f4")
VOID = np.pad(np.ones((6, 6), bool), ((10, 24), (5, 37)))
FAST = {"quality": "fast"}


@pytest.mark.parametrize(
    ("values", "added", "certain", "suspected"),
    [
        (SIGNAL, [-9999], [-9999], []),
        (SIGNAL, [-999.9, 9.96921e36, -3.4e38], [-3.4e38, -999.9, 9.96921e36], []),
        (SIGNAL, [-32768, 1e20], [-32768, 1e20], []),
        (40 + 10 * SIGNAL, [999], [], [999]),
        (1e5 * abs(SIGNAL), [-9999], [], [-9999]),
        (1000 + SIGNAL, [0, 0, 0], [], [0]),
        (4000 * SIGNAL, [-9999, 9999], [], []),
        (abs(SIGNAL), [0, 0, 0, 500], [], []),
        (np.exp(3 * SIGNAL), [], [], []),
        (1e25 * SIGNAL, [], [], []),
    ],
)
def test_which_values_are_markers(values, added, certain, suspected):
    assert find_markers(np.r_[values, added, np.nan]) == (certain, suspected)


@pytest.mark.parametrize(
    ("name", "levels", "expected"),
    [
        ("cover", [11, 21, 41, 82], True),
        ("SoilType", [1, 2, 3], True),
        ("children", [0, 1, 2, 5], False),
        ("class_size", [20, 21, 22], False),
        ("code", [0.5, 1.5, 4], False),
    ],
)
def test_which_columns_are_codes(name, levels, expected):
    assert are_codes(name, np.resize(np.array(levels, float), 100)) == expected


def test_a_class_map_is_told_from_a_coarse_quantity():
    patches = np.random.default_rng(0).integers(1, 9, (8, 8)).repeat(6, 0).repeat(6, 1)
    assert is_class_map(patches.astype(float))
    assert not is_class_map((picture()[:, :20] * 10).round()[:20])


@pytest.mark.parametrize(("dtype", "marker"), [("f4", -9999), ("i2", -32768), ("f8", 9.96921e36)])
def test_a_marker_in_an_image_is_filled_unless_the_flag_says_otherwise(cure, dtype, marker):
    tifffile.imwrite("in.tif", np.where(VOID, marker, HEIGHTS.astype("f8")).astype(dtype))
    assert f"{marker:.7g} lies far" in cure("inpaint", "in.tif", "-o", "out.tif").err
    assert abs(tifffile.imread("out.tif") - HEIGHTS).max() < 3
    run = cure("inpaint", "in.tif", "-o", "kept.tif", "--nodata", "nan", "--box", "40,1,2,2")
    assert run.err == ""
    assert (tifffile.imread("kept.tif")[VOID] == marker).all()


def test_a_marker_that_a_mask_covers_is_not_mentioned():
    with warnings.catch_warnings(action="error"):
        inpaint(np.where(VOID, -9999, HEIGHTS), VOID, **FAST)


def grid(values, *leading, **attributes):
    return xarray.Dataset({"v": ((*leading, "lat", "lon"), values, attributes)})


def test_a_valid_range_marks_spikes_unless_it_is_out_of_date():
    spiked = np.where(VOID, 700, HEIGHTS)
    with pytest.warns(UserWarning, match="Some values lie outside"):
        filled = inpaint(grid(spiked, valid_max=np.float32(500)), **FAST)
    assert abs(filled.v - HEIGHTS).max() < 3
    with pytest.warns(UserWarning, match="that range is ignored"):
        filled = inpaint(grid(np.where(VOID, np.nan, HEIGHTS), valid_range=[-5.0, 45.0]), **FAST)
    assert (filled.v == HEIGHTS).values[~VOID].all()


@pytest.mark.parametrize("start", [0, -180])
def test_a_grid_of_directions_is_filled_around_the_circle(start):
    truth = (2.0 * np.arange(-8, 40) + np.zeros((40, 1))) % 360 + start
    winds = grid(np.where(VOID, np.nan, truth), units="degrees", long_name="Wind direction")
    with pytest.warns(UserWarning, match="around the circle"):
        filled, std = inpaint(winds, return_std=True, **FAST)
    assert abs((filled.v - truth + 180) % 360 - 180).max() < 1
    assert std.v.max() < 5


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("is_lazy", [False, True])
def test_what_lies_below_the_sea_floor_stays_missing(order, is_lazy):
    floor = np.arange(48) >= np.array([48, 40, 30])[:, None, None] + np.zeros((40, 1))
    values = np.where(floor, np.nan, HEIGHTS)
    values[0, VOID] = np.nan
    sea = (
        grid(values, "depth").assign_coords(depth=[5, 50, 500]).isel(depth=slice(None, None, order))
    )
    with pytest.warns(UserWarning, match="sea floor"):
        filled = inpaint(sea.chunk() if is_lazy else sea, **FAST).compute()
    np.testing.assert_array_equal(filled.v.isnull()[::order], floor)


def with_gaps(**columns):
    return pd.DataFrame(
        {"x": SIGNAL} | {name: pd.Series(values).mask(GAPS) for name, values in columns.items()}
    )


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, np.asarray])
def test_a_marker_in_a_table_is_filled_also_in_new_rows(convert):
    table = pd.DataFrame({"x": SIGNAL, "y": np.where(GAPS, -9999, 2 * SIGNAL)})
    with pytest.warns(UserWarning, match="-9999 lies far"):
        assert abs(np.asarray(impute(convert(table)))[:, 1] - 2 * SIGNAL).mean() < 0.02
    imputer = CureImputer().fit(convert(table[~GAPS]))
    with pytest.warns(UserWarning, match="-9999 lies far"):
        assert imputer.transform(convert(table[1:2]))[0, 1] == pytest.approx(2 * SIGNAL[1], abs=0.1)


def test_codes_angles_and_dates_of_digits_get_values_that_can_occur():
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta((200 * NOISY).round(), "D")
    table = with_gaps(
        cover=np.array([11, 21, 41, 82])[np.digitize(NOISY, [-1, 0, 1])],
        heading=(20 * NOISY).round() % 360,
        visit=days.strftime("%Y%m%d").astype(int),
    )
    with pytest.warns(UserWarning, match="seems to hold"):
        filled = impute(table)[GAPS]
    assert set(filled["cover"]) <= {11, 21, 41, 82}
    assert abs((filled["heading"] - 20 * NOISY[GAPS] + 180) % 360 - 180).mean() < 15
    found = pd.to_datetime(filled["visit"].astype(int).astype(str), format="%Y%m%d")
    assert abs(found - days[GAPS]).mean() < datetime.timedelta(150)


@pytest.mark.parametrize("dtype", ["Int64", "boolean"])
@pytest.mark.parametrize("drop_first", [False, True])
def test_one_hot_columns_never_get_two_ones(dtype, drop_first):
    dummies = pd.get_dummies(np.digitize(NOISY, [-1, 0, 1]), "kind", drop_first=drop_first)
    table = dummies.astype(dtype).mask(np.random.default_rng(1).random(dummies.shape) < 0.3)
    with pytest.warns(UserWarning, match="one-hot"):
        filled = impute(table.assign(x=SIGNAL))
    assert set(filled[list(dummies)].sum(axis=1)) == ({0, 1} if drop_first else {1})


def test_the_flags_of_the_command_override_each_guess(cure):
    cover = np.array([11, 21, 41, 82])[np.digitize(NOISY, [-1, 0, 1])]
    table = with_gaps(cover=cover, level=np.digitize(NOISY, [-1, 0, 1]), lead=(5 + NOISY).round(2))
    table = table.astype({"lead": object})
    table.loc[0, "x"], table.loc[0, "lead"], table.loc[2, "lead"] = -9999, "ND", 0
    table.to_csv("in.csv", index=False)

    run = cure("impute", "in.csv", "-o", "guessed.csv")
    assert all(word in run.err for word in ("-9999", "'cover' seems to hold codes", "detection"))
    guessed = pd.read_csv("guessed.csv")
    assert (abs(guessed["x"][0]) < 3, guessed["lead"][0]) == (True, "ND")

    flags = "--nodata", "nan", "--nodata", "ND", "--nodata", 0, "--categorical", "level"
    assert "warning" not in cure("impute", "in.csv", "-o", "stated.csv", *flags).err
    stated = pd.read_csv("stated.csv")
    assert (stated["x"][0], stated["lead"].min() > 1) == (-9999, True)
    assert not set(stated["cover"]) <= {11, 21, 41, 82}
