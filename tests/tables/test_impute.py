"""`impute` and `CureImputer`."""

import datetime
import decimal
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from cure_torch import CureImputer, impute
from cure_torch._points.imputation import coded, groups
from cure_torch._points.imputation.gaussian import Gaussian, condition

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def curved(rows=600, width=6, seed=0):
    """Columns that are curved functions of two, and the same with a fifth hidden."""
    generator = np.random.default_rng(seed)
    truth = np.sin(
        generator.normal(size=(rows, 2)) @ np.random.default_rng(9).normal(size=(2, width))
    )
    truth += 0.03 * generator.normal(size=truth.shape)
    return truth, np.where(generator.random(truth.shape) < 0.2, np.nan, truth)


def error(filled, truth, given):
    return np.sqrt(np.mean(((filled - truth) / truth.std(0))[np.isnan(given)] ** 2))


def test_a_row_that_is_left_out_gets_the_conditional_of_the_other_rows():
    rows = torch.tensor(curved(30, 5)[0])
    query = rows[:1].clone()
    query[0, [1, 3]] = torch.nan
    covariance = rows.T.cov(correction=0)
    found = condition(Gaussian(rows.mean(0), covariance.inverse(), 30), query, rows[:1])

    mean, others = rows[1:].mean(0), rows[1:].T.cov(correction=0)
    slopes = others[[1, 3]][:, ::2] @ others[::2, ::2].inverse()
    torch.testing.assert_close(
        found.filled[0, [1, 3]], mean[[1, 3]] + slopes @ (rows[0] - mean)[::2]
    )


@pytest.mark.parametrize("by_faiss", [False, True])
def test_a_curved_table_is_filled_with_honest_deviations(by_faiss, monkeypatch, device):
    monkeypatch.setattr(groups, "EXACT_UP_TO", 0 if by_faiss else 10_000)
    truth, given = curved(1500, 8)
    filled, std = impute(given, return_std=True, device=device)
    missing = np.isnan(given)
    np.testing.assert_array_equal(filled[~missing], truth[~missing])
    np.testing.assert_array_equal(std > 0, missing)
    assert error(filled, truth, given) < 0.3  # One Gaussian gives 0.55.
    assert 0.92 < np.mean((abs(filled - truth) < 1.96 * std)[missing]) < 0.98


def test_the_result_follows_scale_and_offset():
    _, given = curved(200)
    scales = 10.0 ** np.array([-150, -3, 0, 3, 150, 0])
    moved = impute((given + 1000) * scales) / scales - 1000
    assert np.abs(moved - impute(given)).mean() < 0.01


def test_more_columns_than_rows_are_filled_in_parts(monkeypatch):
    monkeypatch.setattr(coded, "_WIDEST", 64)
    truth, given = curved(40, 150)
    assert error(impute(given), truth, given) < 0.5


@pytest.mark.parametrize("shape", [(0, 3), (1, 3), (2, 3), (3, 1), (30, 1), (4, 0)])
@pytest.mark.parametrize("as_frame", [False, True])
def test_tiny_tables(shape, as_frame, recwarn):
    given = np.random.default_rng(0).random(shape)
    given[:1, :1] = np.nan
    if as_frame and not shape[1]:
        with pytest.raises(ValueError, match="no columns"):
            impute(pd.DataFrame(given))
        return
    filled = np.asarray(impute(pd.DataFrame(given) if as_frame else given))
    assert np.isnan(filled).sum() == len(recwarn) == (shape[0] == 1)


def test_an_empty_row_a_constant_column_an_empty_one_and_an_infinity():
    truth, given = curved(100)
    given[:, 0], given[:, 1], given[3], given[4, 2] = 7, np.nan, np.nan, np.inf
    with pytest.warns(UserWarning, match="column 1 is empty"):
        filled, std = impute(given, return_std=True)
    assert (filled[3, 0], std[3, 0], filled[4, 2]) == (7, 0, np.inf)
    assert np.isnan(filled[:, 1]).all()
    assert abs(filled[3, 2:] - truth[:, 2:].mean(0)).max() < 0.3


def test_tensors_and_masked_arrays_come_back_as_they_came():
    truth, given = curved(100)
    filled, std = impute(torch.tensor(given).bfloat16(), return_std=True)
    assert (filled.dtype, std.dtype, bool(filled.isfinite().all())) == (
        torch.bfloat16,
        torch.float32,
        True,
    )
    whole = impute(np.ma.array((100 * truth).astype("i2"), mask=np.isnan(given)))
    assert (whole.dtype, whole.mask.any()) == ("i2", False)
    assert error(whole.data / 100, truth, given) < 0.8


def of_every_kind(count=160):
    """Every column follows from the side, so all gaps can be filled nearly exactly."""
    side = np.arange(count) % 2
    day = pd.Timestamp("2024-03-01") + pd.to_timedelta(100 * side + np.arange(count) % 3, "D")
    columns = {
        "float": (side + np.arange(count) % 5 / 100).astype("f4"),
        "integer": pd.array(1000 * side + np.arange(count) % 3, "Int16"),
        "whole": 10.0 * side,
        "flag": pd.array(side > 0, "boolean"),
        "word": np.where(side, "Heron", "Otter"),
        "code": np.where(side, "NA", "DE"),
        "category": pd.Categorical(side + 5, ordered=True),
        "day": day,
        "zoned": day.tz_localize("Asia/Tokyo"),
        "date": day.date,
        "written": day.strftime("%d %b %Y 10:30"),
        "span": pd.to_timedelta(side, "h"),
        "price": np.where(side, "$12.50", "$3.00"),
        "decimal": [decimal.Decimal("1.25") + int(value) for value in side],
    }
    truth = pd.DataFrame(columns).set_axis([f"r{n % 70}" for n in range(count)])
    return truth, truth.mask(np.random.default_rng(0).random(truth.shape) < 0.15)


def test_a_pandas_frame_gets_values_of_each_column_s_kind():
    truth, given = of_every_kind()
    before = given.copy()
    filled, std = impute(given, return_std=True)
    pd.testing.assert_frame_equal(given, before)
    pd.testing.assert_frame_equal(filled.mask(given.isna()), given)
    exact = ["whole", "flag", "word", "code", "category", "span"]
    pd.testing.assert_frame_equal(filled[exact], truth[exact])
    for name, slack in (
        ("integer", 30),
        *((n, datetime.timedelta(4)) for n in ("day", "zoned", "date")),
    ):
        assert abs(filled[name] - truth[name]).max() <= slack, name
    assert {type(value) for value in filled["decimal"]} == {decimal.Decimal}
    assert filled["price"].str.fullmatch(r"\$\d+\.\d\d").all()
    assert filled["written"].str.fullmatch(r"\d\d [A-Z][a-z]{2} 2024 \d\d:\d\d").all()
    assert (std["word"].isna() == given["word"].isna()).all()
    assert ((std["float"] > 0) == given["float"].isna()).all()


def test_a_polars_frame_keeps_its_schema():
    given = pl.from_pandas(of_every_kind()[1].drop(columns="category"))
    given = given.with_columns(
        pl.col("word").cast(pl.Enum(["Otter", "Heron"])), time=pl.col("day").dt.time()
    )
    filled = impute(given.lazy()).collect()
    assert (filled.schema, filled.null_count().sum_horizontal()[0]) == (given.schema, 0)
    assert (filled["zoned"].dt.date() - filled["date"]).abs().max() < datetime.timedelta(6)


def test_identifiers_and_free_text_are_left_alone():
    frame = pd.DataFrame(curved(40, 3)[1]).add_prefix("x")
    frame["id"] = [None, *(f"s{n}" for n in range(39))]
    frame["notes"] = [None, *(f"seen on day {n}" for n in range(39))]
    with pytest.warns(UserWarning, match="'id' is an id, 'notes' is free text"):
        assert impute(frame).isna().sum().tolist() == [0, 0, 0, 1, 1]


@parametrize_with_checks([CureImputer()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_new_rows_are_filled_in_a_pipeline_and_after_pickling():
    (truth, given), (new_truth, new) = curved(), curved(200, seed=1)
    model = make_pipeline(CureImputer(), LinearRegression()).fit(given, truth[:, 0])
    saved = pickle.dumps(model)
    assert b"cure_torch._" not in saved
    assert error(pickle.loads(saved)[0].transform(new), new_truth, new) < 0.5
    np.testing.assert_array_equal(model[0].transform(given), impute(given))
    assert model.score(new, new_truth[:, 0]) > 0.9


def test_set_output_keeps_the_dtypes_even_of_one_new_row():
    truth, given = of_every_kind()
    imputer = CureImputer().set_output(transform="pandas").fit(given)
    pd.testing.assert_frame_equal(imputer.transform(given), impute(given))
    row = truth.iloc[[1]].assign(word=np.nan, whole=None)
    assert imputer.transform(row)[["word", "whole"]].values.tolist() == [["Heron", 10]]


def test_an_imputed_value_stays_within_the_known_range_of_its_column():
    x = np.random.default_rng(0).normal(size=200)
    table = np.c_[x, np.where(abs(x) < 1, 2 * x, np.nan)]
    filled = impute(table)[:, 1]
    assert (filled.min(), filled.max()) == (np.nanmin(table[:, 1]), np.nanmax(table[:, 1]))
